"""Recordings and tables as plain files, read without the package's own readers."""

import csv
import json
import shutil
import tomllib

import msgspec
import numpy as np

from recorder.audio.config import Config
from tests.support import CONFIG, edited

AT_44100_HZ = msgspec.convert(tomllib.loads(edited(CONFIG, {"48000": "44100"})), Config)
SIGNAL_FILES = {"bdf": "*.bdf", "edf": "*.edf", "brainvision": "*.vhdr", "bids": "*.vhdr"}
HOSTILE = '=1+1 <script>alert("x")</script> $a_b$ ../é,漢'


def header(folder):
    return json.loads((folder / "recording.json").read_text())


def copied(folder, target, **changes):
    """With changes to its header."""
    shutil.copytree(folder, target)
    (target / "recording.json").write_text(json.dumps(header(folder) | changes))
    return target


def samples_uv(folder):
    """(channels, samples)"""
    return np.fromfile(folder / "samples.f32", "<f4").reshape(-1, len(header(folder)["channels"])).T


def table(path):
    with path.open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file, delimiter="\t" if path.suffix == ".tsv" else ","))


def onsets(folder):
    """The samples of the events whose sound arrived before the recording ended."""
    found = np.loadtxt(folder / "events.tsv", int, skiprows=1, usecols=1)
    length = (folder / "samples.f32").stat().st_size // 4 // len(header(folder)["channels"])
    return found[found < length]


def only(folder, pattern):
    (path,) = folder.rglob(pattern)
    return path


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}
