"""Reading a recording, whether it is finished, still growing, or was cut short."""

import fcntl
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

import msgspec
import numpy as np

from recorder.errors import BadInput
from recorder.signals import Block, Gap
from recorder.storage import events
from recorder.storage import format as files
from recorder.storage.format import Commit, End, Header

_ENTRY: msgspec.json.Decoder[Commit | End] = msgspec.json.Decoder(Commit | End)
_SAMPLE_BYTES = np.dtype(files.SAMPLE_TYPE).itemsize


class _Version(msgspec.Struct):
    format: int


def read_header(folder: Path) -> Header:
    path = folder / files.HEADER
    if not path.is_file():
        raise BadInput(f"{folder}: not a recording, since it has no {files.HEADER}")
    data = path.read_bytes()
    try:
        version = msgspec.json.decode(data, type=_Version).format
        if version > files.FORMAT:
            raise BadInput(f"{path}: format {version} needs a newer release of aep-recorder")
        return msgspec.json.decode(data, type=Header)
    except (msgspec.DecodeError, UnicodeDecodeError) as error:
        raise BadInput(f"{path}: damaged: {error}") from None


def stored_seconds(folder: Path, header: Header) -> float:
    size = (folder / files.SAMPLES).stat().st_size
    return size / _SAMPLE_BYTES / len(header.channels) / header.sample_rate_hz


class Reader:
    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.header = read_header(folder)
        with (folder / files.EVENTS).open("rb") as file:
            heading = file.readline()
        self.columns = heading.decode(errors="replace").rstrip("\n").split("\t")[2:]
        self.end_reason: str | None = None
        self.cut_short = False
        """Whether a file ends before the journal says it should."""
        self._samples = 0
        self._event_bytes = len(heading)
        self._journal_bytes = 0

    @property
    def growing(self) -> bool:
        """Whether a living process is still writing to it."""
        with (self.folder / files.JOURNAL).open("rb") as journal:
            try:
                fcntl.flock(journal, fcntl.LOCK_SH | fcntl.LOCK_NB)
            except BlockingIOError:
                return True
        return False

    def blocks(self) -> Iterator[Block]:
        """What has been committed and not yet read. Call again for more."""
        with (
            (self.folder / files.JOURNAL).open("rb") as journal,
            (self.folder / files.SAMPLES).open("rb") as samples,
            (self.folder / files.EVENTS).open("rb") as rows,
        ):
            journal.seek(self._journal_bytes)
            while not self.cut_short and (line := journal.readline()).endswith(b"\n"):
                self._journal_bytes += len(line)
                try:
                    entry = _ENTRY.decode(line)
                except (msgspec.DecodeError, UnicodeDecodeError):
                    continue  # the next commit then fails its checks, and covers this one's data
                if isinstance(entry, End):
                    self.end_reason = entry.reason
                elif entry.samples >= self._samples and entry.event_bytes >= self._event_bytes:
                    yield self._read(entry, samples, rows)

    def _read(self, commit: Commit, samples: BinaryIO, rows: BinaryIO) -> Block:
        channels = len(self.header.channels)
        width = channels * _SAMPLE_BYTES
        start = self._samples
        samples.seek(start * width)
        rows.seek(self._event_bytes)
        data = samples.read((commit.samples - start) * width)
        text = rows.read(commit.event_bytes - self._event_bytes)
        count = len(data) // width
        self._samples += count
        self._event_bytes += len(text)
        self.cut_short = (self._samples, self._event_bytes) != (commit.samples, commit.event_bytes)
        if (zlib.crc32(data), zlib.crc32(text)) != (commit.samples_crc32, commit.events_crc32):
            return Block(np.zeros((count, channels)), (), [Gap(start, start + count, "damaged")])
        uv = np.frombuffer(data, files.SAMPLE_TYPE).reshape(count, channels)
        return Block(uv, events.decode(text, self.columns), commit.gaps)
