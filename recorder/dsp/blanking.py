"""Bridging the stimulus artefact with a straight line, before a filter can spread it."""

from collections import deque
from collections.abc import Iterable

import numpy as np

from recorder.signals import Floats


class Bridger:
    """Holds back just enough samples to have both ends of every bridge."""

    def __init__(self, blank: range, channels: int) -> None:
        self._blank = blank
        self.delay = max(0, blank.stop) + max(0, -blank.start) + 2
        self._held: Floats = np.zeros((0, channels))
        self._start = 0
        self._onsets: deque[int] = deque()

    def push(self, samples: Floats, onsets: Iterable[int], *, last: bool = False) -> Floats:
        self._onsets.extend(onsets)
        held = np.concatenate([self._held, samples])
        while self._onsets and len(held):
            before = self._onsets[0] + self._blank.start - 1 - self._start
            after = self._onsets[0] + self._blank.stop - self._start
            if after >= len(held) and not last:
                break
            self._onsets.popleft()
            if after >= 0 and before < len(held) and (before >= 0 or after < len(held)):
                ends = (
                    held[after if before < 0 else before],
                    held[before if after >= len(held) else after],
                )
                line = np.linspace(*ends, after - before + 1)
                held[max(0, before) : after + 1] = line[max(0, -before) : len(held) - before]
        ready = len(held) if last else max(0, len(held) - self.delay)
        self._held, self._start = held[ready:], self._start + ready
        return held[:ready]
