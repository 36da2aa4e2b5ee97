"""Verbs that talk to a running daemon."""

from argparse import Namespace
from pathlib import Path

from recorder.audio import config
from recorder.cli import show
from recorder.errors import Fault
from recorder.service.client import Client
from recorder.service.messages import FaultReport, LiveResult, Status


def _client(args: Namespace) -> Client:
    service = config.load(args.config).service
    return Client(args.control or service.control, args.publish or service.publish)


def _tell(now: Status) -> None:
    if now.state in ("recording", "paused"):
        times = f"{show.clock(now.elapsed_s)} of {show.clock(now.duration_s or 0)}"
        show.say(f"{now.state}: {now.protocol}, {times}, as {now.recording}")
    else:
        show.say(f"{now.state}: {now.error}" if now.error else now.state)


def start(args: Namespace) -> None:
    is_file = "/" in args.protocol or args.protocol.lower().endswith(".toml")
    protocol = Path(args.protocol) if is_file else args.protocol
    with _client(args) as client:
        show.say(
            client.start(protocol, subject=args.subject, duration_s=args.duration, seed=args.seed)
        )


def status(args: Namespace) -> None:
    """Also `stop`, `pause` and `resume`, which act first."""
    with _client(args) as client:
        if args.verb != "status":
            getattr(client, args.verb)()
        _tell(client.status())


stop = pause = resume = status


def follow(client: Client, recording: str | None = None) -> LiveResult:
    """Show a recording until it ends: the one named, or else the running or the next one."""
    result = None
    with show.Meter() as meter:
        for message in client.listen("status", "result", "fault"):
            match message:
                case LiveResult() if message.recording == recording:
                    result = message
                case FaultReport():
                    show.say(f"fault: {message.error}")
                case Status(state="recording" | "paused") if recording in (None, message.recording):
                    recording = message.recording
                    name = f"{message.protocol}{' (paused)' if message.state == 'paused' else ''}"
                    meter.show(name, message.elapsed_s, message.duration_s or 1, result)
                case Status(state="fault") if recording:
                    raise Fault(message.error)
                case Status() if recording:
                    break
    return client.result(recording)


def watch(args: Namespace) -> None:
    with _client(args) as client:
        now = client.status()
        _tell(now)
        running = now.recording if now.state in ("recording", "paused") else None
        if not running:
            show.say("Waiting for a recording to start; Ctrl-C leaves.")
        show.console.print(show.summary(follow(client, running)))
