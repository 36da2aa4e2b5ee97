"""Finding sounds in the samples that reach the earphones. The event table is never consulted."""

import math
from typing import NamedTuple

import numpy as np

from recorder.audio.config import Earphone
from recorder.protocol.sounds import EARS
from recorder.signals import Floats

LISTEN_MS = 60
"""A sound is judged by this much of it, so the answer cannot come back any sooner."""

_SILENCE = 1e-9
_PAUSE_MS = 0.3
_LONGEST_CLICK_MS = 1.1


class Heard(NamedTuple):
    frame: int
    ear: str
    level_db: float
    frequency_hz: float | None
    phase: float
    """Of the carrier, in radians."""


class Ear:
    def __init__(self, ear: str, earphone: Earphone, rate_hz: int) -> None:
        self._ear, self._earphone, self._rate_hz = ear, earphone, rate_hz
        self._listen = math.ceil(LISTEN_MS * rate_hz / 1000)
        self._pause = round(_PAUSE_MS * rate_hz / 1000)
        self._samples: Floats = np.zeros(self._pause + 1 + self._listen)
        self._start = -len(self._samples)

    def hear(self, samples: Floats) -> list[Heard]:
        """The sounds that began at least `LISTEN_MS` before the end of `samples`."""
        held = np.concatenate([self._samples, samples])
        loud = np.flatnonzero(np.abs(held) > _SILENCE)
        breaks = np.flatnonzero(np.diff(loud) > self._pause)
        onsets, ends = loud[np.r_[0, breaks + 1][: len(loud)]], loud[np.r_[breaks, -1][: len(loud)]]
        heard = [
            self._judge(self._start + onset, held[onset : min(end + 1, onset + self._listen)])
            for onset, end in zip(onsets.tolist(), ends.tolist(), strict=True)
            if self._pause < onset < len(held) - self._listen
        ]
        self._samples = held[len(samples) :]
        self._start += len(samples)
        return heard

    def _judge(self, frame: int, sound: Floats) -> Heard:
        if len(sound) * 1000 <= _LONGEST_CLICK_MS * self._rate_hz:
            # The ear sums a click this short, so it is its area that counts, against 100 µs.
            peak = abs(float(sound.sum())) / max(1e-4 * self._rate_hz, 1)
            return Heard(frame, self._ear, self._level_db(peak, None), None, 0.0)
        # The correlation between neighbouring samples of a sine is cos ω.
        energy = float(sound @ sound)
        omega = math.acos(max(-1.0, min(1.0, float(sound[1:] @ sound[:-1]) / energy)))
        carrier = complex(sound @ np.exp(-1j * omega * np.arange(len(sound))))
        frequency_hz = omega * self._rate_hz / (2 * math.pi)
        level_db = self._level_db(float(np.abs(sound).max()), frequency_hz)
        # A Hann window's first sample is zero, so the sound began one frame earlier.
        return Heard(frame - 1, self._ear, level_db, frequency_hz, float(np.angle(carrier)))

    def _level_db(self, peak: float, frequency_hz: float | None) -> float:
        references = self._earphone.reference_db_pespl
        tones = [name for name in references if name != "click"]
        name = "click"
        if frequency_hz and tones:
            name = min(tones, key=lambda tone: abs(math.log((int(tone) + 1) / frequency_hz)))
        pespl = self._earphone.full_scale(self._ear) + 20 * math.log10(peak + 1e-30)
        return pespl - references[name]


class Hearing:
    def __init__(self, earphone: Earphone, rate_hz: int) -> None:
        self._ears = [Ear(ear, earphone, rate_hz) for ear in EARS]

    def hear(self, stereo: Floats) -> list[Heard]:
        """In order of time, and the left ear first."""
        pairs = zip(self._ears, stereo.T, strict=True)
        return sorted(heard for ear, samples in pairs for heard in ear.hear(samples))
