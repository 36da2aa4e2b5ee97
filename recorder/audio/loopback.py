"""Measuring the round trip of an interface that has no channel to spare for the sync code."""

import numpy as np
from msgspec import structs

from recorder.audio import sync
from recorder.audio.config import Audio, Inputs
from recorder.audio.portaudio import PortAudioDevice
from recorder.errors import Refused
from recorder.signals import Event, Floats

_READS = 40


def round_trip_frames(audio: Audio) -> int:
    """Of one fresh stream, through a cable from the left output to the EEG input."""
    sent = 0

    def play(frames: int) -> tuple[Floats, list[Event]]:
        nonlocal sent
        out = np.zeros((frames, 3), dtype=np.float32)
        out[:, 0] = sync.AMPLITUDE * sync.code(sent, frames)
        sent += frames
        return out, []

    # The stream is opened just as for a recording, since its buffers set the round trip.
    inputs = Inputs(audio.inputs.eeg, audio.inputs.common_mode)
    outputs = structs.replace(audio.outputs, sync=None)
    device = PortAudioDevice(structs.replace(audio, inputs=inputs, outputs=outputs), play)
    tracker, frame = sync.Tracker(audio.sample_rate), 0
    try:
        for _ in range(_READS):
            exchanges = device.read()
            if any(exchange.xrun for exchange in exchanges):
                raise Refused("the stream had a dropout; try again, or raise audio.latency_ms")
            heard = np.concatenate([[], *(exchange.heard[:, 0] for exchange in exchanges)])
            if len(heard) > sync.MIN_FRAMES and tracker.check(frame, heard):
                assert tracker.round_trip is not None
                return tracker.round_trip
            frame += len(heard)
    finally:
        device.close()
    raise Refused("nothing came back: connect outputs.left to inputs.eeg with a cable")
