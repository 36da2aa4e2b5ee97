"""Sounds as samples, and a sequence of them rendered block by block."""

import math
from collections.abc import Callable, Iterator
from functools import lru_cache

import numpy as np

from recorder.protocol.background import Background
from recorder.protocol.schema import Stimulus
from recorder.signals import Event, Floats, Labels

EARS = ("left", "right")
Amplitude = Callable[[float, str, float | None], float]
"""Peak sample value for (level in dB nHL, ear, frequency in Hz or None for a click)."""


@lru_cache(maxsize=256)
def shape(duration_ms: float, frequency_hz: float | None, itd_us: float, rate_hz: float) -> Floats:
    """A condensation sound as (frames, 2 ears), with a peak of at most 1."""
    frames = duration_ms * rate_hz / 1000
    index = np.arange(math.ceil(frames - 1e-9))[:, None]
    if frequency_hz is None:
        # The last sample carries the fraction, which keeps the area at any rate.
        return np.asarray(np.minimum(1.0, frames - index).repeat(2, axis=1))
    # The ITD is a phase of the carrier under a shared envelope, so it is not rounded to samples.
    time_s = (index - frames / 2) / rate_hz + np.array([0.5, -0.5]) * itd_us * 1e-6
    tone: Floats = np.sin(np.pi * index / frames) ** 2 * np.cos(2 * np.pi * frequency_hz * time_s)
    return tone


def sound(stimulus: Stimulus, labels: Labels, amplitude: Amplitude, rate_hz: float) -> Floats:
    """What an event plays, as (frames, 2 ears). A marker has no level and plays nothing."""
    level_db = labels.get("level_db")
    if level_db is None:
        return np.zeros((0, 2))
    frequency_hz = float(labels.get("frequency_hz") or 0) or None
    sign = -1 if labels["polarity"] == "rarefaction" else 1
    gains = [
        sign * amplitude(float(level_db), ear, frequency_hz)
        if labels["ear"] in (ear, "both")
        else 0
        for ear in EARS
    ]
    itd_us = float(labels.get("itd_us") or 0)
    return np.asarray(shape(stimulus.duration_ms, frequency_hz, itd_us, rate_hz) * np.array(gains))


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
        self._ringing: Floats = np.zeros((0, 2))
        self.frame = self._next.sample * step if self._next else 0
        """How far the sequence has come."""

    @property
    def finished(self) -> bool:
        return self._next is None and not len(self._ringing)

    def render(self, frames: int, *, hold: bool = False) -> tuple[Floats, list[Event]]:
        """The next frames, and the events that begin in them, counted in frames from their start.

        With `hold` the sequence stands still, but a sound that has begun ends as it should.
        """
        out = np.zeros((frames, 2), order="F")
        head, self._ringing = self._ringing[:frames], self._ringing[frames:]
        out[: len(head)] = head
        begun: list[Event] = []
        if hold:
            return out, begun
        while self._next and (start := self._next.sample * self._step - self.frame) < frames:
            samples = sound(self._stimulus, self._next.labels, self._amplitude, self._rate_hz)
            out[start : start + len(samples)] += samples[: frames - start]
            if start + len(samples) > frames:
                self._ringing = samples[frames - start :]
            begun.append(Event(start, self._next.labels))
            self._next = next(self._events, None)
        if self._background:
            out += self._background.render(self.frame, frames)
        self.frame += frames
        return out, begun
