"""A steady-state response as a spectrum."""

from functools import partial

import numpy as np

from recorder.analysis.result import Response
from recorder.report import style
from recorder.report.document import Plot
from recorder.report.style import Canvas


def spectrum(response: Response, title: str, colour: str) -> Plot:
    return Plot(f"Spectrum: {title}", 2.4, partial(_draw, response, title, colour))


def _draw(response: Response, title: str, colour: str, canvas: Canvas) -> None:
    axes = canvas.axes(0.55, 0.26, 6.4, 1.7)
    hz, uv = _of_waveform(response)
    top_hz = 2.2 * max(line.frequency_hz for line in response.spectrum)
    seen = (hz > 0) & (hz <= top_hz)
    axes.vlines(hz[seen], 0, 1000 * uv[seen], color=style.FAINT, lw=1.2, alpha=0.7)
    for line in response.spectrum:
        present, nv = line.verdict == "present", 1000 * line.amplitude_uv
        axes.vlines(line.frequency_hz, 0, nv, color=colour, lw=1.6)
        axes.plot(
            line.frequency_hz, nv, "o", ms=5, color=colour, mfc=colour if present else "white"
        )
        if line.noise_uv is not None:
            axes.plot(line.frequency_hz, 1000 * line.noise_uv, "_", ms=12, color=style.INK)
        axes.annotate(
            f"{line.frequency_hz:.4g} Hz\n{line.verdict}",
            (line.frequency_hz, nv),
            (0, 6),
            textcoords="offset points",
            ha="center",
            size=6.5,
            weight="bold" if present else "normal",
        )
    axes.set(xlim=(0, top_hz), xlabel="Frequency (Hz)", ylabel="Amplitude (nV)")
    axes.set_ylim(0, 1.25 * axes.get_ylim()[1])
    axes.set_title(title, color=colour)
    axes.grid(axis="y")


def _of_waveform(response: Response) -> np.ndarray:
    count, ms = len(response.uv), response.latency_ms
    step_s = (ms[-1] - ms[0]) / max(1, count - 1) / 1000 or 1
    return np.array([np.fft.rfftfreq(count, step_s), 2 * np.abs(np.fft.rfft(response.uv)) / count])
