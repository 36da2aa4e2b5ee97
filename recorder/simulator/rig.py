"""Earphones, subject, amplifier and sync cable as one box: samples go in, samples come back."""

import time

import numpy as np

from recorder.audio.config import Box
from recorder.audio.device import Exchange, Play
from recorder.signals import Floats
from recorder.simulator import noise
from recorder.simulator.hearing import LISTEN_MS, Hearing
from recorder.simulator.scenario import Mishap, Scenario
from recorder.simulator.subject import Subject

MIN_ROUND_TRIP_MS = LISTEN_MS + 5
_FUTURE_S = 1.5
"""The round trip aside, no response reaches further ahead than this."""
_RESPONSE_IN_COMMON_MODE = 0.03
_ARTEFACT_AT_DB_PESPL = 115.5
_ARTEFACT_LAG_MS = 0.2
_BLOCK_S = 0.256


class Rig:
    def __init__(self, scenario: Scenario, box: Box, seed: int, before_s: float = 0) -> None:
        """`before_s` is how long the recording has lasted when this rig is switched on."""
        audio, seed = box.audio, seed + (round(1000 * before_s) << 32)
        self._before_s = before_s
        self._spent_s = before_s + 2 * bool(before_s)
        """Past the fault that ended the last segment, of which a little was never stored."""
        self._scenario, self._box = scenario, box
        self._hearing = Hearing(box.earphone, audio.sample_rate)
        self._subject = Subject(scenario, audio.sample_rate)
        self._background = noise.Background(scenario, audio.sample_rate, seed)
        # A box without a sync channel has the round trip that it was calibrated with.
        unknown_ms = np.random.default_rng([seed, 1]).uniform(MIN_ROUND_TRIP_MS, 200)
        known_ms = audio.round_trip_ms if audio.timing == "assumed" else None
        self._round_trip = audio.frames(unknown_ms if known_ms is None else known_ms)
        ear_db = [box.earphone.full_scale_db_pespl.left, box.earphone.full_scale_db_pespl.right]
        self._artefact_uv = np.array(
            [
                scenario.artefact_uv * 10 ** (((db or 0) - _ARTEFACT_AT_DB_PESPL) / 20)
                for db in ear_db
            ],
            dtype=np.float32,
        )
        self._frame = 0
        self._noise: Floats = np.zeros((2, 0), dtype=np.float32)
        self._ahead = self._round_trip + audio.frames(1000 * _FUTURE_S)
        self._future = np.zeros((3, self._ahead), dtype=np.float32)
        """Response, artefact and sync that are still on their way."""

    def exchange(self, out: Floats) -> Floats:
        """From (frames, [left, right, sync]) to (frames, [EEG, common mode, sync])."""
        box, frames = self._box, len(out)
        future = np.zeros((3, self._ahead + frames), dtype=np.float32)
        future[:, : self._ahead] = self._future
        response, artefact, sync = future
        sync[self._round_trip :][:frames] = 0.8 * out[:, 2]
        # The earphone's coil induces a voltage that follows the change of its current, and that
        # does not wait for the sound to pass the tube.
        drive = out[:, :2] @ self._artefact_uv
        at = self._round_trip + box.audio.frames(box.amplifier.delay_ms)
        artefact[at:][:frames] += drive
        artefact[at + box.audio.frames(_ARTEFACT_LAG_MS) :][:frames] -= drive
        for heard in self._hearing.hear(out[:, :2]):
            for frame, gain, uv in self._subject.respond(heard):
                at = frame + self._round_trip + box.delay_frames - self._frame
                response[at : at + len(uv)] += np.float32(gain) * uv
        self._frame += frames
        self._future = future[:, frames:]
        while self._noise.shape[1] < frames:
            self._noise = np.concatenate([self._noise, self._background.next()], axis=1)
        (eeg, common), self._noise = self._noise[:, :frames], self._noise[:, frames:]
        eeg = eeg + response[:frames] + artefact[:frames]
        if self._scenario.common_mode == "connected":
            common = common + _RESPONSE_IN_COMMON_MODE * response[:frames]
        scale = box.amplifier.full_scale_uv
        back = np.stack([eeg / scale, common / scale, sync[:frames]])
        self._spoil(back)
        return np.asarray(back.clip(-1, 1).T)

    @property
    def time_s(self) -> float:
        return self._before_s + self._frame / self._box.audio.sample_rate

    def beginning(self, kind: str, frames: int) -> list[Mishap]:
        """The faults of a kind that begin within the next frames."""
        ahead_s = frames / self._box.audio.sample_rate
        return [
            one
            for one in self._scenario.fault
            if one.kind == kind
            and max(self.time_s, self._spent_s) <= one.at_s < self.time_s + ahead_s
        ]

    def _spoil(self, heard: Floats) -> None:
        rate_hz, frames = self._box.audio.sample_rate, heard.shape[1]
        for fault in self._scenario.fault:
            if 0 < self.time_s - fault.at_s < fault.duration_s + frames / rate_hz:
                since_s = self.time_s - fault.at_s - np.arange(frames, 0, -1) / rate_hz
                during = (since_s >= 0) & (since_s < fault.duration_s)
                hum = np.sin(2 * np.pi * self._scenario.mains_hz * since_s[during])
                match fault.kind:
                    case "electrode-off":
                        heard[0, during] += 1.5 * hum
                    case "flat":
                        heard[0, during] = 0
                    case "clipping":
                        heard[0, during] += 2
                    case "xrun":
                        heard[:, during] = 0


class SimulatedDevice:
    """The rig as an audio interface, in real time or as fast as it goes."""

    def __init__(self, rig: Rig, box: Box, play: Play) -> None:
        self._rig, self._play = rig, play
        self.fast = False
        inputs = box.audio.inputs
        self._wired = [
            k for k, on in enumerate((inputs.eeg, inputs.common_mode, inputs.sync)) if on
        ]
        self._frames = box.audio.frames(1000 * _BLOCK_S)
        self._due = time.monotonic()

    def read(self) -> list[Exchange]:
        if self._rig.beginning("unplug", self._frames):
            time.sleep(0.1)
            return []
        xrun = bool(self._rig.beginning("xrun", self._frames))
        self._due = time.monotonic() if self.fast else self._due + _BLOCK_S
        out, events = self._play(self._frames)
        heard = self._rig.exchange(out)
        time.sleep(max(0.0, self._due - time.monotonic()))
        return [Exchange(heard[:, self._wired], events, xrun)]

    def close(self) -> None:
        """There is nothing to release."""
