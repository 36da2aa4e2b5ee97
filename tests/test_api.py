"""The Python API, through its public names alone."""

import re

import mne
import numpy as np
import pytest

import recorder
from tests import stored
from tests.support import ROOT, strict_json


def test_analyze_gives_what_the_command_gives(short_recording, cli, tmp_path):
    before = stored.contents(short_recording)
    options = "--band 150 1500 --window-ms -2 12 --by level_db --common-mode none"
    cli("analyze", short_recording, "--out", tmp_path, *options.split())
    result = recorder.open(str(short_recording)).analyze(
        band_hz=np.array([150, 1500]), window_ms=(-2, 12), by="level_db", common_mode=None
    )
    expected = strict_json(tmp_path / "result.json")["responses"]
    assert [one.uv for one in result.responses] == [one["uv"] for one in expected]
    assert stored.contents(short_recording) == before


def test_raw_holds_the_stored_samples_and_events(short_recording):
    raw, uv = recorder.open(short_recording).raw(), stored.samples_uv(short_recording)
    assert not raw.preload
    assert raw.get_channel_types() == ["eeg", "misc"]
    np.testing.assert_allclose(1e6 * raw.get_data(), uv, rtol=1e-9)
    piece = raw.copy().crop(1, 2).pick("common_mode").load_data(verbose="error")
    np.testing.assert_allclose(1e6 * piece.get_data()[0], uv[1, 16_000:32_001], rtol=1e-9)
    events, _ = mne.events_from_annotations(raw, verbose="error")
    assert events[:, 0].tolist() == stored.onsets(short_recording).tolist()


def test_evoked_is_mnes_own_average_of_the_raw(short_recording):
    recording = recorder.open(short_recording)
    result = recording.analyze(method="average", band_hz=None, common_mode=None, window_ms=(-1, 10))
    ours, raw = recording.evoked(result)[0], recording.raw()
    events, names = mne.events_from_annotations(raw, verbose="error")
    epochs = mne.Epochs(raw, events, names, ours.tmin, ours.tmax, baseline=None, verbose="error")
    theirs = epochs["level_db=80"].average()
    assert (ours.comment, ours.nave, ours.tmin) == ("80 dB", theirs.nave, -0.001)
    np.testing.assert_allclose(ours.data, theirs.data, atol=1e-10)


def test_the_stored_result_is_used_unless_it_is_damaged(short_recording, cli, tmp_path):
    folder = stored.copied(short_recording, tmp_path / "in")
    cli("analyze", folder, "--out", tmp_path / "short", "--window-ms", 0, 10)
    (tmp_path / "short/result.json").replace(folder / "result.json")
    assert len(recorder.open(folder).result().responses[0].uv) == 160
    (folder / "result.json").write_text("{")
    result = recorder.open(folder).result()
    assert len(result.responses[0].uv) == 640
    assert "analysed again" in result.warnings[0]


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"band": (1, 2)}, "did you mean 'band_hz'"),
        ({"band_hz": (3000, 100)}, "from low to high"),
        ({"window_ms": "long"}, "window_ms: expected a list"),
        ({"by": 5}, "unknown event column '5'"),
        ({"norms": 5}, "norms: expected"),
        ({"eeg": 7}, "no channel 7"),
    ],
)
def test_a_wrong_option_is_a_recorder_error(short_recording, options, cause):
    with pytest.raises(recorder.RecorderError, match=cause):
        recorder.open(short_recording).analyze(**options)


def test_the_manuals_example_runs(short_recording, capsys):
    (example,) = re.findall(r"```python\n(.*?)```", (ROOT / "docs/results.md").read_text(), re.S)
    names = {}
    exec(example.replace("recordings/s01", str(short_recording)), names)
    assert "{'level_db': 80}" in capsys.readouterr().out
    assert len(names["evoked"]) == 4
