"""Test signals for calibration and diagnosis, too quiet to harm an ear on any box."""

from collections.abc import Callable
from contextlib import closing
from typing import NamedTuple

import numpy as np

from recorder.audio import sync
from recorder.audio.config import Audio
from recorder.audio.portaudio import PortAudioDevice
from recorder.errors import Refused
from recorder.signals import Event, Floats

AMPLITUDE = 0.01
"""−40 dB of full scale, and the most that a test signal may have."""
_MAX_EMPTY_READS = 30

Signal = Callable[[int, int], Floats]
"""That many frames from that frame on."""


class Heard(NamedTuple):
    frames: Floats
    """(frames, channels): EEG, then common mode and sync where they are wired."""
    xruns: int
    """After the first half second."""


def code(start: int, frames: int) -> Floats:
    return sync.AMPLITUDE * sync.code(start, frames)


def silence(_: int, frames: int) -> Floats:
    return np.zeros(frames)


def tone(frequency_hz: float, rate_hz: float) -> Signal:
    def signal(start: int, frames: int) -> Floats:
        time_s = np.arange(start, start + frames) / rate_hz
        return np.asarray(
            AMPLITUDE * np.minimum(1, time_s / 0.05) * np.sin(2 * np.pi * frequency_hz * time_s)
        )

    return signal


def exchange(
    audio: Audio,
    signal: Signal,
    ear: int,
    seconds: float,
    meanwhile: Callable[[], bool] = lambda: True,
) -> Heard:
    """Play into one ear's output through a fresh stream, for as long as `meanwhile` says so."""
    sent = 0

    def play(frames: int) -> tuple[Floats, list[Event]]:
        nonlocal sent
        out = np.zeros((frames, 3), dtype=np.float32)
        out[:, ear], out[:, 2] = signal(sent, frames), code(sent, frames)
        if not np.abs(out).max() <= AMPLITUDE * (1 + 1e-6):
            raise Refused("that test signal is too loud")
        sent += frames
        return out, []

    pieces: list[Floats] = []
    count = xruns = empty = 0
    with closing(PortAudioDevice(audio, play)) as device:
        while count < seconds * audio.sample_rate and meanwhile():
            exchanges = device.read()
            empty = 0 if exchanges else empty + 1
            if empty > _MAX_EMPTY_READS:
                raise Refused("the audio device opens, but does not run")
            for one in exchanges:
                xruns += one.xrun and count > audio.sample_rate / 2
                count += len(one.heard)
                pieces.append(one.heard)
    return Heard(np.concatenate([np.zeros((0, len(audio.inputs.used))), *pieces]), xruns)


def delay_frames(heard: Floats) -> float | None:
    """By how much the last half of `heard` lags the code; None if the code is not in it."""
    start = len(heard) // 2
    late, size = heard[start:] - heard[start:].mean(), 1 << (2 * len(heard)).bit_length()
    product = np.fft.rfft(sync.code(0, len(heard)), size) * np.fft.rfft(late, size).conj()
    match = np.abs(np.fft.irfft(product, size)[: start + 2])
    best = 1 + int(match[1:-1].argmax())
    if not match[best] > 15 * np.median(match):
        return None
    before, top, after = match[best - 1 : best + 2].tolist()
    return float(start - best - 0.5 * (before - after) / (before - 2 * top + after))
