"""Events as tab-separated text."""

from collections.abc import Iterable, Sequence
from functools import lru_cache

from recorder.signals import Event, Label, tidy
from recorder.storage.format import MISSING


def heading(columns: Sequence[str]) -> bytes:
    return ("\t".join(["onset", "sample", *columns]) + "\n").encode()


def encode(events: Iterable[Event], columns: Sequence[str], rate_hz: float) -> bytes:
    rows = (
        [f"{sample / rate_hz:.9f}", str(sample), *(_text(labels.get(name)) for name in columns)]
        for sample, labels in events
    )
    return "".join("\t".join(row) + "\n" for row in rows).encode()


def decode(data: bytes, columns: Sequence[str]) -> list[Event]:
    rows = (line.split("\t") for line in data.decode().splitlines())
    return [
        Event(int(sample), dict(zip(columns, map(_label, cells), strict=True)))
        for _, sample, *cells in rows
    ]


def _text(label: Label) -> str:
    return MISSING if label is None else str(label)


@lru_cache(maxsize=1024)
def _label(text: str) -> Label:
    try:
        return tidy(float(text))
    except ValueError:
        return None if text == MISSING else text
