"""What analysis gives: result.json, and the `result` message."""

from pathlib import Path

import msgspec
from msgspec import Struct

from recorder.errors import BadInput
from recorder.signals import Labels
from recorder.storage.format import RESULT
from recorder.storage.writer import replace_file


class Response(Struct, frozen=True, kw_only=True):
    labels: Labels
    bin: tuple[float, float] | None = None
    """The edges of the bin whose centre is in `labels`."""
    count: int
    coefficients: list[float]
    latency_ms: list[float]
    uv: list[float]
    halves_uv: tuple[list[float], list[float]]
    """Empty while a half has too few sweeps."""
    noise_uv: float | None = None
    snr_db: float | None = None


class TimeGap(Struct, frozen=True):
    onset: float
    duration: float
    cause: str


class Result(Struct, frozen=True, kw_only=True):
    format: int = 1
    duration_s: float
    timing: str
    condition_number: float | None
    responses: list[Response]
    gaps: list[TimeGap]
    warnings: list[str]


def save(result: Result, folder: Path) -> Path:
    replace_file(folder / RESULT, msgspec.json.encode(result))
    return folder / RESULT


def load(folder: Path) -> Result:
    try:
        return msgspec.json.decode((folder / RESULT).read_bytes(), type=Result)
    except (msgspec.DecodeError, UnicodeDecodeError) as error:
        raise BadInput(f"{folder / RESULT}: damaged: {error}") from None


def describe(labels: Labels) -> str:
    """A response's name for people."""
    units = {"level_db": "{} dB", "frequency_hz": "{} Hz", "itd_us": "ITD {} µs"}
    parts = [
        str(value) if isinstance(value, str)
        else units[name].format(value) if name in units
        else f"{name} {value}"
        for name, value in labels.items()
        if value is not None
    ]  # fmt: skip
    return ", ".join(parts) or ("other events" if labels else "all events")
