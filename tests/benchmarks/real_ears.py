"""One human ear and one mouse's, from public data."""

import numpy as np

from recorder.protocol import library
from recorder.protocol.norms import Norms, Wave
from tests.support import estimate
from tests.synthetic import DATA

_WAVE = Wave(name="I", trough_within_ms=0.8, latency_ms=1.5, latency_sd_ms=0.3)
MOUSE = Norms(measure_ms=(1, 7), smallest_uv=0.4, anchor="I", wave=(_WAVE,))
"""Its waves are ten times as large as a human's, and a third as long."""


def human(**settings):
    data = np.load(DATA / "human-abr-levels/P3.npz")
    levels = data["level_db"].repeat(9).tolist()
    onsets = np.arange(len(levels)) * 400
    return estimate(
        data["uv"].ravel(), onsets, levels, 20_000, column="level_db", window_ms=(0, 20), **settings
    )


def mouse(**settings):
    data = np.load(DATA / "mouse-abr-sweeps/wt01.npz")
    levels = [int(name[3:]) for name in data for _ in data[name]]
    eeg, onsets = 0.01 * np.concatenate(list(data.values())).ravel(), np.arange(len(levels)) * 366
    return estimate(
        eeg, onsets, levels, 24_414.06, column="level_db", window_ms=(0, 14.9), **settings
    )


def by_search(ear, **settings):
    """The search's model on a fixed series of levels."""
    return ear(searching=library.find("threshold-search").protocol, **settings).thresholds[0]


def rows(_):
    ears = ((human, None, "10 ± 5 dB"), (mouse, MOUSE, "15–30 dB"))
    for ear, norms, target in ears * DATA.exists():
        found = by_search(ear, norms=norms)
        yield (
            f"{ear.__name__}, by the search's model",
            f"{found.level_db} {found.interval_db}",
            target,
        )
    for name, band in (("as stored", None), ("filtered again", (100, 3000))) * DATA.exists():
        result = human(band_hz=band)
        waves = {r.labels["level_db"]: r.peaks.get("V") for r in result.responses}
        latencies = ", ".join(f"{waves[level].latency_ms:.2f}" for level in (60, 50, 40))
        found = f"threshold {result.thresholds[0].level_db} dB, wave V {latencies} ms"
        yield f"human, {name}", found, "10 ± 5 dB; 6.00, 6.30, 6.75 ± 0.2 ms"
        yield (
            f"mouse, {name}",
            f"threshold {mouse(band_hz=band).thresholds[0].level_db} dB",
            "15–30 dB",
        )
