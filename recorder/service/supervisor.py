"""Seeing one recording through: its capture process and its analysis process."""

import select
import time
from collections.abc import Callable, Iterator
from pathlib import Path

from recorder.service.job import Job
from recorder.service.link import Assign, Failed, Order, Pace, Progress, Ready, Update, Worker
from recorder.service.messages import FaultReport, LiveResult, Published
from recorder.storage.format import HEADER

_START_WITHIN_S = 20
_STOP_WITHIN_S = 10
_MAX_ANALYSIS_RESTARTS = 3


class Supervisor:
    """It never blocks: call `step` whenever one of `descriptors` is readable, and now and then."""

    def __init__(self, job: Job, clock: Callable[[], float] = time.monotonic) -> None:
        self.job, self._clock = job, clock
        self._analysis: Worker | None = Worker("recorder.service.follower")
        self._capture: Worker | None = Worker("recorder.service.capture")
        self._analysis.send(Assign(job))
        self._deadline: tuple[float, str] | None = None
        self._restarts = self._responses = 0
        self.begun = False
        """Whether there is a recording on disk. An error before that is a refusal."""
        self.paused = self.stopping = False
        self.progress = Progress(0.0, None)
        self.result: LiveResult | None = None
        self.error: str | None = None

    @property
    def done(self) -> bool:
        return not self._capture and not self._analysis

    @property
    def sounding(self) -> bool:
        """Whether the recording itself still goes on; analysis may take longer."""
        return bool(self._capture) and not self.stopping

    @property
    def descriptors(self) -> list[int]:
        return [worker.incoming for worker in (self._capture, self._analysis) if worker]

    def pause(self, paused: bool) -> None:
        self.paused = paused
        if self._capture:
            self._capture.send(Order("pause" if paused else "resume"))

    def stop(self) -> None:
        if self._capture and not self.stopping:
            self.stopping = True
            if self.begun:
                self._capture.send(Order("stop"))
                self._deadline = (
                    self._clock() + _STOP_WITHIN_S,
                    "capture did not stop when told to",
                )
            else:
                self._deadline = (self._clock(), "stopped before the recording began")

    def close(self) -> None:
        for worker in (self._capture, self._analysis):
            if worker:
                worker.end()
        self._capture = self._analysis = None

    def wait(self, timeout_s: float) -> list[Published]:
        select.select(self.descriptors, [], [], timeout_s)
        return self.step()

    def step(self) -> list[Published]:
        return [*self._hear_capture(), *self._hear_analysis()]

    def _fail(self, error: str) -> Iterator[Published]:
        self.error = self.error or error
        if self.begun:
            yield FaultReport(recording=self.job.id, error=error)

    def _hear_capture(self) -> Iterator[Published]:
        if not self._capture:
            return
        for note in self._capture.receive():
            match note:
                case Ready():
                    self._begin()
                case Progress():
                    self.progress = note
                case Failed(error):
                    yield from self._fail(error)
        if self._capture.closed:
            if status := self._capture.end():
                yield from self._fail(f"the capture process died with status {status}")
        elif self._deadline and self._clock() >= self._deadline[0]:
            self._capture.end()
            yield from self._fail(self._deadline[1])
        else:
            return
        self._capture, self.paused = None, False
        if not self.begun and (Path(self.job.folder) / HEADER).exists() and self.stopping:
            self._begin()
        if not self.begun:
            self.error = self.error or "the capture process ended before the recording began"
            self.close()
        elif self._analysis:
            self._analysis.send(Order("finish"))

    def _begin(self) -> None:
        self.begun = True
        self._deadline = self._deadline if self.stopping else None
        if self._analysis:
            self._analysis.send(Order("follow"))

    def _hear_analysis(self) -> Iterator[Published]:
        if not self._analysis:
            return
        for note in self._analysis.receive():
            match note:
                case Order() | Pace() if self._capture:
                    self._capture.send(note)
                case Ready(responses) if self._capture and not self.stopping:
                    self._responses = responses
                    self._capture.send(Assign(self.job))
                    self._deadline = (
                        self._clock() + _START_WITHIN_S,
                        "the audio device does not answer",
                    )
                case Update(result, quality, eeg):
                    self.result = result or self.result
                    yield from (message for message in (result, quality, eeg) if message)
                case Failed(error):
                    yield from self._fail(error)
        if not self._analysis.closed:
            return
        status, self._analysis = self._analysis.end(), None
        died = f"the analysis process died with status {status}"
        if not self.begun:
            self.error = self.error or died
            self.close()
        elif status and self._restarts < _MAX_ANALYSIS_RESTARTS:
            # The recording on disk is the queue, so a new process loses nothing.
            self._restarts += 1
            self._analysis = Worker("recorder.service.follower")
            self._analysis.send(Assign(self.job, self._responses))
            for order in ["follow"] if self._capture else ["follow", "finish"]:
                self._analysis.send(Order(order))
            yield FaultReport(recording=self.job.id, error=f"{died}, and was started again")
        elif status:
            yield from self._fail(f"{died}; the recording is unharmed")
