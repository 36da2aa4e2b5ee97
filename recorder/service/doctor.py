"""Whether a box is fit to record, and how to fix what is not."""

import datetime as dt
import os
import shutil
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Literal, NamedTuple

from recorder import clock
from recorder.analysis.source import RecordingSource, analyze
from recorder.atomic import nearest_existing
from recorder.audio import portaudio, probe
from recorder.audio.config import Audio, Config
from recorder.errors import RecorderError, explain
from recorder.protocol import library
from recorder.service.capture import Capture, open_device
from recorder.service.job import UNTIMED, make_job, make_setup
from recorder.simulator.scenario import Scenario

_NIGHT_BYTES = 4e9
_CALIBRATION_LASTS = dt.timedelta(days=366)
_REHEARSAL_S = 20


class Finding(NamedTuple):
    verdict: Literal["ok", "warning", "failed"]
    text: str


def examine(config: Config) -> Iterator[tuple[str, Finding]]:
    audio = config.audio
    checks: dict[str, Callable[[], Finding]] = {
        "calibration": lambda: _calibration(config),
        "device": lambda: _device(audio),
        "sync": lambda: _stream(audio),
        "disk": lambda: _disk(Path(config.service.data_dir)),
        "speed": _speed,
        "clock": _clock,
    }
    for name, check in checks.items():
        try:
            yield name, check()
        except RecorderError as error:
            yield name, Finding("failed", str(error))
        except OSError as error:
            yield name, Finding("failed", f"{explain(error)}; check the folder and its owner")


def _calibration(config: Config) -> Finding:
    box = config.box()
    for ear in ("left", "right"):
        box.earphone.amplitude(0, ear, "click")
    wanted = ("earphone_left", "earphone_right", "reference_click", "amplifier")
    oldest = dt.date.today() - _CALIBRATION_LASTS
    if stale := [name for name in wanted if box.calibrated.get(name, dt.date.min) < oldest]:
        return Finding(
            "warning", f"undated or over a year old: {', '.join(stale)}; run `recorder calibrate`"
        )
    return Finding("ok", f"the oldest is from {min(box.calibrated[name] for name in wanted)}")


def _device(audio: Audio | None) -> Finding:
    if audio is None:
        return Finding(
            "failed", "give --config FILE with an [audio] table; `recorder devices` has the names"
        )
    found = portaudio.choose(audio.device, portaudio.interfaces())
    return Finding("ok", f"{found.name}, {found.inputs} in and {found.outputs} out")


def _stream(audio: Audio | None) -> Finding:
    if audio is None or _device(audio).verdict != "ok":
        return Finding("failed", "cannot be tried without a device")
    heard = probe.exchange(audio, probe.silence, 0, 3)
    if heard.xruns:
        return Finding(
            "warning",
            f"{heard.xruns} dropouts in 3 s; raise audio.latency_ms, or end other programs",
        )
    if not audio.inputs.sync:
        if audio.round_trip_ms is None:
            return Finding("failed", UNTIMED)
        return Finding("warning", "no sync channel, so timing is assumed; wire one if you can")
    delay = probe.delay_frames(heard.frames[:, -1])
    if delay is None:
        return Finding(
            "failed",
            "the code does not come back; connect outputs.sync to inputs.sync, "
            "and raise that input's gain",
        )
    return Finding("ok", f"round trip {1000 * delay / audio.sample_rate:.1f} ms")


def _disk(folder: Path) -> Finding:
    existing = nearest_existing(folder)
    with tempfile.TemporaryFile(dir=existing) as file:
        began = time.monotonic()
        file.write(bytes(1 << 20))
        file.flush()
        os.fsync(file.fileno())
        took_s = time.monotonic() - began
    free = shutil.disk_usage(existing).free
    text = f"{free / 1e9:.1f} GB free for {folder}"
    if took_s > 1:
        return Finding(
            "warning", f"{text}, but writing 1 MB took {took_s:.1f} s; use a faster card"
        )
    if free < _NIGHT_BYTES:
        return Finding("warning", f"{text}, and a night takes 4 GB; move old recordings away")
    return Finding("ok", text)


def _speed() -> Finding:
    """A rehearsal on the simulator, which costs more than a real device does."""
    setup = make_setup(Config(), Scenario(), None, fast=True)
    file = library.find("rsl-abr", duration_s=_REHEARSAL_S)
    with tempfile.TemporaryDirectory() as name:
        began = time.process_time()
        Capture(make_job(file, setup, Path(name), "doctor", seed=0)).run(open_device, lambda: None)
        source = RecordingSource(Path(name))
        analyze(source, source.protocol.analysis, [0, 1])
        share = (time.process_time() - began) / _REHEARSAL_S
    text = f"capture and analysis take {share:.0%} of a core"
    return (
        Finding("ok", text)
        if share < 0.7
        else Finding("failed", f"{text}; cool the box, or use a faster one")
    )


def _clock() -> Finding:
    if clock.now().trusted:
        return Finding("ok", "set from the network, or kept by a battery")
    return Finding(
        "warning",
        "after a power cut the queue cannot tell the time, and stays silent; fit a clock module",
    )
