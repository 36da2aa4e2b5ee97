"""The product as users get it."""

import os
import subprocess
import sys
import zipfile

from recorder.protocol import library
from tests.support import ROOT


def test_a_wheel_runs_the_demo_from_any_folder(tmp_path):
    build = [sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path]
    subprocess.run(build, cwd=ROOT, check=True, capture_output=True)
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        wheel.extractall(tmp_path / "site")
    (tmp_path / "elsewhere").mkdir()
    env = os.environ | {"PYTHONPATH": str(tmp_path / "site")}

    def python(*words):
        done = subprocess.run(
            [sys.executable, *words],
            cwd=tmp_path / "elsewhere",
            env=env,
            capture_output=True,
            text=True,
        )
        assert done.returncode == 0, done.stderr
        return done.stdout

    shipped = python("-c", "from recorder.protocol.library import named; print(*named().values())")
    assert shipped.count(str(tmp_path / "site")) == len(library.named())
    printed = python("-m", "recorder", "demo")
    rows = [line.replace(",", "").split() for line in printed.splitlines() if " dB " in line][:4]
    assert [row[0] for row in rows] == ["80", "60", "40", "20"]
    assert all(float(row[2]) > 10 * float(row[3]) for row in rows)
    assert (tmp_path / "elsewhere/demo/responses.png").read_bytes().startswith(b"\x89PNG")
