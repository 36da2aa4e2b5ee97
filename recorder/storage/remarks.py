"""What people add to a recording afterwards: notes, and wave markers moved by hand.

They are appended to a file of their own, so that the automatic result is never touched.
"""

import os
from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path

import msgspec
from msgspec import Struct, field

from recorder.signals import Labels
from recorder.storage.format import REMARKS


class _Remark(Struct, frozen=True, kw_only=True):
    format: int = 1
    time: str = field(default_factory=lambda: datetime.now(UTC).isoformat(timespec="seconds"))


class Note(_Remark, frozen=True, kw_only=True, tag="note"):
    text: str


class Marker(_Remark, frozen=True, kw_only=True, tag="marker"):
    labels: Labels
    """Those of the response that it is on."""
    wave: str
    latency_ms: float | None
    """None withdraws the marker."""


class Remarks(Struct, frozen=True):
    notes: list[Note]
    markers: list[Marker]
    """The newest for each wave of each response."""


_LINE: msgspec.json.Decoder[Note | Marker] = msgspec.json.Decoder(Note | Marker)


def add(folder: Path, remark: Note | Marker) -> None:
    with (folder / REMARKS).open("ab+") as file:
        file.seek(max(0, file.tell() - 1))
        torn = file.read(1) not in (b"", b"\n")
        file.write(b"\n" * torn + msgspec.json.encode(remark) + b"\n")
        file.flush()
        os.fsync(file.fileno())


def load(folder: Path) -> Remarks:
    notes, markers = [], {}
    path = folder / REMARKS
    for line in path.read_bytes().splitlines() if path.exists() else ():
        with suppress(msgspec.DecodeError, UnicodeDecodeError):  # torn by a power cut
            remark = _LINE.decode(line)
            if isinstance(remark, Note):
                notes.append(remark)
            else:
                markers[frozenset(remark.labels.items()), remark.wave] = remark
    return Remarks(notes, [one for one in markers.values() if one.latency_ms is not None])
