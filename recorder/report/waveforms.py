"""Responses stacked over one another, each with its halves, its noise band and its waves."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import groupby

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from recorder.analysis.result import Response
from recorder.report import style
from recorder.report.document import Plot
from recorder.report.series import Series, level
from recorder.report.style import WIDTH_IN, Canvas
from recorder.signals import Floats
from recorder.storage.remarks import Marker

_DENSE_ROWS, _MOST_ROWS = 8, 20
_TOP_IN, _BOTTOM_IN, _NOTE_IN = 0.26, 0.44, 0.8
_BAND_POINTS = 700


@dataclass(frozen=True)
class Panel:
    series: Series
    title: str
    markers: Sequence[Marker] = ()
    counted: str = "sweep"
    """What a response's count counts. Only sweeps come with a verdict."""


def stacks(panels: Sequence[Panel]) -> Iterator[Plot]:
    """Series of levels go two abreast. Panels of one window share a scale."""
    shown = [part for panel in panels for part in _fitted(panel)]
    for (abreast, _), group in groupby(shown, lambda p: (p.series.over_level, p.series.span_ms)):
        alike = list(group)
        spacing_uv, step = _spacing_uv([panel.series for panel in alike]), 1 + abreast
        for row in (alike[first : first + step] for first in range(0, len(alike), step)):
            rows = 1 + max(map(max, _places(row)))
            roomiest_in = 1.25 if rows <= 2 else 0.7 if len(alike) <= 2 else 0.5
            row_in = max(0.3, min(roomiest_in, 4.2 / rows))
            height_in = _TOP_IN + (rows - 1 + 2 * _margin(rows)) * row_in + _BOTTOM_IN
            columns = min(step, len(alike))
            draw = partial(_draw_row, row, columns, spacing_uv, height_in)
            yield Plot(f"Waveforms: {'; '.join(panel.title for panel in row)}", height_in, draw)


def _places(panels: Sequence[Panel]) -> list[list[int]]:
    """Each response's row. Side by side, equal levels share one, as far as there is room."""
    own = [[level(one) or 0 for one in panel.series.responses] for panel in panels]
    shared = sorted({level_db for levels in own for level_db in levels}, reverse=True)
    if panels[0].series.over_level and len(shared) <= _MOST_ROWS:
        return [[shared.index(level_db) for level_db in levels] for levels in own]
    return [list(range(len(levels))) for levels in own]


def _margin(rows: int) -> float:
    """Above and below the traces, in rows. In a dense stack they are taller than a row."""
    return 0.72 if rows <= _DENSE_ROWS else 1.5


def _fitted(panel: Panel) -> Iterator[Panel]:
    """A fine grid of levels is thinned, since the map has them all. Other stacks are split."""
    series, count = panel.series, len(panel.series.responses)
    step = math.ceil(count / _MOST_ROWS)
    if step > 1 and series.over_level and series.responses[0].bin:
        parts = [series.responses[::step]]
        title = f"{panel.title} (one level in {step})".strip()
    else:
        size, title = math.ceil(count / step), panel.title
        parts = [series.responses[first : first + size] for first in range(0, count, size)]
    for part in parts:
        yield replace(panel, series=replace(series, responses=part), title=title)


def _spacing_uv(group: list[Series]) -> float:
    """Set by the responses, not by the earphone's artefact or by a level that had few sweeps."""
    sizes, counts = [], []
    for series in group:
        for response in series.responses:
            ms, uv = np.array(response.latency_ms), np.array(response.uv)
            seen = uv[(ms >= response.measure_ms[0]) & (ms <= series.span_ms[1])]
            sizes.append(float(np.ptp(seen if len(seen) else uv)))
            counts.append(math.inf if response.verdict == "present" else response.count)
    enough = 0.5 * float(np.median([r.count for series in group for r in series.responses]))
    largest = max(size for size, count in zip(sizes, counts, strict=True) if count >= enough)
    rows = max(len(series.responses) for series in group)
    # Noise alone must look flat, as it would beside a response.
    return max(0.3, largest) * (1.25 if rows <= 4 else 1.0 if rows <= _DENSE_ROWS else 0.6)


def _draw_row(
    panels: list[Panel], columns: int, spacing_uv: float, height_in: float, canvas: Canvas
) -> None:
    places = _places(panels)
    rows = 1 + max(map(max, places))
    for index, panel in enumerate(panels):
        names = [panel.series.name(response) for response in panel.series.responses]
        left_in = min(1.6, 0.14 + max(style.width_in(name, 7.5) for name in names))
        x_in, width_in = index * WIDTH_IN / columns + left_in, WIDTH_IN / columns - left_in
        axes = canvas.axes(x_in, _TOP_IN, width_in - _NOTE_IN, height_in - _TOP_IN - _BOTTOM_IN)
        axes.set_ylim(-(rows - 1 + _margin(rows)) * spacing_uv, _margin(rows) * spacing_uv)
        baselines_uv = [-spacing_uv * place for place in places[index]]
        axes.set_yticks(baselines_uv, names)
        _draw_panel(axes, panel, baselines_uv)
        _scale_bar(axes, spacing_uv)


