"""What the daemon and its workers cost in real time, the simulator included."""

import time

import numpy as np
import psutil

from recorder.protocol import library
from tests.rigs import Served
from tests.support import write

SETTLE_S, MEASURE_S = 20, 40


def family(daemon):
    parent = psutil.Process(daemon.process.pid)
    return [parent, *parent.children()]


def rows(folder, names=None):
    # Noisy enough that a search does not end while it is measured.
    scenario = write(folder / "noisy.toml", 'base = "cafeteria"\neeg_uv = 2')
    for name in names or library.named():
        if name.endswith(("scending", "control")):
            continue  # the same work as their main form
        with Served(folder, "--simulate", scenario) as daemon:
            daemon.start(name)
            processes, began = family(daemon), time.monotonic()
            marks, results, peak = [], [], 0
            for topic, _ in daemon.messages():
                now = time.monotonic()
                peak = max(peak, sum(process.memory_info().rss for process in processes))
                if now - began > SETTLE_S:
                    marks.append((now, sum(sum(p.cpu_times()[:2]) for p in processes)))
                    results += [now] * (topic == "result")
                if now - began > SETTLE_S + MEASURE_S:
                    break
        wall_s, cpu_s = np.subtract(marks[-1], marks[0])
        found = f"{cpu_s / wall_s:.1%} of a core, {peak / 1e6:.0f} MB"
        found += f", a result every {np.diff(results).max():.1f} s"
        yield name, found, "< 10%, < 400 MB" + ", ≤ 2 s" * name.startswith("rsl")
