"""Who is recorded, and where."""

from pathlib import Path
from typing import Annotated, Any, Literal

import msgspec
from msgspec import Meta, Struct, field

from recorder import tomlfile
from recorder.audio.config import Amplifier, Audio, Box, Earphone, Inputs, Outputs, PerEar
from recorder.errors import BadInput, unknown
from recorder.protocol.norms import Hertz

NORMAL_THRESHOLD_DB = 5.0

Threshold = Annotated[float, Meta(ge=-20, le=200)]
Microvolts = Annotated[float, Meta(ge=0, le=10_000)]

BOX = Box(
    audio=Audio(device="simulator", outputs=Outputs(1, 2, 3), inputs=Inputs(1, 2, 3)),
    amplifier=Amplifier(full_scale_uv=1000),
    earphone=Earphone(
        delay_ms=0.9,
        full_scale_db_pespl=PerEar(128.0, 128.0),
        # Plausible for an insert earphone, and no substitute for a lab's own values.
        reference_db_pespl={"click": 35.5, "250": 28.0, "500": 23.5, "520": 23.5, "1000": 21.5}
        | {"1200": 23.0, "2000": 28.5, "4000": 32.5, "8000": 38.0, "chirp": 31.5, "wav": 30.0},
    ),
)
"""The box that is simulated when no configuration describes one."""


class Thresholds(Struct, frozen=True):
    left: Threshold = NORMAL_THRESHOLD_DB
    right: Threshold = NORMAL_THRESHOLD_DB


class Audiogram(Struct, frozen=True):
    """Thresholds for tones, by frequency in Hz. An ear without any has its click threshold."""

    left: dict[Hertz, Threshold] = {}
    right: dict[Hertz, Threshold] = {}


class Mishap(Struct, frozen=True, kw_only=True):
    """Something that goes wrong, to rehearse what the recorder then does."""

    kind: Literal["electrode-off", "flat", "clipping", "xrun", "unplug"]
    at_s: Annotated[float, Meta(ge=0)]
    duration_s: Annotated[float, Meta(gt=0, le=86_400)] = 0.5


class Scenario(Struct, frozen=True, kw_only=True):
    format: Annotated[int, Meta(ge=1, le=1)] = 1
    threshold_db: Thresholds = field(default_factory=Thresholds)
    tone_threshold_db: Audiogram = field(default_factory=Audiogram)
    amplitude_scale: Annotated[float, Meta(ge=0, le=20)] = 1.0
    latency_scale: Annotated[float, Meta(ge=0.7, le=1.5)] = 1.0
    central_delay_ms: Annotated[float, Meta(ge=0, le=3)] = 0.0
    reflex_uv: Microvolts = 0.0
    artefact_uv: Microvolts = 3.0
    eeg_uv: Microvolts = 0.85
    muscle_uv: Microvolts = 8.0
    muscle_share: Annotated[float, Meta(ge=0, le=0.95)] = 0.0
    mains_hz: Annotated[float, Meta(ge=45, le=65)] = 50.0
    mains_uv: Microvolts = 0.5
    broadband_uv: Microvolts = 0.0
    common_mode: Literal["connected", "dead", "noise"] = "connected"
    fault: Annotated[tuple[Mishap, ...], Meta(max_length=500)] = ()


PRESETS: dict[str, dict[str, Any]] = {
    "booth": {},
    "cafeteria": {"mains_uv": 150.0, "broadband_uv": 70.0},
    "restless": {"muscle_share": 0.4},
    "deaf": {"threshold_db": {"left": 200.0, "right": 200.0}},
}


def find(name: str) -> Scenario:
    """`name` is a preset, or a file that changes the booth or the preset named as its `base`."""
    if name in PRESETS:
        return msgspec.convert(PRESETS[name], Scenario)
    if "/" not in name and not name.lower().endswith(".toml") and not Path(name[:200]).is_file():
        raise BadInput(unknown("scenario", name, PRESETS))
    table = tomlfile.read(Path(name))
    if not table:
        raise BadInput(
            f"{name}: is empty; give at least threshold_db = {{ left = 10, right = 40 }}"
        )
    base = str(table.pop("base", "booth")).lower()
    if base not in PRESETS:
        raise BadInput(f"{name}: {unknown('base', base, PRESETS)}")
    return tomlfile.convert(PRESETS[base] | table, Scenario, name)
