"""From the device's rate to the stored one, with numpy alone and no delay."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from recorder.signals import Floats

_PIECE = 32
_REACH = 16
"""Stored samples on each side. Flat to 0.4 of the stored rate, and 90 dB down from 0.6."""


class Decimator:
    """Stored sample n is centred on input frame n × step."""

    def __init__(self, step: int) -> None:
        self._step = step
        self._reach = _REACH * step
        index = np.arange(-self._reach, self._reach + 1)
        taps = np.sinc(index / step) * np.kaiser(len(index), 9.5)
        self._matrix = np.zeros((len(taps) + (_PIECE - 1) * step, _PIECE))
        for column in range(_PIECE):
            self._matrix[column * step :][: len(taps), column] = taps / taps.sum()
        self._held: Floats | None = None

    def push(self, frames: Floats) -> Floats:
        """Takes and gives (samples, channels)."""
        if self._step == 1 or not len(frames):
            return frames
        if self._held is None:
            self._held = frames[:1].repeat(self._reach, axis=0)
        held = np.concatenate([self._held, frames])
        count = max(0, (len(held) - 2 * self._reach - 1) // self._step + 1)
        self._held = held[count * self._step :]
        # As one matrix product over overlapping pieces, which is several times faster.
        pieces = -(-count // _PIECE)
        padded = np.zeros((held.shape[1], (pieces + 1) * len(self._matrix)))
        padded[:, : len(held)] = held.T
        windows = sliding_window_view(padded, len(self._matrix), axis=1)[:, :: _PIECE * self._step]
        out = np.ascontiguousarray(windows[:, :pieces]) @ self._matrix
        return np.asarray(out.reshape(len(padded), -1)[:, :count].T)
