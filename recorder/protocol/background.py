"""Background noise, rendered by the sequence's own clock."""

import math

import numpy as np

from recorder.protocol.schema import Noise
from recorder.signals import Floats

CREST = math.sqrt(3)
"""Peak over RMS. The noise is uniform, so unlike Gaussian noise it has a peak to vet."""
_RAMP_S = 0.05


def is_on(noise: Noise, time_s: float) -> bool:
    """In blocks, it begins in quiet."""
    return noise.block_s is None or int(time_s / noise.block_s) % 2 == 1


class Background:
    def __init__(self, noise: Noise, peaks: Floats, rate_hz: float, seed: int) -> None:
        """`peaks` is the peak sample value for each ear."""
        self._noise, self._peaks, self._rate_hz = noise, peaks, rate_hz
        self._rng = np.random.default_rng([seed, 2])

    def render(self, start: int, frames: int) -> Floats:
        time_s = np.arange(start, start + frames) / self._rate_hz
        inside_s = time_s
        if block_s := self._noise.block_s:
            place_s = time_s % (2 * block_s)
            inside_s = np.minimum(place_s - block_s, 2 * block_s - place_s)
        gain = np.clip(inside_s / _RAMP_S, 0, 1)
        return np.asarray(self._rng.uniform(-1, 1, (frames, 2)) * gain[:, None] * self._peaks)
