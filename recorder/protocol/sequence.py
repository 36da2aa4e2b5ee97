"""From a protocol and a seed to events, one at a time, so that a night needs no memory."""

import heapq
import math
from bisect import bisect_right
from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import accumulate, count, cycle
from random import Random
from typing import TypeVar

from recorder.protocol import background
from recorder.protocol.schema import Protocol, Stimulus
from recorder.protocol.steering import Steering
from recorder.signals import Event, Label, Labels, tidy

T = TypeVar("T")
_BETWEEN = 2
"""Frequent sounds between two rare ones, at the least."""


def events(
    protocol: Protocol, seed: int, rate_hz: float, steering: Steering | None = None
) -> Iterator[Event]:
    """Events in order, with onsets on the sample grid of `rate_hz`."""
    stimulus = protocol.stimulus
    steering = steering or (Steering(stimulus) if protocol.search else None)
    trains = [(ear,) for ear in stimulus.ears] if stimulus.independent_ears else [stimulus.ears]
    # Only Random.random() is drawn from: Python promises that its stream never changes.
    return heapq.merge(
        *(
            _train(protocol, ears, Random(seed + (index << 64)), rate_hz, steering)
            for index, ears in enumerate(trains)
        ),
        key=lambda event: event.sample,
    )


def _train(
    protocol: Protocol, ears: Sequence[str], rng: Random, rate_hz: float, steering: Steering | None
) -> Iterator[Event]:
    stimulus, burst = protocol.stimulus, protocol.stimulus.burst
    length = protocol.length_s * rate_hz
    sound = math.ceil(stimulus.longest_ms * rate_hz / 1000 - 1e-9)
    levels = _Levels(stimulus)
    flips = _Flips(stimulus, rng, rate_hz) if stimulus.itd else None
    played: Counter[tuple[Label, ...]] = Counter()
    onset = last_rare = 0
    for index in count():
        position = index % burst.size + 1 if burst else 1
        if burst and burst.count:
            if index == burst.count * burst.size:
                return
        elif onset + sound > length:
            return
        if steering:
            ear, frequency, level = steering.draw(_pick(rng, ears), rng.random())
        elif position == 1:
            level = levels.draw(rng, onset / length)
            ear, frequency = _pick(rng, ears), _pick(rng, stimulus.frequencies_hz)
        kind = stimulus.trial_types[min(position - 1, 1)]
        rare = stimulus.rare
        if rare and index > last_rare + _BETWEEN and rng.random() < 1 / (1 / rare.share - _BETWEEN):
            kind, last_rare, frequency = "rare", index, rare.frequency_hz or frequency
            level = level if rare.level_db is None else rare.level_db
        polarity: str = stimulus.polarity
        if polarity == "alternating":
            # Counted per condition, so that the artefact cancels in every response.
            condition = (None if stimulus.level_range_db else level, ear, frequency, position, kind)
            polarity = ("rarefaction", "condensation")[(played[condition] + position - 1) % 2]
            played[condition] += 1
        labels: Labels = {
            "trial_type": kind,
            "level_db": tidy(level),
            "ear": ear,
            "polarity": polarity,
        }
        if frequency:
            labels["frequency_hz"] = tidy(frequency)
        flipped = False
        if flips:
            flipped = flips.step(onset)
            labels["itd_us"] = flips.itd_us
        if stimulus.modulation and frequency and stimulus.modulation.ipd_deg is not None:
            itd_us = stimulus.modulation.ipd_deg / 360 / frequency * 1e6
            labels["itd_us"] = tidy(round(itd_us, 3) * (-1) ** index)
        if burst:
            labels["position"] = position
        if stimulus.noise:
            labels["background"] = (
                "noise" if background.is_on(stimulus.noise, onset / rate_hz) else "quiet"
            )
        yield Event(onset, labels)
        if flipped:
            yield Event(onset, {"trial_type": "itd_change", "ear": ear, "itd_us": labels["itd_us"]})
        if stimulus.modulation:  # counted from the start, so that rounding does not add up
            onset = round((index + 1) * stimulus.modulation.period_ms * rate_hz / 1000)
        else:
            span_ms = burst.rest_ms if burst and position == burst.size else stimulus.intervals_ms
            onset += max(sound, _draw_samples(rng, span_ms, rate_hz))


def _pick(rng: Random, options: Sequence[T]) -> T:
    return options[int(rng.random() * len(options))]


def _draw_samples(rng: Random, span_ms: tuple[float, float], rate_hz: float) -> int:
    """Uniform over the whole samples within the span, or the nearest one if it holds none."""
    low, high = (ms * rate_hz / 1000 for ms in span_ms)
    return _pick(rng, range(math.ceil(low - 1e-9), math.floor(high + 1e-9) + 1) or [round(low)])


class _Levels:
    def __init__(self, stimulus: Stimulus) -> None:
        self._stimulus, self._chain = stimulus, cycle(stimulus.levels_db)
        shares = stimulus.level_share or [1.0] * len(stimulus.levels_db)
        pairs = sorted(
            zip(stimulus.levels_db, shares, strict=True), reverse=stimulus.order != "ascending"
        )
        self._levels = [level for level, _ in pairs]
        self._edges = list(accumulate(share / sum(shares) for _, share in pairs))[:-1]

    def draw(self, rng: Random, progress: float) -> float:
        if self._stimulus.level_range_db:
            low, high = self._stimulus.level_range_db
            return min(high, max(low, round(low + rng.random() * (high - low), 2)))
        if self._stimulus.order == "chained":
            return next(self._chain)
        place = rng.random() if self._stimulus.order == "random" else progress
        return self._levels[bisect_right(self._edges, place)]


class _Flips:
    """The sign of the ITD, which changes only at a sound's onset."""

    def __init__(self, stimulus: Stimulus, rng: Random, rate_hz: float) -> None:
        assert stimulus.itd
        self.itd_us = tidy(stimulus.itd.us)
        self._rng, self._rate_hz = rng, rate_hz
        low, high = (1000 * s for s in stimulus.itd.flip_interval_s)
        # A flip waits for the next sound, so it falls due early enough to stay within the span.
        self._span_ms = (low, max(low, high - stimulus.intervals_ms[1]))
        self._due = _draw_samples(rng, self._span_ms, rate_hz)

    def step(self, onset: int) -> bool:
        if onset < self._due:
            return False
        self.itd_us = -self.itd_us
        self._due = onset + _draw_samples(self._rng, self._span_ms, self._rate_hz)
        return True
