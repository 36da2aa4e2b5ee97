"""The auditory pathway: from sounds heard to responses."""

import cmath
import math
from collections.abc import Iterator
from functools import lru_cache

from recorder.signals import Floats
from recorder.simulator import waves
from recorder.simulator.hearing import Heard
from recorder.simulator.scenario import NORMAL_THRESHOLD_DB, Scenario

_SMALLEST_ITD_CHANGE_S = 50e-6
_FULL_ITD_CHANGE_S = 500e-6
_NOISE_WITHOUT_MASKING_DB_SPL = 40


class Subject:
    def __init__(self, scenario: Scenario, rate_hz: int) -> None:
        self._scenario, self._rate_hz = scenario, rate_hz
        self._last: dict[str, Heard] = {}
        self._interval_s: dict[str, float] = {}
        self._itd_s: float | None = None
        self._tone, self._flip, self._middle, self._cortical = (
            waves.draw(knots, rate_hz, scenario.latency_scale)
            for knots in (waves.TONE, waves.ITD_CHANGE, waves.CLICK_MIDDLE, waves.CLICK_CORTICAL)
        )
        self._reflex = waves.draw(waves.REFLEX, rate_hz)
        self._brainstem = lru_cache(maxsize=512)(self._draw_brainstem)
        self._growth = lru_cache(maxsize=512)(waves.growth)
        self._delay_ms = lru_cache(maxsize=512)(waves.wave_v_delay_ms)

    def respond(self, heard: Heard) -> Iterator[tuple[int, float, Floats]]:
        """The parts of the response, as (first frame, gain, µV)."""
        level_db = self._level_db(heard)
        before = self._last.get(heard.ear)
        self._last[heard.ear] = heard
        size = self._growth(level_db) * self._scenario.amplitude_scale
        later = heard.frame + round(self._delay_ms(level_db) * self._rate_hz / 1000)
        if heard.frequency_hz:
            # The table is for both ears, so each gives half.
            yield later, size / 2, self._tone
            yield from self._compare_ears(heard)
            return
        rest_s = (heard.frame - before.frame) / self._rate_hz if before else math.inf
        adaptation = self._adapt(heard.ear, rest_s)
        yield heard.frame, self._scenario.amplitude_scale, self._brainstem(level_db, adaptation)
        if self._scenario.reflex_uv:
            yield heard.frame, self._scenario.reflex_uv * self._growth(level_db) ** 2, self._reflex
        # Higher centres need most of a second to recover.
        recovered = 1 - math.exp(-max(0.0, rest_s - 0.06) / 0.5)
        yield later, size * (1 + 0.6 * recovered), self._middle
        yield later, size * (1 + 4 * recovered), self._cortical

    def _level_db(self, heard: Heard) -> float:
        """The level that does the same to a normal ear, in quarter decibels."""
        loss_db: float = getattr(self._scenario.threshold_db, heard.ear) - NORMAL_THRESHOLD_DB
        loss_db = max(loss_db, heard.noise_db_spl - _NOISE_WITHOUT_MASKING_DB_SPL)
        return round(4 * (heard.level_db - loss_db)) / 4

    def _adapt(self, ear: str, rest_s: float) -> float:
        """Follows the rate of the last few clicks; a rest resets it."""
        interval_s = rest_s
        if rest_s < 0.1 and self._interval_s[ear] < 0.1:
            interval_s = 0.75 * self._interval_s[ear] + 0.25 * rest_s
        self._interval_s[ear] = interval_s
        return round(min(3.0, max(0.0, (1 / interval_s - 40) / 60)) * 25) / 25

    def _draw_brainstem(self, level_db: float, adaptation: float) -> Floats:
        knots = waves.brainstem(level_db, adaptation, self._scenario.central_delay_ms)
        return waves.draw(knots, self._rate_hz, self._scenario.latency_scale)

    def _compare_ears(self, right: Heard) -> Iterator[tuple[int, float, Floats]]:
        left = self._last.get("left")
        if right.ear != "right" or not left or abs(left.frame - right.frame) > 2:
            return
        assert right.frequency_hz
        omega = 2 * math.pi * right.frequency_hz
        lead = left.phase - right.phase + omega * (right.frame - left.frame) / self._rate_hz
        itd_s = cmath.phase(cmath.exp(1j * lead)) / omega
        change_s = 0.0 if self._itd_s is None else abs(itd_s - self._itd_s)
        self._itd_s = itd_s
        if change_s > _SMALLEST_ITD_CHANGE_S:
            # It takes two ears, so the weaker one sets the size.
            size = self._growth(min(self._level_db(left), self._level_db(right)))
            size *= min(1.0, change_s / _FULL_ITD_CHANGE_S) * self._scenario.amplitude_scale
            yield right.frame, size, self._flip
