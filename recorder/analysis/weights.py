"""How much each sweep counts: by its noise, or not at all if it is among the noisiest."""

from array import array
from collections import defaultdict, deque
from typing import Literal

import numpy as np
from scipy.linalg.blas import ddot

from recorder.analysis.sweeps import Batch
from recorder.signals import Floats, Ints, Mask

Band = Literal["all", "slow", "fast"]
CROSSOVER_HZ = 30
_FLAT_UV2 = 1e-8
_HISTORY = 600


class NoiseWeights:
    """Inverse-variance weights that leave steady noise alone.

    A sweep's variance scatters by chance, and it includes the response. Weights that followed it
    everywhere would add noise and shrink the response. So every sweep within the usual scatter
    gets the weight of the recent quiet level, and only louder ones get less.
    """

    def __init__(self, sweep_samples: int) -> None:
        self._spacing = sweep_samples // 4
        self._next = -np.inf
        self._recent: deque[float] = deque(maxlen=_HISTORY)

    def weigh(self, starts: Ints, variances: Floats) -> Floats:
        for start, variance in zip(starts.tolist(), variances.tolist(), strict=True):
            # A flat line is not a quiet subject, and must not earn a huge weight.
            if start >= self._next and variance > _FLAT_UV2:
                self._recent.append(variance)
                self._next = start + self._spacing
        if not self._recent:
            return np.ones(len(starts))
        recent = sorted(self._recent)
        lowest, quiet = recent[len(recent) // 20], recent[len(recent) // 4]
        # The lower tail tells the scatter, and bursts do not reach it.
        scatter = min(4.0, max(1.3, (quiet / lowest) ** 2.5)) if len(recent) >= 20 else 2.0
        weights: Floats = 1 / np.maximum(quiet, variances / scatter)
        return weights


class Rejection:
    """Drops a share of each category's sweeps, those with the highest RMS.

    Which they are is only known at the end. A first pass goes by the sweeps so far, and
    `exact()` gives the rule for a second one.
    """

    def __init__(self, share: float, dropped: dict[int, set[int]] | None = None) -> None:
        self._share, self._dropped = share, dropped
        self._powers: defaultdict[int, array[float]] = defaultdict(lambda: array("d"))

    def keep(self, categories: Ints, powers: Floats) -> Floats:
        kept = np.ones(len(powers))
        for category in np.unique(categories).tolist():
            own, seen = categories == category, self._powers[category]
            seen.extend(powers[own])
            if self._dropped is None:
                kept[own] = powers[own] <= np.quantile(seen[-_HISTORY:], 1 - self._share)
            else:
                numbers = range(len(seen) - own.sum(), len(seen))
                kept[own] = [number not in self._dropped.get(category, ()) for number in numbers]
        return kept

    def exact(self) -> "Rejection":
        dropped = {
            category: set(np.argsort(seen)[::-1][: int(self._share * len(seen) + 1e-9)].tolist())
            for category, seen in self._powers.items()
        }
        return Rejection(self._share, dropped)


class Weigher:
    """Weighs sweeps by their noise in one band, and rejects by their RMS."""

    def __init__(
        self, length: int, rate_hz: float, band: Band | None, rejection: Rejection | None
    ) -> None:
        self._length, self._band, self._rejection = length, band, rejection
        self._noise = NoiseWeights(length)
        self._piece = max(2, round(rate_hz / CROSSOVER_HZ / 2))
        self._ones = np.ones(length)

    def __call__(self, batch: Batch, usable: Mask) -> Floats:
        starts, signal, length = batch.sweeps.start[usable], batch.signal, self._length
        places = (starts - batch.origin).tolist()
        weights = np.ones(len(starts))
        if self._band:
            weights *= self._noise.weigh(starts, self._variances(signal, places))
        if self._rejection:
            powers = np.array([ddot(signal, signal, length, at, 1, at, 1) for at in places])
            weights *= self._rejection.keep(batch.sweeps.category[usable], powers)
        return weights

    def _variances(self, signal: Floats, places: list[int]) -> Floats:
        length, piece = self._length, self._piece
        if self._band == "all":
            powers = np.array([ddot(signal, signal, length, at, 1, at, 1) for at in places])
            totals = np.array([ddot(signal, self._ones, length, at, 1, 0, 1) for at in places])
            return np.asarray(powers / length - (totals / length) ** 2)
        # The means of short pieces hold the slow noise, and the scatter within them the fast.
        first, count = places[0] // piece, max(1, length // piece - 1)
        pieces = signal[first * piece : (places[-1] // piece + count) * piece].reshape(-1, piece)
        slow = self._band == "slow"
        values = pieces.mean(axis=1) if slow else np.diff(pieces).var(axis=1)
        windows = values[np.array(places)[:, None] // piece - first + np.arange(count)]
        return np.asarray(windows.var(axis=1) if slow else windows.mean(axis=1))
