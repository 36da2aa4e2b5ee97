"""A signal file and its events as a source for analysis."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

from recorder.analysis.categories import Bins
from recorder.analysis.source import bins_of
from recorder.errors import BadInput
from recorder.exchange.event_table import EventTable
from recorder.signals import Block, Floats, Gap, Label

BLOCK_SAMPLES = 1 << 16
Trigger = tuple[float, Label]
"""Its onset in seconds, and its code."""


@dataclass(frozen=True, kw_only=True)
class SignalFile:
    rate_hz: float
    channels: Sequence[str]
    samples: int
    read: Callable[[list[int]], Iterator[Floats]]
    """These channels from the start, piece by piece, as (samples, channels) in µV."""
    triggers: Callable[[], list[Trigger]] = list
    gaps: Sequence[Gap] = ()


class FileSource:
    timing = "assumed"

    def __init__(self, signal: SignalFile, events: EventTable, columns: Sequence[str]) -> None:
        self._signal, self._events = signal, events
        self.rate_hz, self.channels, self.columns = signal.rate_hz, signal.channels, columns
        onsets_s, length_s = events.onsets_s, signal.samples / signal.rate_hz
        self._outside = int(((onsets_s < 0) | (onsets_s >= length_s)).sum())
        if len(onsets_s) and self._outside > 0.9 * len(onsets_s):
            raise BadInput(
                f"the onsets run from {onsets_s[0]:g} to {onsets_s[-1]:g} s, and the signal lasts "
                f"{length_s:g} s; onset must be in seconds from the signal's start"
            )

    def blocks(self, channels: list[int]) -> Iterator[Block]:
        events = self._events.events(self.rate_hz)
        waiting, end = next(events, None), 0
        for uv in self._signal.read(channels):
            end += len(uv)
            due = []
            while waiting and waiting.sample < end:
                due.append(waiting)
                waiting = next(events, None)
            yield Block(uv, due, [g for g in self._signal.gaps if end - len(uv) <= g.start < end])

    def bins(self, columns: Sequence[str], count: int) -> Bins:
        return bins_of({column: self._events.numbers(column) for column in columns}, count)

    def warnings(self) -> list[str]:
        return [f"{self._outside} events lie outside the signal"] if self._outside else []
