"""The matrix R of the normal equations, in the responses' own spaces and without storing it."""

from collections.abc import Callable, Sequence
from itertools import accumulate, pairwise, product
from typing import Any

import numpy as np
from scipy import fft

from recorder.dsp.basis import Space
from recorder.dsp.sums import Sums
from recorder.signals import Floats

Operator = Callable[[Floats], Floats]


class System:
    """R x = z for the categories in `spaces`. Rows are divided by their category's weight."""

    def __init__(self, sums: Sums, spaces: dict[int, Space]) -> None:
        self._sums, self._spaces = sums, list(spaces.values())
        self.ids = list(spaces)
        self._length = sums.length
        self._fft_size = fft.next_fast_len(2 * sums.length - 1, real=True)
        edges = [0, *accumulate(space.size for space in self._spaces)]
        self._slices = [slice(*pair) for pair in pairwise(edges)]
        self.size = edges[-1]
        self._weight = sums.weight.sum(axis=0)[self.ids]
        self._profile = np.sqrt(sums.exposure / (sums.weight.sum(axis=0)[:, None] + 1e-300))
        self._spectra: Floats | None = None

    def split(self, vector: Floats) -> list[Floats]:
        return [vector[..., part] for part in self._slices]

    def reduce(self, sums: Floats) -> Floats:
        """From sums of sweeps, [group if any, any category, latency], to a vector like z."""
        out = np.empty((*sums.shape[:-2], self.size))
        for space, members in self._kinds():
            if sums.ndim == 2:
                reduced = list(space.reduce(sums[[self.ids[m] for m in members]]))
            else:  # too large to copy
                reduced = [space.reduce(sums[:, self.ids[m]]) for m in members]
            for m, part in zip(members, reduced, strict=True):
                out[..., self._slices[m]] = part / self._weight[m]
        return out

    def expand(self, vector: Floats) -> Floats:
        """From coefficients to [any category, latency]."""
        out = np.zeros((len(self._sums.count), self._length))
        for space, members in self._kinds():
            parts = np.stack([vector[self._slices[m]] for m in members])
            out[[self.ids[m] for m in members], space.span] = space.expand(parts)
        return out

    def apply(self, vector: Floats) -> Floats:
        """R times `vector`, as far as the sums hold R."""
        if self._spectra is None:
            self._spectra = self._lag_spectra()
        # Scaling both sides of the Toeplitz matrix makes its diagonal exact.
        waveforms = self.expand(vector)
        out = self._convolve(self._spectra, waveforms * self._profile) * self._profile
        return self.reduce(out + self.unseen(waveforms))

    def unseen(self, waveforms: Floats) -> Floats:
        """R's part for latencies that no sample shows, such as blanked ones. It keeps them at 0."""
        return np.asarray(waveforms * (self._profile == 0) * self._sums.weight.sum(axis=0)[:, None])

    def circulant_inverse(self) -> Operator:
        """A rough inverse, frequency by frequency, for systems too large to factorise."""
        fade = 1 - np.abs(np.arange(1 - self._length, self._length)) / self._length
        spectra = self._lag_spectra(fade) / self._weight[:, None]
        inverse = np.linalg.inv(spectra + 1e-9 * np.eye(len(self.ids))) * self._weight[:, None]
        return lambda vector: self.reduce(self._convolve(inverse, self.expand(vector)))

    def matrix(self, precision: type[np.floating[Any]]) -> Floats:
        """The block Toeplitz matrix that comes close to R."""
        out = np.empty((self.size, self.size), precision)
        for (left, rows), (right, columns) in product(self._kinds(), repeat=2):
            # Lags from the first sample of `left` less the last of `right`, upwards.
            lags = slice(
                self._length + left.span.start - right.span.stop,
                self._length + left.span.stop - right.span.start - 1,
            )
            pairs = list(product(rows, columns))
            histograms = np.empty((len(pairs), lags.stop - lags.start), precision)
            for histogram, (m, n) in zip(histograms, pairs, strict=True):
                histogram[:] = self._sums.pairs[self.ids[m], self.ids[n], lags] / self._weight[m]
            for block, (m, n) in zip(_project(histograms, left, right), pairs, strict=True):
                out[self._slices[m], self._slices[n]] = block
        return out

    def _kinds(self) -> list[tuple[Space, list[int]]]:
        """The categories grouped by the space that they share."""
        return [
            (space, [m for m, other in enumerate(self._spaces) if other is space])
            for space in dict.fromkeys(self._spaces)
        ]

    def _lag_spectra(self, fade: Floats | float = 1.0) -> Floats:
        """[frequency, category of the sweep, category of the other event]"""
        count, last = len(self.ids), self._length - 1
        out = np.empty((self._fft_size // 2 + 1, count, count), dtype=complex)
        wrapped = np.zeros((count, self._fft_size))
        for m in range(count):
            row = self._sums.pairs[self.ids[m], self.ids] * fade
            wrapped[:, : last + 1] = row[:, last:]
            wrapped[:, self._fft_size - last :] = row[:, :last]
            out[:, m] = fft.rfft(wrapped).T
        return out

    def _convolve(self, spectra: Floats, waveforms: Floats) -> Floats:
        own = np.ascontiguousarray(fft.rfft(waveforms[self.ids], self._fft_size).T)
        out = np.zeros_like(waveforms)
        mixed = (spectra @ own[..., None])[..., 0].T
        out[self.ids] = fft.irfft(mixed, self._fft_size)[:, : self._length]
        return out


def _project(histograms: Floats, left: Space, right: Space) -> Sequence[Floats] | Floats:
    """V T Wᵀ for the Toeplitz matrix T of each histogram, where V and W are the two bases."""
    if left.basis is None or right.basis is None:
        windows = np.lib.stride_tricks.sliding_window_view(histograms, right.size, axis=1)
        return windows[..., ::-1]
    v, w = (np.asarray(basis, histograms.dtype) for basis in (left.basis, right.basis))
    last = w.shape[1] - 1
    if 3 * len(histograms) < len(v):
        # Few blocks: filter W by each histogram, a few rows at a time to keep memory low.
        size = fft.next_fast_len(histograms.shape[1], real=True)
        out: Floats = np.empty((len(histograms), len(v), len(w)), v.dtype)
        filters = fft.rfft(histograms, size)
        for first in range(0, len(w), 16):
            spectra = fft.rfft(w[first : first + 16], size)
            for block, response in zip(out, filters, strict=True):
                filtered = fft.irfft(spectra * response, size)[:, last : last + v.shape[1]]
                block[:, first : first + 16] = v @ filtered.T
        return out
    # Many blocks: correlate the bases once, and weigh the correlations by each histogram.
    out = _one_sided(histograms[:, last:], v, w)
    earlier = histograms[:, last::-1].copy()
    earlier[:, 0] = 0
    out += _one_sided(earlier, w, v).transpose(0, 2, 1)
    return out


def _one_sided(histograms: Floats, v: Floats, w: Floats) -> Floats:
    """Σ over lags d ≥ 0 of histogram[d] × Σ_j v[k, j + d] w[l, j], as [histogram, k, l].

    Early functions end early, and so do their correlations: that saves two thirds of the work.
    """
    out = np.empty((len(histograms), len(v), len(w)), v.dtype)
    ends = v.shape[1] - np.argmax(np.abs(v[:, ::-1]) > 1e-14, axis=1)
    for first in range(0, len(v), 4):
        end = int(ends[first : first + 4].max())
        size = fft.next_fast_len(2 * end - 1, real=True)
        spectra = (
            fft.rfft(v[first : first + 4, None, :end], size) * fft.rfft(w[:, :end], size).conj()
        )
        correlations = fft.irfft(spectra, size)[..., :end].reshape(-1, end)
        out[:, first : first + 4] = (histograms[:, :end] @ correlations.T).reshape(
            len(out), -1, len(w)
        )
    return out
