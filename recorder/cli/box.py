"""`protocols`, `devices`, `doctor`, `pair` and `revoke`: what this box has."""

import sys
from argparse import Namespace

from recorder.atomic import replace_file
from recorder.audio import config, portaudio
from recorder.cli import show
from recorder.errors import Refused
from recorder.service.archive import describe_protocols
from recorder.service.keys import Keys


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


def doctor(args: Namespace) -> None:
    from recorder.service.doctor import examine

    failed = []
    for name, (verdict, text) in examine(config.load(args.config)):
        show.say(f"{verdict:<8} {name:<12} {text}")
        failed += [name] * (verdict == "failed")
    if failed:
        raise Refused(f"this box is not fit to record: {', '.join(failed)}")


def pair(args: Namespace) -> None:
    keys = Keys(config.load(args.config).service.state)
    if args.name is None:
        show.say("Paired: " + (", ".join(keys.names()) or "no one"))
    elif args.out is None:
        sys.stdout.write(keys.pair(args.name).decode())
    else:
        replace_file(args.out, b"", 0o600)  # fails before a key is made, if it is going to
        replace_file(args.out, keys.pair(args.name), 0o600)
        show.say(f"Take {args.out} to the client, and give it as --key. It is a secret.")


def revoke(args: Namespace) -> None:
    Keys(config.load(args.config).service.state).revoke(args.name)
    show.say(f"{args.name} can no longer control this box.")
