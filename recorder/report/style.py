"""The look that all figures share."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache
from typing import Any

import matplotlib.style
from matplotlib import font_manager
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ft2font import FT2Font
from matplotlib.patheffects import AbstractPathEffect, withStroke
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

from recorder.signals import Label

WIDTH_IN = 7.1
INK, FAINT, RULE, SHADE, ALERT = "#1c2330", "#626b7a", "#dde1e7", "#eef0f3", "#9a4a00"
BANNER = "#ffe9b8"
DERIVED = "#0b6b57"
HALO: list[AbstractPathEffect] = [withStroke(linewidth=1.8, foreground="white")]
_EARS: dict[Label, str] = {"right": "#c0212f", "left": "#1a56b8", "both": "#63359c"}
_RC: dict[str, Any] = {
    "text.parse_math": False,
    "text.hinting": "none",  # or a line's width would depend on the resolution
    "font.family": "DejaVu Sans",
    "font.size": 7.5,
    "text.color": INK,
    "axes.titlesize": 8.5,
    "axes.titleweight": "bold",
    "axes.titlelocation": "left",
    "axes.labelcolor": INK,
    "axes.edgecolor": FAINT,
    "axes.linewidth": 0.6,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.axisbelow": True,
    "axes.formatter.useoffset": False,
    "xtick.color": FAINT,
    "ytick.color": FAINT,
    "xtick.labelcolor": INK,
    "ytick.labelcolor": INK,
    "xtick.major.width": 0.6,
    "ytick.major.width": 0.6,
    "grid.color": RULE,
    "grid.linewidth": 0.5,
    "legend.frameon": False,
    "legend.fontsize": 7,
    "pdf.fonttype": 42,  # text that can be searched and copied
}


@contextmanager
def styled() -> Iterator[None]:
    with matplotlib.style.context(["default", _RC]):
        yield


@dataclass(frozen=True)
class Canvas:
    """A strip of a figure, WIDTH_IN wide. Places are in inches from its top left."""

    figure: Figure
    left_in: float = 0
    top_in: float = 0

    def point(self, x_in: float, y_in: float) -> tuple[float, float]:
        width_in, height_in = self.figure.get_size_inches()
        return (self.left_in + x_in) / width_in, 1 - (self.top_in + y_in) / height_in

    def box(
        self, x: float, y: float, width: float, height: float
    ) -> tuple[float, float, float, float]:
        (left, bottom), (right, top) = self.point(x, y + height), self.point(x + width, y)
        return left, bottom, right - left, top - bottom

    def axes(self, x_in: float, y_in: float, width_in: float, height_in: float) -> Axes:
        return self.figure.add_axes(self.box(x_in, y_in, width_in, height_in))


def ear_colour(ear: Label) -> str:
    return _EARS.get(ear, INK)


def logarithmic(axes: Axes) -> None:
    axes.set_xscale("log")
    axes.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    axes.xaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    axes.xaxis.set_minor_formatter(NullFormatter())


@cache
def _font(bold: bool) -> FT2Font:
    wanted = font_manager.FontProperties(
        family=["DejaVu Sans"], weight="bold" if bold else "normal"
    )
    return FT2Font(font_manager.findfont(wanted))


@cache
def _advance_em(letter: str, bold: bool) -> float:
    font = _font(bold)
    font.set_size(100, 72)
    return font.load_char(ord(letter)).linearHoriAdvance / 65536 / 100


def drawable(text: str) -> str:
    """A letter that the font lacks is spelt out, since two codes must not both become boxes."""
    return "".join(
        x if x == "\n" or all(_font(bold).get_char_index(ord(x)) for bold in (False, True))
        else f"<U+{ord(x):04X}>"
        for x in text
    )  # fmt: skip


def width_in(text: str, size_pt: float, *, bold: bool = False) -> float:
    lines = drawable(text).split("\n")
    return max(sum(_advance_em(x, bold) for x in line) for line in lines) * size_pt / 72
