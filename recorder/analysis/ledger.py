"""A record of which sweeps went into the sums, so that a model can be sent the same way."""

import tempfile
import weakref
from collections.abc import Iterator

import numpy as np

from recorder.dsp.sums import Nearby, Sweeps
from recorder.signals import Floats

_IN_MEMORY_BYTES = 1 << 20


class Ledger:
    """It spills to a temporary file, which keeps memory flat over a night."""

    def __init__(self) -> None:
        self._file = tempfile.SpooledTemporaryFile(_IN_MEMORY_BYTES)  # noqa: SIM115
        weakref.finalize(self, self._file.close)
        self.size = 0

    def add(self, sweeps: Sweeps, weights: Floats, nearby: Nearby) -> None:
        parts = [
            np.array([len(weights), len(nearby.start)]),
            *sweeps,
            weights.view(np.int64),
            *nearby,
        ]
        self._file.seek(self.size)
        self.size += self._file.write(np.concatenate(parts, dtype=np.int64).tobytes())

    def replay(self, since: int = 0) -> Iterator[tuple[Sweeps, Floats, Nearby]]:
        """`since` is an earlier `size`."""
        self._file.seek(since)
        while head := self._file.read(16):
            count, near = np.frombuffer(head, np.int64).tolist()
            body = np.frombuffer(self._file.read(8 * (6 * count + 2 * near)), np.int64)
            *sweeps, weights = body[: 6 * count].reshape(6, -1)
            yield Sweeps(*sweeps), weights.view(float), Nearby(*body[6 * count :].reshape(2, -1))
