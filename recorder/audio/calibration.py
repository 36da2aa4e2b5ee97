"""The measurements that calibrate a box, and how they go into its configuration."""

import datetime
import math
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import tomlkit
from msgspec import structs

from recorder import tomlfile
from recorder.atomic import replace_file
from recorder.audio import probe
from recorder.audio.config import Audio, Config, Earphone, Inputs
from recorder.errors import Refused
from recorder.protocol import sounds
from recorder.signals import Floats
from recorder.textfile import read_text

TONE_HZ = 1000
_OPENINGS = 5
_START_DB, _LOWEST_DB, _HIGHEST_DB = 50, -10, 75
_TRAIN_PER_S = 20


def full_scale_db(meter_db_spl: float) -> float:
    """From a sound level meter's reading of the test tone."""
    return round(meter_db_spl - 20 * math.log10(probe.AMPLITUDE), 1)


def find_threshold(hears: Callable[[float], bool]) -> float:
    """Down 10 dB after a yes and up 5 dB after a no, until one level is heard twice going up."""
    level_db, rising, heard_at = _START_DB, False, []
    while _LOWEST_DB <= level_db <= _HIGHEST_DB:
        heard = hears(level_db)
        if heard and rising:
            if level_db in heard_at:
                return level_db
            heard_at.append(level_db)
        level_db, rising = level_db + (-10 if heard else 5), not heard
    raise Refused(
        f"no threshold between {_LOWEST_DB} and {_HIGHEST_DB} dB peSPL; check the earphone"
    )


def play_train(
    audio: Audio, earphone: Earphone, ear: str, which: float | str, db_pespl: float
) -> None:
    """A second or so of clicks, chirps, or bursts of a frequency."""
    period = np.zeros(audio.sample_rate // _TRAIN_PER_S)
    if which == "chirp":
        sound = sounds.chirp(5, audio.sample_rate)
    else:
        length_ms, frequency_hz = (0.1, None) if isinstance(which, str) else (12.5, which)
        sound = sounds.shape(length_ms, frequency_hz, 0.0, audio.sample_rate)[:, 0]
    period[: len(sound)] = -sound * 10 ** ((db_pespl - earphone.full_scale(ear)) / 20)

    def train(start: int, frames: int) -> Floats:
        return np.asarray(period[np.arange(start, start + frames) % len(period)])

    probe.exchange(audio, train, sounds.EARS.index(ear), 1.3)


def _through_eeg_input(audio: Audio) -> tuple[float, float | None]:
    """The delays of the code from the left output to the EEG input, and over the sync cable."""
    heard = probe.exchange(audio, probe.code, 0, 1.5)
    if heard.xruns:
        raise Refused("the stream had a dropout; try again, or raise audio.latency_ms")
    delay = probe.delay_frames(heard.frames[:, 0])
    if delay is None:
        raise Refused("nothing came back from outputs.left at inputs.eeg; check the cable")
    return delay, probe.delay_frames(heard.frames[:, -1]) if audio.inputs.sync else None


def round_trip_ms(audio: Audio) -> float:
    """Through a bare cable. It has to be the same each time that the device is opened."""
    inputs = Inputs(audio.inputs.eeg, audio.inputs.common_mode)
    plain = structs.replace(audio, inputs=inputs, outputs=structs.replace(audio.outputs, sync=None))
    found = sorted(
        1000 * _through_eeg_input(plain)[0] / audio.sample_rate for _ in range(_OPENINGS)
    )
    if found[-1] - found[0] > 0.1:
        raise Refused(
            f"the round trip changes each time the device is opened ({found[0]:.2f} to "
            f"{found[-1]:.2f} ms), so this interface needs a sync channel"
        )
    return round(found[_OPENINGS // 2], 3)


def amplifier(audio: Audio, tone_uv_rms: float) -> tuple[float, float]:
    """`full_scale_uv` and `delay_ms`, from the test tone's known size at the amplifier's input."""
    delay, round_trip = _through_eeg_input(audio)
    if round_trip is None and (audio.inputs.sync or audio.round_trip_ms is None):
        raise Refused("the delay needs a working sync cable, or the round trip calibrated first")
    delay -= audio.frames(audio.round_trip_ms or 0) if round_trip is None else round_trip
    heard = probe.exchange(audio, probe.tone(TONE_HZ, audio.sample_rate), 0, 2)
    eeg = heard.frames[-audio.sample_rate :, 0]
    carrier = np.exp(2j * np.pi * TONE_HZ * np.arange(len(eeg)) / audio.sample_rate)
    tone_rms = math.sqrt(2) * abs(complex((eeg * carrier).mean()))
    if np.abs(eeg).max() > 0.99 or tone_rms < 0.7 * eeg.std():
        raise Refused("the tone came back clipped, broken or buried in noise; check the attenuator")
    return float(f"{tone_uv_rms / tone_rms:.4g}"), round(
        max(0.0, 1000 * delay / audio.sample_rate), 3
    )


def store(path: Path, values: dict[str, float], name: str, today: datetime.date) -> None:
    """Enter values by their dotted keys, with the date. Comments stay, and so does a copy."""
    text = read_text(path, tomlfile.MAX_BYTES)
    document = tomlkit.parse(text)
    for key, value in (values | {f"calibrated.{name}": today}).items():
        table: Any = document
        *parents, last = key.split(".")
        for depth, part in enumerate(parents):
            part = tomlfile.as_spelt(table, part)
            table = table.setdefault(part, tomlkit.inline_table() if depth else tomlkit.table())
        table[tomlfile.as_spelt(table, last)] = value
    changed = tomlkit.dumps(document)
    tomlfile.convert(tomlfile.parse(changed, str(path)), Config, str(path))
    replace_file(path.with_name(f"{path.name}.before"), text.encode())
    replace_file(path, changed.encode())
