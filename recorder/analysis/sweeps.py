"""Cutting the cleaned EEG into sweeps as it arrives, and adding them to the sums."""

from collections import Counter
from collections.abc import Sequence

import numpy as np

from recorder.analysis.categories import Categories
from recorder.analysis.weights import NoiseWeights, Rejection
from recorder.dsp.sums import Overhang, Sums, Sweeps
from recorder.protocol.settings import Analysis
from recorder.signals import PAUSE, Event, Floats, Gap, Ints

_RUN_SWEEPS = 10


class Sweeper:
    def __init__(
        self, settings: Analysis, categories: Categories, margin: int, rejection: Rejection | None
    ) -> None:
        self._categories, self._margin, self._rejection = categories, margin, rejection
        length = self._length = len(categories.axis)
        self._overlap = settings.method == "least-squares"
        self._weights = NoiseWeights(length) if settings.weighted else None
        self.sums = Sums(length, overlap=self._overlap)
        self.gaps: list[Gap] = []
        # Zeros stand for what lies before the start, and later for what lies after the end.
        self._signal: Floats = np.zeros(length)
        self._signal_start = -length
        self._starts: Ints = np.zeros(0, dtype=int)
        self._numbers: Ints = np.zeros(0, dtype=int)
        self._done = 0
        self._runs: Counter[int] = Counter()
        self._run_start = self._previous = -2 * length
        self._half = 0

    def announce(self, events: Sequence[Event], gaps: Sequence[Gap]) -> None:
        """Events and gaps must be announced no later than the raw samples that they lie in."""
        for gap in gaps:
            last = self.gaps[-1] if self.gaps else None
            if last and gap.start <= last.stop and gap.cause == last.cause:
                self.gaps[-1] = last._replace(stop=max(last.stop, gap.stop))
            else:
                self.gaps.append(gap)
        axis = self._categories.axis
        events = [event for event in events if event.sample + axis.stop > 0]
        if events:
            starts = [event.sample + axis.start for event in events]
            numbers = [self._categories.number(event.labels) for event in events]
            self._starts = np.concatenate([self._starts, starts])
            self._numbers = np.concatenate([self._numbers, numbers])

    def push(self, eeg: Floats) -> None:
        self._signal = np.concatenate([self._signal, eeg])
        # By then, every event and gap that can reach into the sweep has been announced.
        wait = self._length + self._margin + max(0, -self._categories.axis.start)
        self._take(self._signal_start + len(self._signal) - wait)

    def finish(self, eeg: Floats) -> None:
        end = self.sums.signal_length = self._signal_start + len(self._signal) + len(eeg)
        self._signal = np.concatenate([self._signal, eeg, np.zeros(self._length)])
        inside = self._starts < end
        self._starts, self._numbers = self._starts[inside], self._numbers[inside]
        self._take(end)

    def _take(self, last_start: int) -> None:
        """Add the sweeps that start up to `last_start`, and forget what is no longer needed."""
        stop = int(np.searchsorted(self._starts, last_start, side="right"))
        if stop > self._done:
            self._add(self._starts[self._done : stop], self._numbers[self._done : stop])
            self._done = stop
        old = int(np.searchsorted(self._starts, last_start - self._length))
        self._starts, self._numbers = self._starts[old:], self._numbers[old:]
        self._done -= old
        spent = max(0, last_start - self._signal_start)
        self._signal, self._signal_start = self._signal[spent:], self._signal_start + spent

    def _add(self, starts: Ints, numbers: Ints) -> None:
        end = self.sums.signal_length
        overhanging = (starts < 0) | (starts + self._length > (np.inf if end is None else end))
        # Least squares can use part of a sweep, and an average cannot.
        usable = self._clear_of_gaps(starts) & (self._overlap | ~overhanging)
        weights = np.zeros(len(starts))
        halves = np.zeros(len(starts), dtype=int)
        weights[usable] = self._weigh(starts[usable], numbers[usable])
        halves[weights > 0] = self._deal(starts[weights > 0], numbers[weights > 0])
        sweeps = Sweeps(starts, numbers, weights, halves)
        self.sums.grow(int(self._numbers[self._starts < starts[-1] + self._length].max()) + 1)
        self.sums.add_signal(sweeps, self._signal, self._signal_start)
        self.sums.add_timing(sweeps, self._starts, self._numbers)
        if overhanging.any():
            rows = zip(*(part[overhanging].tolist() for part in sweeps), strict=True)
            self.sums.overhangs += [Overhang(*row) for row in rows]

    def _clear_of_gaps(self, starts: Ints) -> np.typing.NDArray[np.bool_]:
        """Sounds within a gap have uncertain times, so the reach of their responses goes too."""
        axis = self._categories.axis
        clear = np.ones(len(starts), dtype=bool)
        for gap in reversed(self.gaps):
            first = gap.start + min(0, axis.start) - self._margin
            last = gap.stop + max(0, axis.stop) + self._margin
            if len(starts) and last < starts[0]:
                break
            if gap.cause != PAUSE:
                clear &= (starts + self._length <= first) | (starts >= last)
        return clear

    def _weigh(self, starts: Ints, numbers: Ints) -> Floats:
        weights = np.ones(len(starts))
        if not len(starts) or not (self._weights or self._rejection):
            return weights
        sweeps = [
            self._signal[at : at + self._length] for at in (starts - self._signal_start).tolist()
        ]
        powers = np.array([sweep @ sweep for sweep in sweeps]) / self._length
        if self._weights:
            means = np.array([sweep.sum() for sweep in sweeps]) / self._length
            weights *= self._weights.weigh(starts, powers - means**2)
        if self._rejection:
            weights *= self._rejection.keep(numbers, powers)
        return weights

    def _deal(self, starts: Ints, numbers: Ints) -> list[int]:
        """Deal sweeps to the halves. Overlapping ones share noise, so they go together, in runs."""
        halves = []
        for start, number in zip(starts.tolist(), numbers.tolist(), strict=True):
            apart = start - self._previous >= self._length
            if apart or start - self._run_start >= _RUN_SWEEPS * self._length:
                # ABBA BAAB… instead of ABAB, which would sort alternating polarities apart.
                self._half = self._runs[number].bit_count() % 2
                self._runs[number] += 1
                self._run_start = start
            self._previous = start
            halves.append(self._half)
        return halves
