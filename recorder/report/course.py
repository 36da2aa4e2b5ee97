"""Figures over the time of a recording: its slices, and its gaps."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from functools import partial

import matplotlib
import numpy as np

from recorder.analysis.result import Response, Slice, TimeGap
from recorder.report import style
from recorder.report.document import Plot
from recorder.report.series import named
from recorder.report.style import Canvas
from recorder.signals import PAUSE

_MOST_NAMED = 12


def slices(parts: Sequence[Slice]) -> Plot:
    return Plot("Each response from slice to slice", 3.9, partial(_draw_slices, parts))


def _draw_slices(parts: Sequence[Slice], canvas: Canvas) -> None:
    courses: defaultdict[str, dict[int, Response]] = defaultdict(dict)
    for index, part in enumerate(parts):
        for response in part.responses:
            courses[named(response.labels)][index] = response
    minutes = [(part.onset + part.duration_s / 2) / 60 for part in parts]
    panels = [canvas.axes(0.6, 0.1 + 1.15 * row, 4.9, 1.03) for row in range(3)]
    colours = matplotlib.colormaps["viridis"](np.linspace(0, 0.85, len(courses)))
    for (name, course), colour in zip(courses.items(), colours, strict=True):
        found = Counter(wave for one in course.values() for wave in one.peaks)
        wave = max(found, key=lambda wave: (wave == "V", found[wave]), default="")
        values = np.full((3, len(parts)), np.nan)
        for index, response in course.items():
            if peak := response.peaks.get(wave):
                values[:2, index] = peak.latency_ms, peak.amplitude_uv
            if response.noise_uv is not None:
                values[2, index] = 1000 * response.noise_uv
        label = style.drawable(f"{name}, wave {wave}" if wave else name)
        for axes, row in zip(panels, values, strict=True):
            axes.plot(minutes, row, "o-", ms=3, lw=0.9, color=colour, label=label)
    for axes, name in zip(panels, ("Latency (ms)", "Amplitude (µV)", "Noise (nV)"), strict=True):
        axes.set(ylabel=name, xlim=(0, max(0.01, 2 * minutes[-1] - parts[-1].onset / 60)))
        axes.tick_params(labelbottom=axes is panels[-1])
        axes.grid()
    panels[-1].set(xlabel="Time (min)", ylim=(0, 1.1 * panels[-1].get_ylim()[1]))
    if 0 < len(courses) <= _MOST_NAMED:
        panels[0].legend(loc="upper left", bbox_to_anchor=(1.01, 1.05))


def timeline(gaps: Sequence[TimeGap], length_s: float) -> Plot:
    return Plot("Where the gaps lie", 0.72, partial(_draw_timeline, gaps, length_s))


def _draw_timeline(gaps: Sequence[TimeGap], length_s: float, canvas: Canvas) -> None:
    axes = canvas.axes(0.1, 0.06, 6.9, 0.2)
    for colour, paused in ((style.FAINT, True), (style.ALERT, False)):
        spans = [(g.onset / 60, g.duration / 60) for g in gaps if (g.cause == PAUSE) == paused]
        axes.broken_barh(spans, (0, 1), color=colour, lw=0.7)  # the edge keeps a short gap visible
    axes.set(xlim=(0, max(1, length_s) / 60), ylim=(0, 1), yticks=[], xlabel="Time (min)")
    axes.set_facecolor(style.SHADE)
    axes.spines["left"].set_visible(False)
