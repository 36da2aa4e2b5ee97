"""What a report is made of, whichever format it is written in. All text is plain text."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from recorder.report.style import Canvas


@dataclass(frozen=True)
class Heading:
    text: str


@dataclass(frozen=True)
class Paragraph:
    text: str
    kind: str = "body"
    """Or `caption`, or `warning`."""


@dataclass(frozen=True)
class Facts:
    """Names and values, in two columns."""

    pairs: Sequence[tuple[str, str]]


@dataclass(frozen=True)
class Table:
    headings: Sequence[str]
    """One that starts with > is a column of numbers."""
    rows: Sequence[Sequence[str]]

    @property
    def titles(self) -> list[str]:
        return [heading.removeprefix(">") for heading in self.headings]

    @property
    def numeric(self) -> list[bool]:
        return [heading.startswith(">") for heading in self.headings]

    def without_empty_columns(self) -> "Table":
        kept = [k for k in range(len(self.headings)) if any(row[k] for row in self.rows)]
        return Table(
            [self.headings[k] for k in kept], [[row[k] for k in kept] for row in self.rows]
        )


@dataclass(frozen=True)
class Plot:
    description: str
    """For those who cannot see it."""
    height_in: float
    draw: Callable[[Canvas], None]


Block = Heading | Paragraph | Facts | Table | Plot


@dataclass(frozen=True)
class Document:
    title: str
    footer: str
    banner: str | None
    """What no reader of any page may miss."""
    blocks: Sequence[Block]


def printable(text: str) -> str:
    return "".join(x if x.isprintable() or x == "\n" else " " for x in text)
