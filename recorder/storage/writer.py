"""Making a recording. Files are created exclusively and only ever appended to."""

import fcntl
import os
import time
import zlib
from collections.abc import Callable, Sequence
from pathlib import Path

import msgspec

from recorder.errors import Refused
from recorder.signals import Block
from recorder.storage import events
from recorder.storage import format as files
from recorder.storage.format import Commit, End, Header

_SYNC_EVERY_S = 0.3


def require_no_recording(folder: Path, names: Sequence[str] = files.FILES) -> None:
    if folder.exists() and not folder.is_dir():
        raise Refused(f"{folder}: not a folder")
    for name in names:
        if (folder / name).exists():
            raise Refused(
                f"{folder} already holds {name}, and a recording is never overwritten; "
                "choose another folder"
            )


def replace_file(path: Path, data: bytes) -> None:
    """Write a derived file so that a reader finds either the old one or the whole new one."""
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_name(f".{path.name}.{os.getpid()}")
    try:
        with partial.open("wb") as file:
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


class Writer:
    def __init__(
        self,
        folder: Path,
        header: Header,
        protocol_text: str,
        columns: Sequence[str],
        wall_clock: Callable[[], float] = time.time,
    ) -> None:
        require_no_recording(folder)
        folder.mkdir(parents=True, exist_ok=True)
        self._header, self._columns, self._wall_clock = header, columns, wall_clock
        self._journal, self._samples, self._events = (
            os.open(folder / name, os.O_WRONLY | os.O_CREAT | os.O_EXCL | os.O_APPEND, 0o644)
            for name in (files.JOURNAL, files.SAMPLES, files.EVENTS)
        )
        # The lock tells readers that more may come. It ends with this process, however that ends.
        fcntl.flock(self._journal, fcntl.LOCK_EX)
        self.samples = 0
        self._event_bytes = _write(self._events, events.heading(columns))
        replace_file(folder / files.PROTOCOL, protocol_text.encode())
        # The header comes last: once it is there, the folder is a recording.
        replace_file(folder / files.HEADER, msgspec.json.format(msgspec.json.encode(header)))
        self._sync()
        for directory in (folder, folder.parent):
            descriptor = os.open(directory, os.O_RDONLY)
            os.fsync(descriptor)
            os.close(descriptor)

    def append(self, blocks: Sequence[Block], round_trip_ms: float | None = None) -> None:
        if not blocks:
            return
        samples = b"".join(block.uv.astype(files.SAMPLE_TYPE).tobytes() for block in blocks)
        played = [event for block in blocks for event in block.events]
        rows = events.encode(played, self._columns, self._header.sample_rate_hz)
        _write(self._samples, samples)
        self.samples += sum(len(block.uv) for block in blocks)
        self._event_bytes += _write(self._events, rows)
        gaps = tuple(gap for block in blocks for gap in block.gaps)
        checks = zlib.crc32(samples), zlib.crc32(rows)
        now = round(self._wall_clock(), 3)
        self._note(Commit(self.samples, self._event_bytes, *checks, now, round_trip_ms, gaps))
        if time.monotonic() - self._synced >= _SYNC_EVERY_S:
            self._sync()

    def close(self, reason: str) -> None:
        try:
            self._note(End(reason))
            self._sync()
        finally:
            for descriptor in (self._samples, self._events, self._journal):
                os.close(descriptor)

    def _note(self, entry: Commit | End) -> None:
        _write(self._journal, msgspec.json.encode(entry) + b"\n")

    def _sync(self) -> None:
        self._synced = time.monotonic()
        for descriptor in (self._samples, self._events, self._journal):
            os.fdatasync(descriptor)


def _write(descriptor: int, data: bytes) -> int:
    rest = memoryview(data)
    while rest:
        rest = rest[os.write(descriptor, rest) :]
    return len(data)
