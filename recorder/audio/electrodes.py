"""Whether the electrodes are on, judged from the raw EEG input."""

from collections import deque
from typing import Literal

import numpy as np

from recorder.signals import Floats

Contact = Literal["good", "clipping", "flat", "off"]
CLIPPED, OFF = "clipped", "electrode off"
FULL_SCALE = 0.999

_WILD_RMS = 0.3
_CHUNKS, _OFF_FROM, _BACK_AFTER = 8, 6, 16
"""Of about an eighth of a second each."""


class Electrodes:
    """An open input picks up mains until it nears the rails, or the amplifier saturates flat."""

    def __init__(self) -> None:
        self.contact: Contact = "good"
        self._recent: deque[bool] = deque(maxlen=_BACK_AFTER)
        self._had_noise = False

    def judge(self, eeg: Floats) -> str | None:
        """Takes a chunk in units of full scale. Gives the cause if it must be left out."""
        low, high = float(eeg.min()), float(eeg.max())
        clipped, flat = max(high, -low) >= FULL_SCALE, low == high
        # A digital loop is silent between sounds, and has no electrodes to lose.
        self._had_noise = self._had_noise or bool(not flat and np.mean(eeg == 0) < 0.3)
        wild = high - low > 2 * _WILD_RMS and float(eeg.std()) > _WILD_RMS
        bad = clipped or (self._had_noise and (flat or wild))
        self._recent.append(bad)
        lately = list(self._recent)[-_CHUNKS:]
        if sum(lately) >= _OFF_FROM or (self.contact == "off" and sum(self._recent) > 1):
            self.contact = "off"
        else:
            self.contact = "clipping" if any(lately) and not flat else "flat" if flat else "good"
        if self.contact == "off" or (bad and not clipped):
            return OFF
        return CLIPPED if clipped else None
