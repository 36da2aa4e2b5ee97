"""Everything that crosses the ZeroMQ sockets. docs/wire.md describes it for other programs."""

from typing import Annotated, Literal

from msgspec import Meta, Struct

from recorder.analysis.result import Result
from recorder.protocol.schema import Duration

MAX_COMMAND_BYTES = 128 * 1024
MAX_SEED = 2**32 - 1

State = Literal["idle", "recording", "paused", "fault"]
Name = Annotated[str, Meta(min_length=1, max_length=200)]


class Start(Struct, frozen=True, kw_only=True, omit_defaults=True):
    protocol: Name | None = None
    protocol_toml: str | None = None
    subject: str | None = None
    duration_s: Duration | None = None
    seed: Annotated[int, Meta(ge=0, le=MAX_SEED)] | None = None

    def __post_init__(self) -> None:
        if self.protocol is None and self.protocol_toml is None:
            raise ValueError("give protocol, a name, or protocol_toml, the text of a protocol file")


class GetResult(Struct, frozen=True):
    recording: Name | None = None


class Plain(Struct, frozen=True):
    """A command without arguments."""


class Status(Struct, frozen=True, kw_only=True):
    state: State
    simulated: bool
    recording: str | None = None
    """The running recording, or else the last one."""
    protocol: str | None = None
    elapsed_s: float = 0.0
    duration_s: float | None = None
    round_trip_ms: float | None = None
    error: str | None = None


class Quality(Struct, frozen=True, kw_only=True):
    recording: str
    time_s: float
    raw_uv: float
    cleaned_uv: float
    removed_db: float


class Eeg(Struct, frozen=True, kw_only=True):
    recording: str
    time_s: float
    rate_hz: float
    raw_uv: list[float]
    uv: list[float]


class LiveResult(Result, frozen=True, kw_only=True):
    recording: str
    final: bool


class FaultReport(Struct, frozen=True, kw_only=True):
    recording: str | None
    error: str


class ProtocolInfo(Struct, frozen=True, kw_only=True):
    name: str
    title: str = ""
    duration_s: float | None = None
    error: str | None = None


class RecordingInfo(Struct, frozen=True, kw_only=True):
    id: str
    started: str
    protocol: str
    subject: str | None
    duration_s: float
    simulated: bool


Published = Status | Quality | Eeg | LiveResult | FaultReport
TOPICS: dict[str, type[Published]] = {
    "status": Status,
    "quality": Quality,
    "eeg": Eeg,
    "result": LiveResult,
    "fault": FaultReport,
}
