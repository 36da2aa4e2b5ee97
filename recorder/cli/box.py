"""`protocols`, `devices` and `calibrate`: what this box has."""

from argparse import Namespace

from recorder.audio import config, loopback, portaudio
from recorder.cli import show
from recorder.errors import BadInput, Refused
from recorder.service.archive import describe_protocols

_OPENINGS = 5


def protocols(args: Namespace) -> None:
    rows = (
        [found.name, show.clock(found.duration_s or 0), found.error or found.title]
        for found in describe_protocols(config.load(args.config).service.own_protocols)
    )
    show.console.print(show.table(["name", ">duration", "title"], rows))


def devices(_: Namespace) -> None:
    rows = [
        [found.name, found.host, str(found.inputs), str(found.outputs), f"{found.sample_rate:g}"]
        for found in portaudio.interfaces()
    ]
    if rows:
        show.console.print(
            show.table(["name", "system", ">inputs", ">outputs", ">rate (Hz)"], rows)
        )
    else:
        show.say("No audio devices. One that another program is using is not listed.")


def calibrate(args: Namespace) -> None:
    audio = config.load(args.config).audio
    if audio is None:
        raise BadInput("calibrate needs --config FILE with an [audio] table")
    frames = sorted(loopback.round_trip_frames(audio) for _ in range(_OPENINGS))
    low_ms, middle_ms, high_ms = (
        1000 * frames[k] / audio.sample_rate for k in (0, _OPENINGS // 2, -1)
    )
    if frames[-1] - frames[0] > 2 * audio.step:
        raise Refused(
            f"the round trip changes each time the device is opened ({low_ms:.2f} to "
            f"{high_ms:.2f} ms), so this interface needs a sync channel"
        )
    show.say("Add this line under [audio]:")
    show.say(f"round_trip_ms = {middle_ms:.3f}")
