"""`analyze`: from options to settings, and from a path to a source."""

from argparse import Namespace
from typing import Any

import msgspec

from recorder import tomlfile
from recorder.analysis import result as results
from recorder.analysis import source as sources
from recorder.analysis.source import RecordingSource, Source, pick_channel
from recorder.cli import show
from recorder.errors import BadInput
from recorder.exchange.event_table import read_events
from recorder.exchange.signal_file import FileSource
from recorder.exchange.table import column_name
from recorder.exchange.wav import open_sound_file
from recorder.protocol.settings import Analysis
from recorder.textfile import require_file

_ABR_RATE_HZ = 8000


def _settings(args: Namespace, defaults: dict[str, Any]) -> Analysis:
    given = {
        "by": args.by and list(dict.fromkeys(map(column_name, args.by))),
        "bins": args.bins,
        "window_ms": args.window_ms,
        "measure_ms": args.measure_ms,
        "band_hz": args.band,
        "method": args.method,
        "per_decade": args.per_decade,
        "weighting": args.weighting,
        "reject": args.reject,
    }
    merged = defaults | {key: value for key, value in given.items() if value is not None}
    if args.no_filter:
        merged["band_hz"] = None
    if args.by and args.bins is None and "level_db" not in merged["by"]:
        merged["bins"] = None
    # A window on the command line holds for every trial type.
    windows = {key: given[key] for key in ("window_ms", "measure_ms") if given[key]}
    merged["trial_type"] = {k: own | windows for k, own in merged.get("trial_type", {}).items()}
    return tomlfile.convert(merged, Analysis, "analyze")


def _open_recording(args: Namespace) -> tuple[Source, Analysis]:
    for option in ("events", "full_scale_uv"):
        if getattr(args, option) is not None:
            raise BadInput(
                f"--{option.replace('_', '-')} is for signal files; a recording has its own"
            )
    source = RecordingSource(args.input)
    return source, _settings(args, msgspec.to_builtins(source.protocol.analysis))


def _open_file(args: Namespace) -> tuple[Source, Analysis]:
    require_file(args.input)
    if args.full_scale_uv is not None and not 0 < args.full_scale_uv <= 1e12:
        raise BadInput("--full-scale-uv must be above 0 and at most 1e12")
    signal = open_sound_file(args.input, args.full_scale_uv)
    if args.events is None:
        raise BadInput(f"{args.input} holds no events; give --events FILE")
    events, columns = read_events(args.events, [*map(column_name, args.by or []), "trial_type"])
    defaults = {
        "window_ms": [0, 15 if signal.rate_hz >= _ABR_RATE_HZ else 600],
        "by": ["trial_type"] if "trial_type" in columns else [],
    }
    return FileSource(signal, events, columns), _settings(args, defaults)


def _channels(args: Namespace, source: Source) -> list[int]:
    eeg = pick_channel(args.eeg, source.channels) if args.eeg else 0
    if args.common_mode is None:
        own = isinstance(source, RecordingSource) and len(source.channels) > 1 and eeg == 0
        return [0, 1] if own else [eeg]
    if args.common_mode.lower() == "none":
        return [eeg]
    return [eeg, pick_channel(args.common_mode, source.channels)]


def analyze(args: Namespace) -> None:
    source, settings = _open_recording(args) if args.input.is_dir() else _open_file(args)
    result = sources.analyze(source, settings, _channels(args, source))
    path = results.save(result, args.out)
    show.console.print(show.summary(result))
    show.say(f"Result: {path}")
