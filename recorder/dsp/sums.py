"""The normal equations R x = z, as sums over time that grow with the recording.

z adds up the weighted sweeps of each category. R is block Toeplitz, so a histogram of the lags
between events holds all of it. A pair counts with the weight of the event whose sweep it falls
in; that makes R unsymmetric, and the solution unbiased whatever the weights are.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg.blas import daxpy

from recorder.signals import Floats, Ints


class Sweeps(NamedTuple):
    """Stretches of signal on the common latency axis, one per event, in order."""

    start: Ints
    category: Ints
    weight: Floats
    half: Ints


class Overhang(NamedTuple):
    """A sweep that reaches past an end of the signal, where the model must not count."""

    start: int
    category: int
    weight: float
    half: int


class Sums:
    def __init__(self, length: int, *, overlap: bool) -> None:
        self.length = length
        self.z = np.zeros((2, 0, length))
        """[half, category, latency]"""
        self.pairs = np.zeros((2, 0, 0, 2 * length - 1 if overlap else 0))
        """[half, category of the sweep, category of the other event, lag + length − 1]"""
        self.weight = np.zeros((2, 0))
        self.count = np.zeros((2, 0), dtype=int)
        self.overhangs: list[Overhang] = []
        self.signal_length: int | None = None
        """Known once the signal has ended."""

    def grow(self, categories: int) -> None:
        more = categories - self.z.shape[1]
        if more > 0:
            self.z = np.pad(self.z, [(0, 0), (0, more), (0, 0)])
            self.pairs = np.pad(self.pairs, [(0, 0), (0, more), (0, more), (0, 0)])
            self.weight = np.pad(self.weight, [(0, 0), (0, more)])
            self.count = np.pad(self.count, [(0, 0), (0, more)])

    def add_signal(self, sweeps: Sweeps, signal: Floats, signal_start: int) -> None:
        for start, category, weight, half in zip(*(part.tolist() for part in sweeps), strict=True):
            if weight:
                daxpy(signal, self.z[half, category], self.length, weight, start - signal_start)

    def add_timing(self, sweeps: Sweeps, all_starts: Ints, all_categories: Ints) -> None:
        """`all_*` hold every event that can overlap these sweeps, themselves included."""
        np.add.at(self.weight, (sweeps.half, sweeps.category), sweeps.weight)
        np.add.at(self.count, (sweeps.half, sweeps.category), sweeps.weight > 0)
        _, categories, _, lags = self.pairs.shape
        if not lags:
            return
        first = np.searchsorted(all_starts, sweeps.start - self.length, side="right")
        near = np.searchsorted(all_starts, sweeps.start + self.length) - first
        other = np.arange(near.sum()) + np.repeat(first - (np.cumsum(near) - near), near)
        row = (sweeps.half * categories + sweeps.category) * categories * lags
        place = np.repeat(row + self.length - 1 - sweeps.start, near)
        place += all_categories[other] * lags + all_starts[other]
        np.add.at(self.pairs.reshape(-1), place, np.repeat(sweeps.weight, near))
