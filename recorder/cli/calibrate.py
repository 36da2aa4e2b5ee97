"""`calibrate`: it says what to connect, asks for readings, and enters the results."""

import datetime
import select
import statistics
import sys
from argparse import Namespace

from recorder.audio import calibration, config, probe
from recorder.audio.config import Audio, Config
from recorder.cli import show
from recorder.errors import BadInput, Refused
from recorder.protocol.sounds import EARS

_LONGEST_TONE_S = 120


def _ask(question: str) -> str:
    try:
        return input(f"{question} ").strip().lower()
    except EOFError:
        raise Refused("no answer was given, so nothing has been changed") from None


def _number(text: str) -> float:
    try:
        return float(text.replace(",", "."))
    except ValueError:
        raise BadInput(f"{text!r} is not a number; nothing has been changed") from None


def _read_off_tone(audio: Audio, ear: int, question: str) -> float:
    show.say(f"A {calibration.TONE_HZ} Hz tone is playing. {question}")
    tone = probe.tone(calibration.TONE_HZ, audio.sample_rate)
    probe.exchange(
        audio, tone, ear, _LONGEST_TONE_S, lambda: not select.select([sys.stdin], [], [], 0)[0]
    )
    return _number(_ask(">"))


def _earphone(args: Namespace, audio: Audio, _: Config) -> tuple[str, dict[str, float]]:
    _ask(f"Put the {args.ear} earphone on the meter's coupler, in no one's ear. Enter goes on.")
    reading = _read_off_tone(audio, EARS.index(args.ear), "What does the meter show, in dB SPL?")
    return f"earphone_{args.ear}", {
        f"earphone.full_scale_db_pespl.{args.ear}": calibration.full_scale_db(reading)
    }


def _reference(args: Namespace, audio: Audio, settings: Config) -> tuple[str, dict[str, float]]:
    name = args.frequency or args.sound
    if name == "wav" and not args.thresholds:
        raise BadInput("a sound file's reference is entered with --thresholds")
    thresholds = list(args.thresholds or [])
    earphone = settings.earphone or config.Earphone()

    def hears(db_pespl: float) -> bool:
        calibration.play_train(audio, earphone, args.ear, name, db_pespl)
        return _ask(f"{db_pespl:g} dB peSPL: heard? (y/n)").startswith("y")

    if not args.thresholds:
        show.say(
            f"0 dB nHL is the mean threshold of 10 to 15 normal listeners, in the {args.ear} ear."
        )
    while not args.thresholds and _ask(
        f"Is listener {len(thresholds) + 1} ready? (y, or n to finish)"
    ).startswith("y"):
        thresholds.append(calibration.find_threshold(hears))
        show.say(f"Threshold: {thresholds[-1]:g} dB peSPL")
    if not thresholds:
        raise Refused("there are no thresholds, so nothing has been changed")
    if len(thresholds) < 10:
        show.say(f"warning: the mean of {len(thresholds)} is a rough reference; 10 are usual")
    return f"reference_{name}", {
        f"earphone.reference_db_pespl.{name}": round(statistics.mean(thresholds), 1)
    }


def _amplifier(_: Namespace, audio: Audio, __: Config) -> tuple[str, dict[str, float]]:
    _ask(
        "Take the electrodes off the subject. Connect outputs.left through an attenuator "
        "to the amplifier. Enter goes on."
    )
    uv_rms = _read_off_tone(
        audio,
        0,
        "Measure it at the output and divide by the attenuation: "
        "how many µV RMS reach the amplifier?",
    )
    full_scale_uv, delay_ms = calibration.amplifier(audio, uv_rms)
    return "amplifier", {"amplifier.full_scale_uv": full_scale_uv, "amplifier.delay_ms": delay_ms}


def _round_trip(_: Namespace, audio: Audio, __: Config) -> tuple[str, dict[str, float]]:
    _ask("Connect outputs.left straight to inputs.eeg with a cable. Enter goes on.")
    return "round_trip", {"audio.round_trip_ms": calibration.round_trip_ms(audio)}


def calibrate(args: Namespace) -> None:
    settings = config.load(args.config)
    if settings.audio is None:
        raise BadInput("calibrate needs --config FILE with an [audio] table")
    steps = {
        "earphone": _earphone,
        "reference": _reference,
        "amplifier": _amplifier,
        "round-trip": _round_trip,
    }
    name, values = steps[args.what](args, settings.audio, settings)
    calibration.store(args.config, values, name, datetime.date.today())
    for key, value in values.items():
        show.say(f"{key} = {value:g}")
    show.say(f"Entered in {args.config}. A running daemon takes it up when it is restarted.")
