"""The daemon: a state machine that supervises one recording at a time and never blocks."""

import logging
import time
from collections.abc import Callable
from typing import Any

import zmq

from recorder import tomlfile
from recorder.errors import BadInput, RecorderError, Refused, explain, unknown
from recorder.protocol import library
from recorder.service.archive import Archive
from recorder.service.job import Setup, make_job, new_id
from recorder.service.messages import FaultReport, GetResult, Plain, Start, State, Status
from recorder.service.sockets import Sender, Sockets
from recorder.service.supervisor import Supervisor

_STATUS_EVERY_S = 0.5
_STOP_ANSWER_WITHIN_S = 3
_log = logging.getLogger("recorder")


class Daemon:
    def __init__(self, setup: Setup, archive: Archive, sockets: Sockets) -> None:
        self._setup, self._archive, self._sockets = setup, archive, sockets
        self._current: Supervisor | None = None
        self._last: Supervisor | None = None
        self._fault: str | None = None
        # `start` and `stop` are answered once they have happened; others are served meanwhile.
        self._starter: Sender | None = None
        self._stoppers: list[tuple[Sender, float]] = []
        self._commands: dict[str, tuple[type[Any], Callable[[Sender, Any], None]]] = {
            "start": (Start, self._start),
            "stop": (Plain, self._stop),
            "pause": (Plain, lambda sender, _: self._pause(sender, True)),
            "resume": (Plain, lambda sender, _: self._pause(sender, False)),
            "status": (Plain, lambda sender, _: sockets.answer(sender, self._status())),
            "protocols": (
                Plain,
                lambda s, _: sockets.answer(s, {"protocols": archive.protocols()}),
            ),
            "recordings": (
                Plain,
                lambda s, _: sockets.answer(s, {"recordings": archive.recordings()}),
            ),
            "result": (GetResult, self._result),
        }

    def serve(self, told_to_quit: Callable[[], bool]) -> None:
        """Until told to quit; a running recording is then stopped in good order."""
        status_due, state = 0.0, None
        try:
            while self._current or not told_to_quit():
                descriptors = self._current.descriptors if self._current else []
                wait_s = max(0.0, status_due - time.monotonic())
                zmq.select([self._sockets.control, *descriptors], [], [], wait_s)
                for sender, request in self._sockets.requests():
                    self._handle(sender, request)
                if self._current and told_to_quit():
                    self._current.stop()
                self._supervise()
                if time.monotonic() >= status_due or self._state() != state:
                    status_due, state = time.monotonic() + _STATUS_EVERY_S, self._state()
                    self._sockets.publish(self._status())
        finally:
            if self._current:
                self._current.close()

    def _handle(self, sender: Sender, request: dict[str, Any]) -> None:
        name = request.pop("command")
        try:
            if name not in self._commands:
                raise BadInput(unknown("command", name, self._commands))
            kind, action = self._commands[name]
            action(sender, tomlfile.convert(request, kind, name))
        except RecorderError as error:
            self._sockets.refuse(sender, str(error))
        except OSError as error:
            self._sockets.refuse(sender, explain(error))
        except Exception:  # no command may end a recording
            _log.exception("the command %s failed", name)
            self._sockets.refuse(sender, "an internal error; the daemon's log has the details")

    def _supervise(self) -> None:
        if current := self._current:
            for message in current.step():
                self._sockets.publish(message)
                if isinstance(message, FaultReport):
                    _log.error("%s: %s", current.job.id, message.error)
            if self._starter and current.begun:
                _log.info("%s: recording %r", current.job.id, current.job.file.name)
                self._sockets.answer(self._starter, {"recording": current.job.id})
                self._starter, self._last, self._fault = None, current, None
            if current.done:
                self._current = None
                if self._starter:
                    self._sockets.refuse(self._starter, current.error or "")
                    self._starter = None
                else:
                    _log.info("%s: ended", current.job.id)
                    self._fault = None if current.stopping and current.result else current.error
        while self._stoppers and (not self._current or time.monotonic() > self._stoppers[0][1]):
            self._sockets.answer(self._stoppers.pop(0)[0], {"recording": self._status().recording})

    def _state(self) -> State:
        if self._current:
            return "paused" if self._current.paused else "recording"
        return "fault" if self._fault else "idle"

    def _status(self) -> Status:
        shown, simulated = self._current or self._last, self._setup.scenario is not None
        if not shown:
            return Status(state=self._state(), simulated=simulated)
        return Status(
            state=self._state(),
            simulated=simulated,
            recording=shown.job.id,
            protocol=shown.job.file.name,
            elapsed_s=min(shown.progress.elapsed_s, shown.job.file.protocol.length_s),
            duration_s=shown.job.file.protocol.length_s,
            round_trip_ms=shown.progress.round_trip_ms,
            error=shown.error if self._current else self._fault,
        )

    def _start(self, sender: Sender, command: Start) -> None:
        if command.protocol_toml is None:
            file = self._archive.protocol(command.protocol or "")
        else:
            file = library.parse(
                command.protocol or "unnamed", command.protocol_toml, "protocol_toml"
            )
        identifier = new_id()
        job = make_job(
            file,
            self._setup,
            self._archive.data_dir / identifier,
            identifier,
            duration_s=command.duration_s,
            seed=command.seed,
            subject=command.subject,
        )
        if self._current:
            advice = "is running; stop it first" if self._current.sounding else "is being finished"
            raise Refused(f"recording {self._current.job.id} {advice}")
        self._current, self._starter = Supervisor(job), sender

    def _stop(self, sender: Sender, _: Plain) -> None:
        """Stopping is always safe, so it never fails. It also clears a fault."""
        self._fault = None
        if self._current:
            self._current.stop()
        self._stoppers.append((sender, time.monotonic() + _STOP_ANSWER_WITHIN_S))

    def _pause(self, sender: Sender, paused: bool) -> None:
        if not (self._current and self._current.begun and self._current.sounding):
            raise Refused(f"there is no recording to {'pause' if paused else 'resume'}")
        self._current.pause(paused)
        self._sockets.answer(sender, self._status())

    def _result(self, sender: Sender, command: GetResult) -> None:
        last = self._last
        identifier = command.recording or (last.job.id if last else None)
        if identifier is None:
            raise BadInput("result: nothing has been recorded since the start; name a recording")
        if last and last.job.id == identifier and (last.result or not last.done):
            if not last.result:
                raise Refused(f"recording {identifier} has no result yet")
            self._sockets.answer(sender, last.result)
        else:
            self._sockets.answer(sender, self._archive.result(identifier))
