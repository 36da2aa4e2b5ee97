"""Calibration, the doctor and the deployed files."""

import datetime
import re
import subprocess

import numpy as np
import pytest

from recorder.audio import calibration, config, probe
from tests.rigs import PulseLoop
from tests.support import CONFIG, ROOT, command, record, strict_json, write


@pytest.mark.xdist_group("audio")
def test_a_box_is_calibrated_from_nothing_and_the_doctor_then_passes_it(tmp_path):
    with PulseLoop() as loop:
        box = loop.config(
            {"eeg = 2": "eeg = 1", CONFIG[CONFIG.index("full_scale_db_pespl") :]: "# mine\n"}
        )

        def run(*words, answers=""):
            return command(*words, "--config", box, env=loop.env, input=answers, cwd=tmp_path)

        before = run("doctor")
        assert before.returncode == 2
        assert re.search(r"failed +calibration .*recorder calibrate earphone", before.stdout)
        assert run("calibrate", "earphone", answers="\n").returncode == 2
        for ear, reading in (("left", "87,5"), ("right", "88")):
            assert (
                run("calibrate", "earphone", "--ear", ear, answers=f"\n{reading}\n").returncode == 0
            )
        assert run("calibrate", "reference", "--thresholds", 30, 35, 40).returncode == 0
        # A dropout on a busy machine makes it ask for another try.
        assert any(
            run("calibrate", "amplifier", answers="\n10\n").returncode == 0 for _ in range(4)
        )
        after = run("doctor")
        assert after.returncode == 0, after.stdout
        assert re.search(r"ok +calibration", after.stdout)
        assert "# mine" in box.read_text()
        settings = config.load(box)
    assert settings.earphone.full_scale_db_pespl == config.PerEar(127.5, 128.0)
    assert settings.earphone.reference_db_pespl == {"click": 35}
    assert settings.amplifier.full_scale_uv == pytest.approx(10 / (0.01 / np.sqrt(2)), rel=0.01)
    assert settings.amplifier.delay_ms == 0
    header = strict_json(
        record(tmp_path / "r", "rsl-abr", duration_s=1, config=settings) / "recording.json"
    )
    assert datetime.date.fromisoformat(header["config"]["calibrated"]["amplifier"])


@pytest.mark.parametrize("threshold_db", [0, 27, 35, 66])
def test_the_staircase_finds_a_listener_s_threshold(threshold_db):
    assert 0 <= calibration.find_threshold(lambda db: db >= threshold_db) - threshold_db < 5


def test_a_delay_is_measured_to_a_fraction_of_a_frame():
    sent = probe.code(0, 72_000)
    heard = (
        np.roll(sent, 6000)
        + np.roll(sent, 6001)
        + 0.01 * np.random.default_rng(0).standard_normal(72_000)
    )
    assert probe.delay_frames(-heard) == pytest.approx(6000.5, abs=0.1)
    assert probe.delay_frames(np.random.default_rng(0).standard_normal(72_000)) is None


def test_a_value_out_of_range_is_not_entered(cli, tmp_path):
    box = write(tmp_path / "c.toml", CONFIG)
    assert cli("calibrate", "reference", "--thresholds", 350, "--config", box)[0] == 2
    assert box.read_text() == CONFIG


def test_the_deployed_configuration_loads_and_plays_nothing_until_calibrated(cli):
    status, text = cli("check", "rsl-abr", "--config", ROOT / "deploy/config.toml")
    assert (status, "not calibrated" in text) == (2, True)


def test_the_unit_is_hardened_and_may_use_sound_cards():
    unit = ROOT / "deploy/aep-recorder.service"
    words = ["systemd-analyze", "security", "--offline=true", "--threshold=25", "--no-pager", unit]
    done = subprocess.run(words, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout
    assert "char-alsa" in done.stdout
    assert "Unknown" not in done.stderr
