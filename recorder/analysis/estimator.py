"""From sweeps to responses, each with samples of its own noise.

The noise comes from the residual. The fitted responses are taken out of each group's sums, and
what remains is solved like the signal itself. That gives one sample of the error per group, with
the true colour of the noise, the weights and the overlap all in it.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from recorder.analysis import conditioning
from recorder.analysis.categories import Categories
from recorder.analysis.ledger import Ledger
from recorder.analysis.sweeps import Batch
from recorder.dsp import solver
from recorder.dsp.solver import Inverse
from recorder.dsp.sums import Nearby, Sums, Sweeps, gather, superpose
from recorder.dsp.system import System
from recorder.protocol.settings import Analysis
from recorder.signals import Floats, Mask

_REFIT_UP_TO_BYTES = 4 << 20
"""Early live estimates are poor, so their share of the residual is redone, up to this ledger."""
_LIVE_IRSA_STEPS, _MAX_IRSA_STEPS = 30, 50_000


class Estimate(NamedTuple):
    """One response, in the coefficients of its space."""

    sweeps: int
    coefficients: Floats
    errors: Floats
    """(groups, coefficients): what each group's noise added. They sum to zero."""
    shares: Floats
    """Of each group in the weight."""


class Estimator:
    def __init__(
        self,
        settings: Analysis,
        categories: Categories,
        blank: range | None,
        weigh: Callable[[Batch, Mask], Floats],
    ) -> None:
        """`blank` counts from a sweep's start."""
        self._settings, self._categories, self._blank, self._weigh = (
            settings,
            categories,
            blank,
            weigh,
        )
        self.sums = Sums(len(categories.axis), overlap=settings.deconvolves)
        self._blanked = Sums(self.sums.length, overlap=False, groups=1)
        self._ledger = Ledger()
        self.inverse: Inverse | None = None
        self._built_for: tuple[list[int], int] = ([], 0)
        self._last: Floats = np.zeros(0)
        self._modelled: Floats = np.zeros(0)
        self._modelled_until = self._refit_at = 0

    def add(self, batch: Batch) -> None:
        sums, sweeps = self.sums, batch.sweeps
        sums.signal_length = batch.end
        last = np.inf if batch.end is None else batch.end - sums.length
        overhanging = (sweeps.start < 0) | (sweeps.start > last)
        # Least squares can use part of a sweep, and an average cannot.
        usable = batch.clear & (self._settings.deconvolves | ~overhanging)
        weights = np.zeros(len(usable))
        if usable.any():
            weights[usable] = self._weigh(batch, usable)
        sums.grow(int(batch.nearby.category.max()) + 1)
        gather(sums.z, sweeps, weights, batch.signal, batch.origin)
        sums.add_timing(sweeps, weights, batch.nearby)
        self._ledger.add(sweeps, weights, batch.nearby)
        if overhanging.any():
            parts = (
                part[overhanging].tolist() for part in (sweeps.start, sweeps.category, weights)
            )
            sums.overhangs += zip(*parts, strict=True)
        if self._blank:
            self._blanked.grow(len(sums.count))
            self._add_blanked(
                self._blanked.z, sweeps, weights, batch.nearby, batch.signal, batch.origin
            )

    def estimate(self, *, final: bool, average: bool = False) -> dict[int, Estimate] | None:
        """By category; None if R is singular. A final estimate does not depend on earlier ones."""
        present = np.flatnonzero(self.sums.count).tolist()
        system = System(self.sums, {m: self._categories.all[m].space for m in present})
        if not present:
            return {}
        deconvolve = self._settings.deconvolves and not average
        x = self._deconvolve(system, final=final) if deconvolve else self._average(system)
        if x is None:
            return None
        residuals = system.reduce(self._residuals(system.expand(x), deconvolve, final=final))
        shares = self.sums.weight[:, present] / self.sums.weight[:, present].sum(axis=0)
        for part, share in zip(system.split(residuals), shares.T, strict=True):
            part -= share[:, None] * part.sum(axis=0)
        errors = self.inverse.rows(system, residuals) if deconvolve and self.inverse else residuals
        parts = zip(present, system.split(x), system.split(errors), shares.T, strict=True)
        return {m: Estimate(int(self.sums.count[m]), *rest) for m, *rest in parts}

    def _average(self, system: System) -> Floats:
        """With a blank this is RSA: each latency is divided by its own count."""
        z = self.sums.z.sum(axis=0)
        if self._blank:
            total = self.sums.weight.sum(axis=0)[:, None]
            left = total - self._replay_blanked(None)
            kept = z - self._outside_own_blank(self._blanked.z[0])
            z = np.where(left > 1e-9 * total, kept * total / np.maximum(left, 1e-300), z)
        return system.reduce(z)

    def _deconvolve(self, system: System, *, final: bool) -> Floats | None:
        z, count = self.sums.z.sum(axis=0), int(self.sums.count.sum())
        # Live, the bridged samples stand in. Leaving them out costs a replay per step.
        exact = self._blank and final

        def apply(x: Floats) -> Floats:
            left_out = system.reduce(self._replay_blanked(system.expand(x))) if exact else 0
            return system.apply(x) - left_out

        if exact:
            z -= self._outside_own_blank(self._blanked.z[0])
        z = system.reduce(z)
        categories, built_at = self._built_for
        for fresh in (final or categories != system.ids or count >= 2 * built_at, True):
            if fresh:
                self.inverse = None  # frees its memory first
                self.inverse, self._built_for = Inverse(system), (system.ids, count)
            if final or categories != system.ids or len(self._last) != len(z):
                self._last = np.zeros(len(z))
            if not self.inverse or not conditioning.solvable(self.inverse, self.sums):
                x = None
            elif self._settings.method == "irsa":
                steps = self._settings.iterations or (
                    _MAX_IRSA_STEPS if final else _LIVE_IRSA_STEPS
                )
                guess = 0 * z if self._settings.iterations else self._last
                x = solver.irsa(apply, z, self.inverse.largest, guess, steps)
            else:
                tolerance, steps = (1e-11 if final else 1e-4), (400 if fresh else 20)
                x = solver.gmres(apply, z, self.inverse.apply, self._last, tolerance, steps)
            if x is not None or fresh:
                break
        self._last = self._last if x is None else x
        return x

    def _residuals(self, waveforms: Floats, overlapping: bool, *, final: bool) -> Floats:
        """Each group's sums without the responses. Live, only new sweeps are modelled."""
        sums = self.sums
        if final:
            self._modelled = np.zeros(0)
            self._model(sums.z, -waveforms, overlapping, 0)  # nothing else needs z any more
            return sums.z
        if (
            self._modelled.shape != sums.z.shape
            or 2 * self._refit_at < self._ledger.size < _REFIT_UP_TO_BYTES
        ):
            self._modelled, self._modelled_until = np.zeros_like(sums.z), 0
            self._refit_at = self._ledger.size
        self._model(self._modelled, waveforms, overlapping, self._modelled_until)
        self._modelled_until = self._ledger.size
        return np.asarray(sums.z - self._modelled)

    def _model(self, into: Floats, waveforms: Floats, overlapping: bool, since: int) -> None:
        for sweeps, weights, nearby in self._ledger.replay(since):
            if overlapping:
                gather(into, sweeps, weights, *self._signal_of(waveforms, nearby))
            else:  # an average takes each sweep for its own response alone
                own = sweeps._replace(start=sweeps.category * self.sums.length)
                gather(into, own, weights, waveforms.reshape(-1), 0)

    def _signal_of(self, waveforms: Floats, nearby: Nearby) -> tuple[Floats, int]:
        signal, origin = superpose(waveforms, nearby)
        signal[: max(0, -origin)] = 0
        if self.sums.signal_length is not None:
            signal[self.sums.signal_length - origin :] = 0
        return signal, origin

    def _replay_blanked(self, waveforms: Floats | None) -> Floats:
        """What the model, or else a signal of ones, adds to the sums from within the blanks."""
        out = np.zeros_like(self._blanked.z)
        for sweeps, weights, nearby in self._ledger.replay():
            if waveforms is None:
                origin = int(sweeps.start[0])
                signal: Floats = np.ones(sweeps.start[-1] - origin + self.sums.length)
            else:
                signal, origin = self._signal_of(waveforms, nearby)
            self._add_blanked(out, sweeps, weights, nearby, signal, origin)
        return self._outside_own_blank(out[0])

    def _add_blanked(
        self,
        into: Floats,
        sweeps: Sweeps,
        weights: Floats,
        nearby: Nearby,
        signal: Floats,
        origin: int,
    ) -> None:
        places = (nearby.start[:, None] - origin + np.array(self._blank)).ravel()
        places = places[(places >= 0) & (places < len(signal))]
        masked = np.zeros(len(signal))
        masked[places] = signal[places]
        whole = sweeps._replace(group=0 * sweeps.group, cut=0 * sweeps.cut + self.sums.length)
        gather(into, whole, weights, masked, origin)

    def _outside_own_blank(self, sums: Floats) -> Floats:
        """Nothing is known under a response's own blank, so there the samples count as they are."""
        assert self._blank
        out = sums.copy()
        out[:, max(0, self._blank.start) : max(0, self._blank.stop)] = 0
        return out
