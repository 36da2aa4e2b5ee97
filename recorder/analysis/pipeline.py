"""The one path from signal to result.

Blocks of any size are cut into fixed chunks first. Every later step sees the same chunks,
whether they come live or from disk, so the result is the same to the last bit.
"""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np

from recorder.analysis import conditioning
from recorder.analysis.categories import Bins, Categories, Category
from recorder.analysis.cleaning import Cleaner
from recorder.analysis.result import Response, Result, TimeGap, describe
from recorder.analysis.sweeps import Sweeper
from recorder.analysis.weights import Rejection
from recorder.dsp.solver import Solution, Solver
from recorder.protocol.settings import Analysis
from recorder.signals import Block, Floats


@dataclass(frozen=True, kw_only=True)
class Plan:
    """Blocks hold the EEG, and then the common mode if `common_mode` says so."""

    settings: Analysis
    rate_hz: float
    common_mode: bool = False
    bins: Bins | None = None
    timing: str = "assumed"


class Pipeline:
    def __init__(self, plan: Plan, rejection: Rejection | None = None) -> None:
        settings = plan.settings
        self.plan = plan
        self.categories = Categories(settings, plan.rate_hz, plan.bins)
        self.cleaner = Cleaner(plan.rate_hz, settings.band_hz, common_mode=plan.common_mode)
        self._rejection = rejection or (Rejection(settings.reject) if settings.reject else None)
        self._sweeper = Sweeper(settings, self.categories, self.cleaner.ringing, self._rejection)
        self._solver = Solver()
        self._chunk = np.zeros((self.cleaner.chunk, 1 + plan.common_mode), order="F")
        self._filled = 0
        self.samples = 0
        self.singular = False
        """Whether the last result had sweeps, but no solution."""

    def push(self, block: Block) -> None:
        self._sweeper.announce(block.events, block.gaps)
        self.samples += len(block.uv)
        rest = block.uv
        while len(rest):
            room = len(self._chunk) - self._filled
            part, rest = rest[:room], rest[room:]
            self._chunk[self._filled : self._filled + len(part)] = part
            self._filled += len(part)
            if self._filled == len(self._chunk):
                self._flush()

    def snapshot(self) -> Result:
        """The result so far."""
        return self._result(final=False)

    def finish(self, again: Callable[[], Iterable[Block]]) -> Result:
        """The final result. Rejection needs a second pass, for which `again` gives the blocks."""
        self._drain()
        if not self._rejection:
            return self._result(final=True)
        second = Pipeline(self.plan, self._rejection.exact())
        for block in again():
            second.push(block)
        second._drain()
        result = second._result(final=True)
        self.singular = second.singular
        return result

    def _flush(self) -> None:
        chunk, self._chunk = self._chunk[: self._filled], np.empty_like(self._chunk)
        self._filled = 0
        self._sweeper.push(self.cleaner.push(chunk))

    def _drain(self) -> None:
        if self._filled:
            self._flush()
        self._sweeper.finish(self.cleaner.finish())

    def _solve(self, *, final: bool) -> Solution | None:
        sums = self._sweeper.sums
        present = np.flatnonzero(sums.weight.sum(axis=0)).tolist()
        spaces = {m: self.categories.all[m].space for m in present}
        self.singular = False
        if not spaces:
            return None
        if self.plan.settings.method == "least-squares":
            solution = self._solver.solve(sums, spaces, final=final)
            self.singular = solution is None or (
                solution.condition_number > conditioning.SUSPECT and conditioning.periodic(sums)
            )
            return None if self.singular else solution

        def average(halves: list[int]) -> dict[int, Floats]:
            return {
                m: space.reduce(sums.z[halves, m].sum(axis=0)) / weight
                for m, space in spaces.items()
                if (weight := sums.weight[halves, m].sum())
            }

        return Solution(average([0, 1]), (average([0]), average([1])), 1.0)

    def _result(self, *, final: bool) -> Result:
        solution = self._solve(final=final)
        rate_hz, counts = self.plan.rate_hz, self._sweeper.sums.count.sum(axis=0)
        responses, warnings = [], []
        for m in self.categories.in_order():
            category = self.categories.all[m]
            if solution and m in solution.whole:
                responses.append(_response(category, int(counts[m]), solution, m))
            elif final and not self.singular:
                warnings.append(f"{describe(category.labels)}: no sweep could be used")
        if final and not self.categories.all:
            warnings.append("there are no events")
        if final and self.singular:
            warnings.append(conditioning.UNSOLVABLE)
        if solution and solution.condition_number > conditioning.POOR:
            warnings.append(conditioning.poor(solution.condition_number))
        gaps = self._sweeper.gaps
        return Result(
            duration_s=max(0, self.samples - sum(gap.stop - gap.start for gap in gaps)) / rate_hz,
            timing=self.plan.timing,
            condition_number=solution.condition_number if solution else None,
            responses=responses,
            gaps=[TimeGap(a / rate_hz, (b - a) / rate_hz, cause) for a, b, cause in gaps],
            warnings=warnings,
        )


def _response(category: Category, count: int, solution: Solution, m: int) -> Response:
    uv = category.space.expand(solution.whole[m])
    halves: list[Floats] = [np.zeros(0), np.zeros(0)]
    noise_uv = snr_db = None
    if all(m in half for half in solution.halves):
        halves = [category.space.expand(half[m]) for half in solution.halves]
        noise_uv = float(np.std((halves[0] - halves[1])[category.measured]) / 2)
        size_uv = float(np.std(uv[category.measured]))
        snr_db = 20 * math.log10(size_uv / noise_uv) if size_uv and noise_uv else None
    return Response(
        labels=category.labels,
        bin=category.bin,
        count=count,
        coefficients=solution.whole[m].tolist(),
        latency_ms=category.latency_ms.tolist(),
        uv=uv.tolist(),
        halves_uv=(halves[0].tolist(), halves[1].tolist()),
        noise_uv=noise_uv,
        snr_db=snr_db,
    )
