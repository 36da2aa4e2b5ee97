"""`analyze`: from options to settings, and from a path to a source."""

from argparse import Namespace
from dataclasses import fields
from pathlib import Path
from typing import Any

import msgspec

from recorder import tomlfile
from recorder.analysis import result as results
from recorder.analysis import source as sources
from recorder.analysis.categories import ABR_RATE_HZ
from recorder.analysis.source import RecordingSource, Source, pick_channel
from recorder.cli import show
from recorder.errors import BadInput
from recorder.exchange.inputs import FileOptions, open_file
from recorder.exchange.table import column_name
from recorder.protocol import library
from recorder.protocol.settings import Analysis, Window


def _given(args: Namespace) -> dict[str, Any]:
    """The options that were given, by their keys in [analysis]."""
    given = {key: getattr(args, key, None) for key in Analysis.__struct_fields__}
    given["by"] = args.by and list(dict.fromkeys(map(column_name, args.by)))
    if args.norms is not None:
        given["norms"] = msgspec.to_builtins(library.find_norms(args.norms, Path()))
    given = {key: value for key, value in given.items() if value is not None}
    return given | ({"band_hz": None} if args.no_filter else {})


def _settings(given: dict[str, Any], defaults: dict[str, Any]) -> Analysis:
    # What was set for the protocol's own choice does not carry over to another.
    lapsed: dict[str, Any] = {}
    if "level_db" not in given.get("by", ["level_db"]):
        lapsed["bins"] = None
    if "norms" in given:
        lapsed["measure_ms"] = None
    if "method" in given:
        lapsed["iterations"] = None
    given = lapsed | given
    for_all = {key: given[key] for key in Window.__struct_fields__ if key in given}
    own = {kind: window | for_all for kind, window in defaults.get("trial_type", {}).items()}
    return tomlfile.convert(defaults | given | {"trial_type": own}, Analysis, "analyze")


def _file_defaults(source: Source, given: dict[str, Any]) -> dict[str, Any]:
    stop_ms = 20.0 if source.rate_hz >= ABR_RATE_HZ else 600.0
    norms = given.get("norms")
    if norms and norms != library.NO_NORMS:
        values = (
            norms if isinstance(norms, dict) else msgspec.to_builtins(library.shipped_norms(norms))
        )
        stop_ms = 2 * max(1, values["measure_ms"][1])
    return {
        "window_ms": [0, stop_ms],
        "by": ["trial_type"] if "trial_type" in source.columns else [],
    }


def _channels(args: Namespace, source: Source) -> list[int]:
    eeg = pick_channel(args.eeg, source.channels) if args.eeg else 0
    if args.common_mode is None:
        own = isinstance(source, RecordingSource) and len(source.channels) > 1 and eeg == 0
        return [0, 1] if own else [eeg]
    if args.common_mode.lower() == "none":
        return [eeg]
    return [eeg, pick_channel(args.common_mode, source.channels)]


def analyze(args: Namespace) -> None:
    given = _given(args)
    options = {field.name: getattr(args, field.name) for field in fields(FileOptions)}
    source: Source
    if args.input.is_dir():
        for name in (name for name, value in options.items() if value is not None):
            raise BadInput(
                f"--{name.replace('_', '-')} is for signal files; a recording has its own"
            )
        source = RecordingSource(args.input)
        defaults = msgspec.to_builtins(source.protocol.analysis)
    else:
        source = open_file(args.input, FileOptions(**options), given.get("by", []))
        defaults = _file_defaults(source, given)
    settings, channels = _settings(given, defaults), _channels(args, source)
    slices = (
        []
        if args.slice_s is None
        else sources.analyze_slices(source, settings, channels, args.slice_s)
    )
    result = msgspec.structs.replace(sources.analyze(source, settings, channels), slices=slices)
    path = results.save(result, args.out)
    show.console.print(show.summary(result))
    if slices:
        show.console.print("", show.course(slices))
    show.say(f"Result: {path}")
