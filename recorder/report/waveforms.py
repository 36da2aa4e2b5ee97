"""Responses as a figure."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from recorder.analysis.result import Result, describe

_INK, _HALF, _FAINT = "#b3202c", "#e3a3a8", "#6b7280"


def compare(results: Mapping[str, Result], title: str, until_ms: float, path: Path) -> None:
    """One panel per result, all to one scale, with the responses stacked over their halves."""
    figure = Figure(figsize=(4.6 * len(results), 5.2), dpi=130, layout="constrained")
    figure.suptitle(title, fontweight="bold")
    panels = figure.subplots(1, len(results), sharey=True, squeeze=False)[0]
    spacing_uv = 1.15 * max(
        np.ptp(np.array(response.uv)[np.array(response.latency_ms) <= until_ms])
        for result in results.values()
        for response in result.responses
    )
    for panel, (name, result) in zip(panels, results.items(), strict=True):
        baselines = -spacing_uv * np.arange(len(result.responses))
        for baseline, response in zip(baselines, result.responses, strict=True):
            for half in filter(None, response.halves_uv):
                panel.plot(response.latency_ms, baseline + np.array(half), color=_HALF, lw=0.7)
            panel.plot(response.latency_ms, baseline + np.array(response.uv), color=_INK, lw=1.4)
            if response.noise_uv is not None:
                note = f"noise {1000 * response.noise_uv:.0f} nV"
                box = {"fc": "white", "ec": "none", "alpha": 0.85, "pad": 1}
                panel.text(
                    until_ms, baseline + 0.3 * spacing_uv, note, ha="right", color=_FAINT, bbox=box
                )
        panel.set_yticks(baselines, [describe(response.labels) for response in result.responses])
        panel.set(xlim=(0, until_ms), xlabel="Latency (ms)", title=name)
        panel.spines[["top", "right", "left"]].set_visible(False)
        panel.tick_params(left=False)
        panel.grid(axis="x", color="#e5e7eb", lw=0.6)
    bar_uv = float(f"{spacing_uv / 2:.1g}")
    foot = baselines[-1] - 0.75 * spacing_uv
    panels[0].plot([0.02 * until_ms] * 2, [foot, foot + bar_uv], color="black", lw=1.5)
    panels[0].text(0.035 * until_ms, foot + bar_uv / 2, f"{bar_uv:g} µV", va="center")
    path.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(path)
