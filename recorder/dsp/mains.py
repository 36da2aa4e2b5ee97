"""Mains and its harmonics, estimated from the EEG alone.

In each frame the fundamental is found to a few millihertz, and each harmonic is fitted with a
slowly changing amplitude and phase. A term that does not stand out of the noise is left alone,
so a clean recording, and the response in it, pass unchanged.
"""

import numpy as np
from scipy import fft

from recorder.signals import Complex, Floats

_MAX_DEVIATION_HZ = 1.0
_TOP_HZ = 5000
_BLOCK = 128
_STANDS_OUT = 5
"""Times the noise power, which noise alone reaches once in 150."""


class Mains:
    def __init__(self, nominal_hz: float, rate_hz: float) -> None:
        self._nominal_hz, self._rate_hz = nominal_hz, rate_hz
        top_hz = min(_TOP_HZ, 0.49 * rate_hz)
        self._harmonics = np.arange(1, int(top_hz / (nominal_hz + _MAX_DEVIATION_HZ)) + 1)

    def predict(self, frame: Floats) -> Floats:
        count = len(frame)
        if count < 0.3 * self._rate_hz or not len(self._harmonics):
            return np.zeros(count)
        place = (2 * np.arange(count) + 1) / count - 1
        window = (1 - place**2) ** 2
        # Orthogonal under that window (Gegenbauer's), so each term can be fitted by itself.
        shapes = np.stack([np.ones(count), place, place**2 - 1 / 7])
        tapered = (frame[:, 0] - frame[:, 0].mean()) * window
        fundamental_hz, noise = self._survey(tapered)
        turns = 2j * np.pi * fundamental_hz * self._harmonics / self._rate_hz
        # exp(iωt) factors into a part within a block and a part per block: two small tables.
        blocks = -(-count // _BLOCK)
        within = np.exp(np.arange(_BLOCK)[:, None] * turns)
        between = np.exp(_BLOCK * np.arange(blocks)[:, None] * turns)
        padded = np.pad(shapes * tapered, [(0, 0), (0, blocks * _BLOCK - count)])
        found: Complex = (padded.reshape(3, blocks, _BLOCK) @ within * between).sum(axis=1)
        chance = noise * (shapes**2 @ window**2 / (window @ window))[:, None]
        power = np.abs(found) ** 2
        kept = np.where(power > _STANDS_OUT * chance, 1 - chance / (power + 1e-300), 0)
        amplitudes = 2 * kept * found.conj() / (shapes**2 @ window)[:, None]
        waves = (amplitudes[:, None] * between @ within.T).real.reshape(3, -1)[:, :count]
        return np.asarray((waves * shapes).sum(axis=0))

    def _survey(self, tapered: Floats) -> tuple[float, Floats]:
        """The fundamental in Hz, and the noise power between the harmonics."""
        size = fft.next_fast_len(4 * len(tapered), real=True)
        power = np.abs(fft.rfft(tapered, size)) ** 2
        hz = np.arange(len(power)) * self._rate_hz / size
        around = self._nominal_hz * (self._harmonics[:, None] + np.linspace(-0.3, 0.3, 61))
        noise = np.median(np.interp(around, hz, power), axis=1) / np.log(2) + 1e-300
        # Widely and coarsely first, then finely around the best.
        best = self._nominal_hz
        for span_hz, steps in ((_MAX_DEVIATION_HZ, 401), (0.006, 25)):
            tried = best + np.linspace(-span_hz, span_hz, steps)
            lines = np.interp(tried[:, None] * self._harmonics, hz, power)
            best = tried[np.log1p(lines / noise / _STANDS_OUT).sum(axis=1).argmax()]
        return best, noise
