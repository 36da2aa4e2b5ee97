"""Finding sounds in the samples that reach the earphones. The event table is never consulted."""

import math
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from recorder.audio.config import Earphone
from recorder.protocol.sounds import EARS
from recorder.signals import Floats

LISTEN_MS = 60
"""A sound is judged by this much of it, so the answer cannot come back any sooner."""

_SILENCE = 1e-9
_PIECE = 512
_PAST = 2 * _PIECE
_PAUSE_MS = 0.3
_LONGEST_CLICK_MS = 1.1


class Heard(NamedTuple):
    frame: int
    ear: str
    level_db: float
    frequency_hz: float | None
    phase: float
    """Of the carrier, in radians."""
    noise_db_spl: float


class Ear:
    def __init__(self, ear: str, earphone: Earphone, rate_hz: int) -> None:
        self._ear, self._earphone, self._rate_hz = ear, earphone, rate_hz
        self._listen = math.ceil(LISTEN_MS * rate_hz / 1000)
        self._pause = round(_PAUSE_MS * rate_hz / 1000)
        self._samples: Floats = np.zeros(_PAST + self._listen)
        self._start = -len(self._samples)

    def hear(self, samples: Floats) -> list[Heard]:
        """The sounds that began at least `LISTEN_MS` before the end of `samples`."""
        held = np.concatenate([self._samples, samples])
        self._samples, start = held[len(samples) :], self._start
        self._start += len(samples)
        if not held.any():
            return []
        floor = self._noise_peaks(held)
        loud = np.flatnonzero(np.abs(held) > floor + _SILENCE)
        breaks = np.flatnonzero(np.diff(loud) > self._pause)
        onsets, ends = loud[np.r_[0, breaks + 1][: len(loud)]], loud[np.r_[breaks, -1][: len(loud)]]
        return [
            self._judge(
                start + onset, held[onset : min(end + 1, onset + self._listen)], floor[onset]
            )
            for onset, end in zip(onsets.tolist(), ends.tolist(), strict=True)
            if _PAST <= onset < len(held) - self._listen
        ]

    def _noise_peaks(self, samples: Floats) -> Floats:
        """For each sample, a little more than background noise reaches there."""
        pieces = samples[: len(samples) // _PIECE * _PIECE].reshape(-1, _PIECE)
        full = np.flatnonzero(np.count_nonzero(pieces, axis=1) > 0.99 * _PIECE)
        peaks = np.zeros(len(pieces) + 1)
        # Noise, unlike a tone of any frequency, is unlike itself both one and two samples later.
        signs = np.sign(pieces[full])
        alike = [np.abs((signs[:, lag:] * signs[:, :-lag]).mean(axis=1)) for lag in (1, 2)]
        noisy = full[np.maximum(*alike) < 0.25]
        peaks[noisy] = 3 * np.median(np.abs(pieces[noisy]), axis=1)
        peaks = sliding_window_view(np.pad(peaks, 2), 5).max(axis=1)
        return np.asarray(peaks.repeat(_PIECE)[: len(samples)])

    def _judge(self, frame: int, sound: Floats, noise_peak: float) -> Heard:
        noise_db = self._earphone.full_scale(self._ear) + 20 * math.log10(noise_peak / 1.84 + 1e-30)
        if len(sound) * 1000 <= _LONGEST_CLICK_MS * self._rate_hz:
            # The ear sums a click this short, so it is its area that counts, against 100 µs.
            peak = abs(float(sound.sum())) / max(1e-4 * self._rate_hz, 1)
            return Heard(frame, self._ear, self._level_db(peak, None), None, 0.0, noise_db)
        # The correlation between neighbouring samples of a sine is cos ω.
        energy = float(sound @ sound)
        omega = math.acos(max(-1.0, min(1.0, float(sound[1:] @ sound[:-1]) / energy)))
        carrier = complex(sound @ np.exp(-1j * omega * np.arange(len(sound))))
        frequency_hz = omega * self._rate_hz / (2 * math.pi)
        level_db = self._level_db(float(np.abs(sound).max()), frequency_hz)
        # A Hann window's first sample is zero, so the sound began one frame earlier.
        return Heard(
            frame - 1, self._ear, level_db, frequency_hz, float(np.angle(carrier)), noise_db
        )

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
