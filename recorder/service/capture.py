"""The capture process: render, guard, play, record, append. It waits for no one."""

import math
import signal
from collections.abc import Callable
from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path

import msgspec

import recorder
from recorder.audio import guard
from recorder.audio.aligner import Aligner
from recorder.audio.device import Device
from recorder.audio.player import Player
from recorder.audio.portaudio import PortAudioDevice
from recorder.errors import Fault, RecorderError, Refused, explain
from recorder.service.job import Job
from recorder.service.link import LEAD_S, AnyNote, Assign, Link, Order, Pace, Progress, Ready, work
from recorder.signals import Block
from recorder.simulator.rig import Rig, SimulatedDevice
from recorder.storage.format import COMPLETE, STOPPED, Header
from recorder.storage.writer import Writer

_MAX_EMPTY_READS = 50
"""About five seconds. Reads are counted, since this process too may be the one that stalled."""
_MAX_LOST_S = 5
_LEAD_IN_S = 0.05
_MAX_TAIL_S = 0.5


class Capture:
    def __init__(self, job: Job, make_device: Callable[[Job, Player], Device]) -> None:
        self._job, box, protocol = job, job.setup.box, job.file.protocol
        guard.vet(protocol, box)
        self._rate_hz = box.audio.sample_rate
        self._player = Player(protocol, box, job.seed)
        self._aligner = Aligner(box)
        self._device = make_device(job, self._player)
        window_s = max(window.window_ms[1] for window in protocol.analysis.windows) / 1000
        self._tail = min(_MAX_TAIL_S, max(0, window_s) + _LEAD_IN_S) * self._rate_hz
        self._empty_reads = 0
        self._ending: str | None = None
        self.fast_until_s = math.inf

    def lock(self) -> None:
        """Play nothing but the sync code until the round trip is known."""
        while not self._aligner.locked:
            self._read()
            if self._aligner.lost_s > _MAX_LOST_S:
                raise Refused(
                    "the sync code does not come back: check the cable from outputs.sync to "
                    "inputs.sync, and that input's gain"
                )

    def obey(self, order: str) -> None:
        player, aligner = self._player, self._aligner
        if self._ending:
            return
        if order in ("stop", "complete"):
            self._end(STOPPED if order == "stop" else COMPLETE)
        elif order == "pause" and player.sounding:
            player.sounding = False
            aligner.paused = (player.frame, math.inf)
        elif order == "resume" and not player.sounding:
            aligner.paused = (aligner.paused[0], player.frame if aligner.paused[1] else 0)
            player.sounding = True

    def record(
        self, orders: Callable[[], list[str]], report: Callable[[Ready | Progress], None]
    ) -> None:
        job, player, aligner = self._job, self._player, self._aligner
        writer = Writer(
            Path(job.folder), _header(job), job.file.text, job.file.protocol.stimulus.columns
        )
        try:
            report(Ready())
            aligner.wanted = (player.frame - _LEAD_IN_S * self._rate_hz, math.inf)
            player.sounding = True
            while aligner.stored_until < aligner.wanted[1]:
                for order in orders():
                    self.obey(order)
                if player.finished and not self._ending:
                    self._end(COMPLETE)
                writer.append(self._read(), aligner.round_trip_ms)
                report(Progress(player.played_s, aligner.round_trip_ms))
                if aligner.lost_s > _MAX_LOST_S:
                    raise Fault(
                        f"the alignment has been lost for {_MAX_LOST_S} s; check the sync cable"
                    )
        except OSError as error:
            player.sounding = False
            reason = f"cannot write to {job.folder}: {explain(error)}"
            with suppress(OSError):
                writer.close(reason)
            raise Fault(reason) from None
        except RecorderError as error:
            player.sounding = False
            writer.append(aligner.finish("fault"), aligner.round_trip_ms)
            writer.close(str(error))
            raise
        writer.close(self._ending or COMPLETE)

    def _end(self, reason: str) -> None:
        self._player.sounding = False
        self._ending = reason
        # Go on recording until the last response is in. A callback may be under way just now.
        last = self._player.last_onset if self._player.finished else self._player.frame
        self._aligner.wanted = (self._aligner.wanted[0], last + self._tail)

    def _read(self) -> list[Block]:
        if isinstance(self._device, SimulatedDevice):
            paused = self._aligner.paused[1] == math.inf
            held = not self._ending and (paused or self._player.played_s > self.fast_until_s)
            self._device.fast = self._job.setup.fast and not held
        exchanges = self._device.read()
        self._empty_reads = 0 if exchanges else self._empty_reads + 1
        if self._empty_reads > _MAX_EMPTY_READS:
            raise Fault("the audio device has stopped; it may be unplugged")
        return self._aligner.push(exchanges)


def _header(job: Job) -> Header:
    box = job.setup.box
    return Header(
        id=job.id,
        software=f"aep-recorder {recorder.__version__}",
        started=datetime.now(UTC).isoformat(timespec="milliseconds"),
        subject=job.subject,
        sample_rate_hz=box.audio.stored_rate_hz,
        channels=box.audio.inputs.stored,
        timing=box.audio.timing,
        seed=job.seed,
        protocol_name=job.file.name,
        protocol=msgspec.to_builtins(job.file.protocol),
        config=msgspec.to_builtins(box),
        simulated=msgspec.to_builtins(job.setup.scenario),
    )


def open_device(job: Job, player: Player) -> Device:
    box, scenario = job.setup.box, job.setup.scenario
    if scenario:
        return SimulatedDevice(Rig(scenario, box, job.seed), box, player.play, fast=job.setup.fast)
    return PortAudioDevice(box.audio, player.play)


def _capture(assignment: Assign, link: Link, early: list[AnyNote]) -> None:
    signal.signal(signal.SIGTERM, lambda *_: early.append(Order("stop")))

    def orders() -> list[str]:
        notes = [early.pop(0) for _ in range(len(early))] + link.receive()
        for note in notes:
            if isinstance(note, Pace):
                capture.fast_until_s = note.until_s
        return [note.what for note in notes if isinstance(note, Order)] + ["stop"] * link.closed

    capture = Capture(assignment.job, open_device)
    if assignment.job.file.protocol.stop:
        capture.fast_until_s = LEAD_S
    capture.lock()
    capture.record(orders, lambda note: link.send(note, droppable=isinstance(note, Progress)))


if __name__ == "__main__":
    work(_capture)
