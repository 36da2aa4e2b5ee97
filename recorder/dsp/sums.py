"""The normal equations R x = z, as sums over time that grow with the recording.

z adds up the weighted sweeps of each category. R is block Toeplitz, so a histogram of the lags
between events holds all of it. A pair counts with the weight of the event whose sweep it falls
in; that makes R unsymmetric, and the solution unbiased whatever the weights are.

z is kept apart for `GROUPS` interleaved parts of the signal. Their scatter measures the noise.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg.blas import daxpy

from recorder.signals import Floats, Ints

GROUPS = 64


class Sweeps(NamedTuple):
    """Stretches of signal on the common latency axis, one per event, in order."""

    start: Ints
    category: Ints
    group: Ints
    cut: Ints
    """How many of a sweep's samples lie in its group. The rest lie in `next_group`."""
    next_group: Ints


class Nearby(NamedTuple):
    """Every event that can reach into some sweeps, their own included."""

    start: Ints
    category: Ints


def gather(into: Floats, sweeps: Sweeps, weights: Floats, signal: Floats, origin: int) -> None:
    """Add weighted sweeps of `signal`, which begins at `origin`, to [group, category, latency]."""
    _, categories, length = into.shape
    flat = into.reshape(-1)
    source, cut = sweeps.start - origin, sweeps.cut
    first = (sweeps.group * categories + sweeps.category) * length
    second = (sweeps.next_group * categories + sweeps.category) * length + cut
    for parts in ((cut, weights, source, first), (length - cut, weights, source + cut, second)):
        used = (parts[0] > 0) & (weights > 0)
        for count, weight, at, to in zip(*(part[used].tolist() for part in parts), strict=True):
            daxpy(signal, flat, count, weight, at, 1, to, 1)


def superpose(waveforms: Floats, events: Nearby) -> tuple[Floats, int]:
    """The signal that these events would give, and the sample at which it begins."""
    length, origin = waveforms.shape[1], int(events.start[0])
    signal, flat = np.zeros(events.start[-1] - origin + length), waveforms.reshape(-1)
    places = zip((events.category * length).tolist(), (events.start - origin).tolist(), strict=True)
    for at, to in places:
        daxpy(flat, signal, length, 1.0, at, 1, to, 1)
    return signal, origin


class Sums:
    def __init__(self, length: int, *, overlap: bool, groups: int = GROUPS) -> None:
        self.length = length
        self.z = np.zeros((groups, 0, length))
        """[group, category, latency]"""
        self.pairs = np.zeros((0, 0, 2 * length - 1 if overlap else 0))
        """[category of the sweep, category of the other event, lag + length − 1]"""
        self.weight = np.zeros((groups, 0))
        self.count = np.zeros(0, dtype=int)
        self.overhangs: list[tuple[int, int, float]] = []
        """(start, category, weight) of the sweeps that reach past an end of the signal."""
        self.signal_length: int | None = None
        """Known once the signal has ended."""

    def grow(self, categories: int) -> None:
        more = categories - len(self.count)
        if more > 0:
            self.z = np.pad(self.z, [(0, 0), (0, more), (0, 0)])
            self.pairs = np.pad(self.pairs, [(0, more), (0, more), (0, 0)])
            self.weight = np.pad(self.weight, [(0, 0), (0, more)])
            self.count = np.pad(self.count, (0, more))

    def add_timing(self, sweeps: Sweeps, weights: Floats, nearby: Nearby) -> None:
        np.add.at(self.weight, (sweeps.group, sweeps.category), weights)
        self.count += np.bincount(sweeps.category[weights > 0], minlength=len(self.count))
        _, categories, lags = self.pairs.shape
        if not lags:
            return
        first = nearby.start.searchsorted(sweeps.start - self.length, side="right")
        near = nearby.start.searchsorted(sweeps.start + self.length) - first
        other = np.arange(near.sum()) + (first - near.cumsum() + near).repeat(near)
        place = (sweeps.category * categories * lags + self.length - 1 - sweeps.start).repeat(near)
        place += nearby.category[other] * lags + nearby.start[other]
        np.add.at(self.pairs.reshape(-1), place, weights.repeat(near))
