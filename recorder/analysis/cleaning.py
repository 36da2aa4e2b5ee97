"""From raw channels to the EEG that is analysed."""

import numpy as np

from recorder.dsp.bandpass import ZeroPhase
from recorder.dsp.common_mode import Canceller
from recorder.errors import BadInput
from recorder.signals import Floats

_MIN_CHUNK = 2048
_RINGING_TIME_CONSTANTS = 3


def require_band(band_hz: tuple[float, float] | None, rate_hz: float) -> None:
    if band_hz and band_hz[1] >= rate_hz / 2:
        raise BadInput(
            f"the band reaches {band_hz[1]:g} Hz, and must end below half the sample rate of "
            f"{rate_hz:g} Hz"
        )


class Cleaner:
    """Common-mode subtraction, then the band-pass. Takes whole chunks, except for the last one."""

    def __init__(
        self, rate_hz: float, band_hz: tuple[float, float] | None, *, common_mode: bool
    ) -> None:
        require_band(band_hz, rate_hz)
        self.chunk = max(_MIN_CHUNK, round(rate_hz))
        self._canceller = Canceller(self.chunk, rate_hz) if common_mode else None
        self._filter = ZeroPhase(band_hz, rate_hz) if band_hz else None
        self.ringing = (
            round(_RINGING_TIME_CONSTANTS * self._filter.time_constant) if self._filter else 0
        )
        """For how many samples a step in the input shows in the output."""
        self._raw: Floats = np.zeros(0)
        self.latest: tuple[Floats, Floats] = (self._raw, self._raw)
        """The last chunk before and after common-mode subtraction."""
        self.cleaned = 0
        """The sample at which that chunk ends."""

    def push(self, chunk: Floats) -> Floats:
        eeg = raw = chunk[:, 0]
        if self._canceller:
            eeg, raw, self._raw = self._canceller.push(chunk), self._raw, raw
        self.latest = (raw, eeg)
        self.cleaned += len(eeg)
        return self._filter.push(eeg) if self._filter else eeg

    def finish(self) -> Floats:
        eeg = self._canceller.finish() if self._canceller else np.zeros(0)
        return np.r_[self._filter.push(eeg), self._filter.finish()] if self._filter else eeg
