"""From the device's rate to the stored one, with numpy alone and no delay."""

import numpy as np

from recorder.signals import Floats

_REACH = 16
"""Stored samples on each side. Flat to 0.4 of the stored rate, and 90 dB down from 0.6."""


class Decimator:
    """Stored sample n is centred on input frame n × step."""

    def __init__(self, step: int) -> None:
        self._step = step
        self._reach = _REACH * step
        index = np.arange(-self._reach, self._reach + 1)
        taps = np.sinc(index / step) * np.kaiser(len(index), 9.5)
        self._taps = taps / taps.sum()
        self._held: Floats | None = None

    def push(self, frames: Floats) -> Floats:
        """Takes and gives (samples, channels)."""
        if self._step == 1 or not len(frames):
            return frames
        if self._held is None:
            self._held = frames[:1].repeat(self._reach, axis=0)
        held = np.concatenate([self._held, frames])
        count = max(0, (len(held) - len(self._taps)) // self._step + 1)
        out = np.zeros((count, held.shape[1]))
        for phase in range(self._step if count else 0):
            taps = self._taps[phase :: self._step]
            for channel, samples in enumerate(held[phase :: self._step].T):
                out[:, channel] += np.correlate(samples, taps)[:count]
        self._held = held[count * self._step :]
        return out
