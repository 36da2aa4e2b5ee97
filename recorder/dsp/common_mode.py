"""What the amplifier's common-mode output predicts of the EEG.

A short filter is fitted to every frame. Each fit is weighted by the inverse of the EEG's own
power over frequency and over time, so neither slow waves nor muscle bursts steer it.
"""

import math

import numpy as np
from scipy import fft, linalg, ndimage

from recorder.signals import Complex, Floats

_BEFORE_MS, _AFTER_MS = 1.5, 2.5
"""The filter's span. A longer one could predict the response from the earphone's artefact."""

_RIDGE = 0.2
"""Fit as if the common mode held this share of the EEG's power as noise.

Interference is larger in the common mode than in the EEG, and the brain's signal far smaller.
The ridge lets the filter cancel the first, and keeps it from amplifying the second to cancel that.
"""

_MAX_PASSES = 8


class CommonMode:
    """Predicts the interference in each frame, as `Subtractor` asks."""

    def __init__(self, hop: int, rate_hz: float) -> None:
        self._before = max(2, math.ceil(_BEFORE_MS * rate_hz / 1000))
        self._taps = self._before + 1 + max(2, math.ceil(_AFTER_MS * rate_hz / 1000))
        self._size = fft.next_fast_len(2 * hop + self._taps, real=True)
        self._piece = max(16, round(0.02 * rate_hz))
        self._filter: Complex = np.zeros(self._size // 2 + 1, dtype=complex)

    def predict(self, frame: Floats) -> Floats:
        """Takes (samples, [EEG, common mode])."""
        count = len(frame)
        eeg, common = (channel - channel.mean() for channel in frame.T)
        if count < 16 * self._taps or not common.any() or not eeg.any():
            return np.zeros(count)
        # Mirrored ends give the filter something like the signal to read there.
        padded = np.zeros(self._size)
        padded[:count] = common
        after = self._taps - self._before - 1
        padded[count : count + self._before] = 2 * common[-1] - common[-2 : -2 - self._before : -1]
        padded[-after:] = 2 * common[0] - common[after:0:-1]
        spectrum = fft.rfft(padded)
        guess = fft.irfft(spectrum * self._filter, self._size)[:count]
        if np.var(eeg - guess) > np.var(eeg):
            guess = np.zeros(count)
        # The weights come from the residual, so a poor first guess needs another pass.
        for _ in range(_MAX_PASSES):
            residual = eeg - guess
            self._filter = self._fit(eeg, common, residual)
            guess = fft.irfft(spectrum * self._filter, self._size)[:count]
            if np.var(np.diff(eeg - guess)) > 0.5 * np.var(np.diff(residual)):
                break
        return guess

    def _fit(self, eeg: Floats, common: Floats, residual: Floats) -> Complex:
        """The frequency response of the best filter."""
        gain = self._gain(residual)
        y, c, r = fft.rfft(np.stack([eeg, common, residual]) * gain, self._size)
        noise = ndimage.uniform_filter1d(r.real**2 + r.imag**2, 65, mode="mirror")
        whitened = c.conj() / (noise + 1e-9 * noise.mean() + 1e-100)
        auto, cross = fft.irfft(np.stack([whitened * c, whitened * y]), self._size)
        lags = np.arange(self._taps) - self._before
        auto[0] += _RIDGE + 1e-12 * auto[0]
        taps = np.zeros(self._size)
        taps[lags] = linalg.solve_toeplitz(auto[: self._taps], cross[lags])
        return fft.rfft(taps)

    def _gain(self, residual: Floats) -> Floats:
        """A taper over the frame that also dips wherever the residual is unusually loud."""
        pieces = max(2, len(residual) // self._piece)
        change = np.diff(residual)
        power = change[: len(change) // pieces * pieces].reshape(pieces, -1).var(axis=1)
        quiet = 2 * np.quantile(power, 0.25) + 1e-4 * power.mean() + 1e-100
        loud = ndimage.maximum_filter1d(np.maximum(power / quiet, 1), 3)
        knots = np.sin(np.pi * (np.arange(pieces) + 0.5) / pieces) / np.sqrt(loud)
        places = np.r_[0, (np.arange(pieces) + 0.5) * len(residual) / pieces, len(residual) - 1]
        return np.interp(np.arange(len(residual)), places, np.r_[0, knots, 0])
