"""Sounds as samples, and a sequence of them rendered block by block."""

import math
from collections.abc import Callable, Iterator
from functools import lru_cache

import numpy as np

from recorder.protocol.background import Background
from recorder.protocol.clip import Clip
from recorder.protocol.schema import Modulation, Stimulus
from recorder.signals import Event, Floats, Labels

EARS = ("left", "right")
Amplitude = Callable[[float, str, float | str], float]
"""Peak sample value for (level in dB nHL, ear, a frequency in Hz or the kind of sound)."""
_CHIRP_HZ = (350, 7000)
COCHLEAR_EXPONENT = 0.44
"""The cochlea's delay is taken to fall with this power of frequency; our choice."""
_FADE_S = 0.01
_LEADS_S = np.array([0.5e-6, -0.5e-6])
"""Of each ear, for an ITD of 1 µs."""


@lru_cache(maxsize=256)
def shape(duration_ms: float, frequency_hz: float | None, itd_us: float, rate_hz: float) -> Floats:
    """A condensation sound as (frames, 2 ears), with a peak of at most 1.

    Each ear's samples lie together in memory, where they are scaled and added several times faster.
    """
    frames = duration_ms * rate_hz / 1000
    index = np.arange(math.ceil(frames - 1e-9))[:, None]
    if frequency_hz is None:
        # The last sample carries the fraction, which keeps the area at any rate.
        return np.asfortranarray(np.minimum(1.0, frames - index).repeat(2, axis=1))
    # The ITD is a phase of the carrier under a shared envelope, so it is not rounded to samples.
    time_s = (index - frames / 2) / rate_hz + _LEADS_S * itd_us
    envelope = np.sin(np.pi * index / frames) ** 2
    return np.asfortranarray(envelope * np.cos(2 * np.pi * frequency_hz * time_s))


@lru_cache(maxsize=4)
def chirp(duration_ms: float, rate_hz: float) -> Floats:
    """Each frequency leaves so that all arrive at their places together. Its spectrum is flat."""
    frames = int(duration_ms * rate_hz / 1000)
    first, last = np.power(_CHIRP_HZ, -COCHLEAR_EXPONENT)
    # Worked out finely, since the last octave passes within a few samples.
    hz = np.linspace(first, last, 16 * frames) ** (-1 / COCHLEAR_EXPONENT)
    phase = 2 * np.pi * hz.cumsum() / (16 * rate_hz)
    fade = np.sin(np.minimum(np.pi / 2, np.minimum(phase, phase[-1] - phase) / 4)) ** 2
    samples = (fade * hz ** ((1 + COCHLEAR_EXPONENT) / 2) * np.sin(phase))[8::16]
    return np.asarray(samples / np.abs(samples).max())


def _modulated(
    modulation: Modulation, carrier_hz: float, itd_us: float, rate_hz: float, frame: int
) -> Floats:
    """One period of a tone that runs on the sequence's clock, so that periods join seamlessly."""
    period_s = modulation.period_ms / 1000
    start_s = round(frame / rate_hz / period_s) * period_s
    time_s = np.arange(frame, math.ceil((start_s + period_s) * rate_hz))[:, None] / rate_hz
    envelope = np.sin(np.pi * modulation.rate_hz * time_s) ** 2 * (time_s >= start_s)
    return np.asarray(envelope * np.cos(2 * np.pi * carrier_hz * (time_s + _LEADS_S * itd_us)))


_resampled = lru_cache(maxsize=2)(Clip.at)


def sound(
    stimulus: Stimulus, labels: Labels, amplitude: Amplitude, rate_hz: float, frame: int = 0
) -> Floats:
    """What an event at `frame` plays, as (frames, 2 ears). A marker has no level and is silent."""
    level_db = labels.get("level_db")
    if level_db is None:
        return np.zeros((0, 2))
    frequency_hz = float(labels.get("frequency_hz") or 0) or None
    which, itd_us = frequency_hz or stimulus.sound, float(labels.get("itd_us") or 0)
    if isinstance(stimulus.file, Clip):
        samples = _resampled(stimulus.file, rate_hz)[:, None]
    elif stimulus.modulation:
        samples = _modulated(stimulus.modulation, float(which), itd_us, rate_hz, frame)
    elif stimulus.sound == "chirp":
        samples = chirp(stimulus.length_ms(which), rate_hz)[:, None]
    else:
        samples = shape(stimulus.length_ms(which), frequency_hz, itd_us, rate_hz)
    sign = -1 if labels["polarity"] == "rarefaction" else 1
    gains = [
        sign * amplitude(float(level_db), ear, which) if labels["ear"] in (ear, "both") else 0
        for ear in EARS
    ]
    return np.asarray(samples * np.array(gains))


class Renderer:
    """Turns events on the stored grid into frames at the device's rate, `step` times higher."""

    def __init__(
        self,
        stimulus: Stimulus,
        events: Iterator[Event],
        amplitude: Amplitude,
        rate_hz: float,
        step: int,
        background: Background | None = None,
    ) -> None:
        self._stimulus, self._events, self._amplitude = stimulus, events, amplitude
        self._rate_hz, self._step = rate_hz, step
        self._background = background
        self._next = next(events, None)
        if self._next:  # a sound's first rendering is slow, and must not fall to the audio callback
            sound(stimulus, self._next.labels, amplitude, rate_hz)
        self._ringing: Floats = np.zeros((0, 2))
        self.frame = self._next.sample * step if self._next else 0
        """How far the sequence has come."""

    @property
    def finished(self) -> bool:
        return self._next is None and not len(self._ringing)

    def render(self, frames: int, *, hold: bool = False) -> tuple[Floats, list[Event]]:
        """The next frames, and the events that begin in them, counted in frames from their start.

        With `hold` the sequence stands still, and a sound that has begun ends within 20 ms.
        """
        out, fade = np.zeros((frames, 2), order="F"), round(_FADE_S * self._rate_hz)
        if hold and frames and len(self._ringing) > 2 * fade:
            self._ringing = self._ringing[:fade] * np.linspace(1, 0, fade)[:, None]
        head, self._ringing = self._ringing[:frames], self._ringing[frames:]
        out[: len(head)] = head
        begun: list[Event] = []
        if hold:
            return out, begun
        while self._next and (start := self._next.sample * self._step - self.frame) < frames:
            labels, frame = self._next.labels, self.frame + start
            samples = sound(self._stimulus, labels, self._amplitude, self._rate_hz, frame)
            out[start : start + len(samples)] += samples[: frames - start]
            if start + len(samples) > frames:
                # The other ear's sound may still be ringing too.
                shorter, self._ringing = sorted([self._ringing, samples[frames - start :]], key=len)
                self._ringing[: len(shorter)] += shorter
            begun.append(Event(start, labels))
            self._next = next(self._events, None)
        if self._background:
            out += self._background.render(self.frame, frames)
        self.frame += frames
        return out, begun
