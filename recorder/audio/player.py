"""What leaves the box: the protocol's sounds and the sync code, past the guard."""

import numpy as np

from recorder.audio import sync
from recorder.audio.config import Box
from recorder.audio.guard import Guard, noise_peaks
from recorder.protocol import sequence
from recorder.protocol.background import Background
from recorder.protocol.schema import Protocol
from recorder.protocol.sounds import Renderer
from recorder.signals import Event, Floats


def renderer(protocol: Protocol, box: Box, seed: int) -> Renderer:
    audio = box.audio
    events = sequence.events(protocol, seed, audio.stored_rate_hz)
    stimulus, noise = protocol.stimulus, None
    if stimulus.noise:
        noise = Background(stimulus.noise, noise_peaks(stimulus, box), audio.sample_rate, seed)
    return Renderer(stimulus, events, box.earphone.amplitude, audio.sample_rate, audio.step, noise)


class Player:
    """Runs in the audio callback. Other threads only set `sounding` and read the counters."""

    def __init__(self, protocol: Protocol, box: Box, seed: int) -> None:
        self._renderer = renderer(protocol, box, seed)
        self._guard = Guard(protocol.stimulus, box)
        self._audio = box.audio
        self.sounding = False
        self.frame = 0
        self.last_onset = 0

    @property
    def finished(self) -> bool:
        return self._renderer.finished

    @property
    def played_s(self) -> float:
        return self._renderer.frame / self._audio.sample_rate

    def play(self, frames: int) -> tuple[Floats, list[Event]]:
        """The next (frames, [left, right, sync]), and their events by output frame."""
        # After a pause, wait the frame or two that put the onsets back on the stored grid.
        wait = (self._renderer.frame - self.frame) % self._audio.step if self.sounding else frames
        wait = min(wait, frames)
        out = np.empty((frames, 3), dtype=np.float32, order="F")
        out[:wait, :2], _ = self._renderer.render(wait, hold=True)
        out[wait:, :2], begun = self._renderer.render(frames - wait)
        out[:, 2] = (
            sync.AMPLITUDE * sync.code(self.frame, frames) if self._audio.outputs.sync else 0
        )
        self._guard.check(out)
        events = [Event(self.frame + wait + event.sample, event.labels) for event in begun]
        self.frame += frames
        if events:
            self.last_onset = events[-1].sample
        return out, events
