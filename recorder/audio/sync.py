"""The sync code: noise that names the frame, sent out of a spare output and into a spare input.

It is a hash of the frame number, so it never repeats and has nothing to do with stimulus times.
"""

import numpy as np

from recorder.signals import Floats

AMPLITUDE = 0.005
"""−46 dB of full scale: well above a converter's noise, and harmless if it reaches an earphone."""

_LONGEST_JUMP_S = 2
"""After a longer stall, capture starts afresh."""
_CHIP = 2
"""Frames per bit. With two, the code survives a fractional delay and the converters' filters."""
_PIECE = 512
_MIN_MATCH = 0.35


def code(start: int, frames: int) -> Floats:
    """The code for output frames `start` onwards, ±1."""
    words = np.arange(start // _CHIP >> 6, ((start + frames) // _CHIP >> 6) + 1).astype(np.uint64)
    # SplitMix64's mixing function; each word gives 64 bits.
    words = (words + np.uint64(1)) * np.uint64(0x9E3779B97F4A7C15)
    words = (words ^ words >> np.uint64(30)) * np.uint64(0xBF58476D1CE4E5B9)
    words = (words ^ words >> np.uint64(27)) * np.uint64(0x94D049BB133111EB)
    bits = np.unpackbits((words ^ words >> np.uint64(31)).astype("<u8").view(np.uint8))
    skip = start % (64 * _CHIP)
    return bits.repeat(_CHIP)[skip : skip + frames].astype(np.float32) * 2 - 1


class Tracker:
    """Follows the round trip: input frame n holds output frame n − `round_trip`."""

    def __init__(self, rate_hz: int) -> None:
        self.round_trip: int | None = None
        self._rate_hz = rate_hz

    def check(self, start: int, heard: Floats) -> bool:
        """Whether all of `heard` is where it belongs. If not, look for the new round trip."""
        heard = heard - heard.mean()
        if self._verify(start, heard):
            return True
        reach = min(start + len(heard), (self.round_trip or 0) + _LONGEST_JUMP_S * self._rate_hz)
        self._search(start, heard, reach)
        return False

    def _verify(self, start: int, heard: Floats) -> bool:
        if self.round_trip is None:
            return False
        sent = code(start - self.round_trip - 1, len(heard) + 2)
        shifts = {shift: sent[1 - shift :][: len(heard)] for shift in (0, -1, 1)}
        match = {shift: abs(float(part @ heard)) for shift, part in shifts.items()}
        best = max(match, key=lambda shift: match[shift] * (1 if shift else 1.15))
        pieces = len(heard) // _PIECE
        heard, sent = (x[-pieces * _PIECE :].reshape(pieces, -1) for x in (heard, shifts[best]))
        gains = np.abs(np.einsum("pn,pn->p", heard, sent))
        norms = np.sqrt(np.einsum("pn,pn->p", heard, heard) * _PIECE)
        if (gains <= _MIN_MATCH * norms).any() or gains.min() < 0.4 * gains.max():
            return False
        # Two clocks that drift apart move the peak by single frames, which costs no data.
        self.round_trip += best
        return True

    def _search(self, start: int, heard: Floats, reach: int) -> None:
        if not heard.any():
            return
        sent = code(start - reach, reach + len(heard))
        size = 1 << len(sent).bit_length()
        product = np.fft.rfft(sent, size) * np.fft.rfft(heard, size).conj()
        match = np.abs(np.fft.irfft(product, size)[: reach + 1])
        if match.max() > _MIN_MATCH * np.linalg.norm(heard) * np.sqrt(len(heard)):
            self.round_trip = reach - int(match.argmax())