def _draw_panel(axes: Axes, panel: Panel, baselines_uv: list[float]) -> None:
    series = panel.series
    if series.logarithmic:
        style.logarithmic(axes)
    else:
        axes.xaxis.set_major_locator(MaxNLocator("auto", steps=[1, 2, 5, 10]))
    axes.set(xlim=series.span_ms, xlabel="Latency (ms)")
    axes.set_title(panel.title, color=series.colour())
    axes.spines["left"].set_visible(False)
    axes.tick_params(left=False)
    axes.grid()
    for response, baseline_uv in zip(series.responses, baselines_uv, strict=True):
        _draw_trace(axes, series, response, baseline_uv)
        _mark_waves(axes, response, baseline_uv, panel.markers)
        if not series.until_ms:  # the verdict and the noise are those of the whole window
            _note(axes, response, baseline_uv, panel.counted)


def _draw_trace(axes: Axes, series: Series, response: Response, baseline_uv: float) -> None:
    ms, colour = np.array(response.latency_ms), series.colour(response)
    start_ms, end_ms = series.span_ms
    seen = np.flatnonzero((ms >= start_ms) & (ms <= end_ms))
    uv: Floats = baseline_uv + np.array(response.uv)
    if response.noise_band_uv and len(seen):
        spread = np.geomspace if series.logarithmic else np.linspace
        at = np.unique(ms.searchsorted(spread(ms[seen[0]], ms[seen[-1]], _BAND_POINTS))).clip(
            max=seen[-1]
        )
        band_uv = 2 * np.array(response.noise_band_uv)[at]
        axes.fill_between(
            ms[at], uv[at] - band_uv, uv[at] + band_uv, color=colour, alpha=0.14, lw=0
        )
    for half in filter(None, response.halves_uv):
        axes.plot(ms[seen], baseline_uv + np.array(half)[seen], color=colour, alpha=0.5, lw=0.4)
    axes.plot(ms[seen], uv[seen], color=colour, lw=1.1)


def _mark_waves(
    axes: Axes, response: Response, baseline_uv: float, markers: Sequence[Marker]
) -> None:
    def at(latency_ms: float) -> tuple[float, float]:
        return latency_ms, baseline_uv + float(
            np.interp(latency_ms, response.latency_ms, response.uv)
        )

    def label(text: str, latency_ms: float, way: int, colour: str) -> None:
        axes.annotate(
            style.drawable(text),
            at(latency_ms),
            (0, 5.5 * way),
            textcoords="offset points",
            ha="center",
            va="bottom" if way > 0 else "top",
            size=6.5,
            color=colour,
            path_effects=style.HALO,
        )

    start_ms, end_ms = axes.get_xlim()
    for wave, peak in response.peaks.items():
        if not start_ms <= peak.latency_ms <= end_ms:
            continue
        way = -1 if peak.amplitude_uv < 0 else 1
        axes.plot(
            *at(peak.latency_ms), marker=2 if way > 0 else 3, ms=4.5, mew=0.7, color=style.INK
        )
        label(wave, peak.latency_ms, way, style.INK)
    for marker in markers:
        if marker.labels == response.labels and marker.latency_ms is not None:
            axes.plot(*at(marker.latency_ms), "D", ms=3.5, mfc="white", mec=style.ALERT, mew=0.9)
            automatic = response.peaks.get(marker.wave)
            way = 1 if automatic and automatic.amplitude_uv < 0 else -1
            label(
                "".join(filter(str.isprintable, marker.wave[:20])),
                marker.latency_ms,
                way,
                style.ALERT,
            )


def _note(axes: Axes, response: Response, baseline_uv: float, counted: str) -> None:
    detail = "" if response.noise_uv is None else f"noise {1000 * response.noise_uv:,.0f} nV"
    if response.spectrum:  # the verdict is that of the first line, whatever else the trace shows
        detail = f"at {response.spectrum[0].frequency_hz:.4g} Hz"
    lines = [(response.verdict, 4, response.verdict == "present"), (detail, -4, False)]
    if counted != "sweep":
        lines = [(f"{response.count:,} {counted}{'s' * (response.count != 1)}", 0, False)]
    for text, rise_pt, bold in lines:
        axes.annotate(
            text,
            (1, baseline_uv),
            (5, rise_pt),
            xycoords=("axes fraction", "data"),
            textcoords="offset points",
            va="center",
            size=6.3,
            color=style.INK if bold else style.FAINT,
            weight="bold" if bold else "normal",
        )


def _scale_bar(axes: Axes, spacing_uv: float) -> None:
    decade = 10 ** math.floor(math.log10(0.4 * spacing_uv))
    bar_uv = decade * max(step for step in (1, 2, 5) if step * decade <= 0.4001 * spacing_uv)
    foot_uv, across = axes.get_ylim()[0], axes.get_yaxis_transform()
    axes.plot(
        [1.025] * 2,
        [foot_uv, foot_uv + bar_uv],
        color=style.INK,
        lw=1.4,
        transform=across,
        clip_on=False,
        solid_capstyle="butt",
    )
    axes.annotate(
        f"{bar_uv:g} µV",
        (1.025, foot_uv + bar_uv / 2),
        (4, 0),
        xycoords=across,
        textcoords="offset points",
        va="center",
        size=7,
    )
