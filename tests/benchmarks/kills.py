"""SIGKILL to every process at once, at random moments of a recording in real time."""

import os
import signal
import subprocess
import time

import numpy as np

from tests.support import RECORDER, analysed, until


def killed(folder, after_s):
    """The seconds that the recording ran, and those that can be analysed."""
    words = [*RECORDER, "run", "rsl-abr", "--simulate", "--duration", "60", "--out", folder]
    with subprocess.Popen(words, stdout=subprocess.DEVNULL, start_new_session=True) as run:
        until((folder / "recording.json").exists, "the recording to begin")
        began = time.monotonic()
        time.sleep(after_s)
        os.killpg(run.pid, signal.SIGKILL)
        ran_s = time.monotonic() - began
    return ran_s, analysed(folder).duration_s


def rows(folder):
    moments_s = np.random.default_rng(0).uniform(0, 2.5, 100)
    lost_s = [np.subtract(*killed(folder / str(k), after_s)) for k, after_s in enumerate(moments_s)]
    yield "100 kills", f"all open; at most {max(lost_s):.2f} s lost", "≤ 1 s"
