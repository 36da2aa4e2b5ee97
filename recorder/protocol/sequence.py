"""From a protocol and a seed to events, one at a time, so that a night needs no memory."""

import math
from bisect import bisect_right
from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import accumulate, count
from random import Random
from typing import TypeVar

from recorder.protocol import background
from recorder.protocol.schema import Protocol, Stimulus
from recorder.signals import Event, Label, Labels, tidy

T = TypeVar("T")


def events(protocol: Protocol, seed: int, rate_hz: float) -> Iterator[Event]:
    """Events in order, with onsets on the sample grid of `rate_hz`."""
    stimulus, burst = protocol.stimulus, protocol.stimulus.burst
    # Only Random.random() is drawn from: Python promises that its stream never changes.
    rng = Random(seed)
    length = protocol.length_s * rate_hz
    sound = math.ceil(stimulus.duration_ms * rate_hz / 1000 - 1e-9)
    levels = _Levels(stimulus)
    flips = _Flips(stimulus, rng, rate_hz) if stimulus.itd else None
    played: Counter[tuple[Label, ...]] = Counter()
    onset = 0
    for index in count():
        position = index % burst.size + 1 if burst else 1
        if burst and burst.count:
            if index == burst.count * burst.size:
                return
        elif onset + sound > length:
            return
        if position == 1:
            level = tidy(levels.draw(rng, onset / length))
            ear, frequency = _pick(rng, stimulus.ears), _pick(rng, stimulus.frequencies_hz)
        polarity: str = stimulus.polarity
        if polarity == "alternating":
            # Counted per condition, so that the artefact cancels in every response.
            condition = (None if stimulus.level_range_db else level, ear, frequency, position)
            polarity = ("rarefaction", "condensation")[(played[condition] + position - 1) % 2]
            played[condition] += 1
        labels: Labels = {
            "trial_type": stimulus.trial_types[min(position - 1, 1)],
            "level_db": level,
            "ear": ear,
            "polarity": polarity,
        }
        if frequency:
            labels["frequency_hz"] = tidy(frequency)
        flipped = False
        if flips:
            flipped = flips.step(onset)
            labels["itd_us"] = flips.itd_us
        if burst:
            labels["position"] = position
        if stimulus.noise:
            labels["background"] = (
                "noise" if background.is_on(stimulus.noise, onset / rate_hz) else "quiet"
            )
        yield Event(onset, labels)
        if flipped:
            yield Event(onset, {"trial_type": "itd_change", "ear": ear, "itd_us": labels["itd_us"]})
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
        self._stimulus = stimulus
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
