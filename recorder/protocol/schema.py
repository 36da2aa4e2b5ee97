"""A protocol: a sound, a timing rule and labelled variations, and how to analyse the responses."""

from typing import Annotated, Literal, TypeVar

from msgspec import Meta, Struct, structs

from recorder.errors import BadInput, unknown
from recorder.protocol.norms import Positive, require_rising
from recorder.protocol.settings import Analysis

MAX_DURATION_S = 24 * 3600
MAX_CLICK_MS = 1.0
T = TypeVar("T")

Ear = Literal["left", "right", "both"]
Level = Annotated[float, Meta(ge=-30, le=140)]
Interval = Annotated[float, Meta(ge=1, le=60_000)]
Frequency = Annotated[float, Meta(ge=100, le=40_000)]
Seconds = Annotated[float, Meta(ge=0.1, le=600)]
Share = Annotated[float, Meta(gt=0, le=1e6)]
Duration = Annotated[float, Meta(gt=0, le=MAX_DURATION_S)]
_SOME = Meta(min_length=1, max_length=64)


def several(value: T | tuple[T, ...]) -> tuple[T, ...]:
    """A key that takes one value or a list, as a list."""
    return value if isinstance(value, tuple) else (value,)


class Itd(Struct, frozen=True, kw_only=True):
    """The carrier leads in one ear by `us` (positive: the left), and the sign flips at times."""

    us: Annotated[float, Meta(ge=-5000, le=5000)]
    flip_interval_s: tuple[Seconds, Seconds]

    def __post_init__(self) -> None:
        require_rising("flip_interval_s", self.flip_interval_s, or_equal=True)


class Burst(Struct, frozen=True, kw_only=True):
    """Sounds come in groups of `size`, with a rest after each group."""

    size: Annotated[int, Meta(ge=2, le=100)]
    rest_ms: tuple[Interval, Interval]
    count: Annotated[int, Meta(ge=1, le=1_000_000)] | None = None

    def __post_init__(self) -> None:
        require_rising("rest_ms", self.rest_ms, or_equal=True)


class Noise(Struct, frozen=True, kw_only=True):
    """White noise in the stimulated ears: all the time, or in every other block."""

    level_db_spl: Annotated[float, Meta(ge=0, le=85)]
    block_s: Annotated[float, Meta(ge=1, le=3600)] | None = None


class Stop(Struct, frozen=True, kw_only=True):
    """End before the time is up, once every response has a verdict or is quiet enough."""

    on_verdict: bool = False
    noise_uv: Positive | None = None
    after_s: Annotated[float, Meta(ge=0, le=MAX_DURATION_S)] = 10

    def __post_init__(self) -> None:
        if not self.on_verdict and self.noise_uv is None:
            raise ValueError("give on_verdict = true, or noise_uv, or both")


class Stimulus(Struct, frozen=True, kw_only=True):
    sound: Literal["click", "tone"]
    duration_ms: Annotated[float, Meta(ge=0.01, le=100)]
    frequency_hz: Frequency | Annotated[tuple[Frequency, ...], _SOME] | None = None
    polarity: Literal["rarefaction", "condensation", "alternating"] = "rarefaction"
    ear: Ear | Annotated[tuple[Ear, ...], _SOME]
    # msgspec 0.23 crashes on a union of a bounded number and a fixed-length tuple.
    interval_ms: Interval | Annotated[tuple[Interval, ...], Meta(min_length=2, max_length=2)]
    level_db: Level | Annotated[tuple[Level, ...], _SOME] | None = None
    level_range_db: tuple[Level, Level] | None = None
    level_share: tuple[Share, ...] | None = None
    order: Literal["random", "descending", "ascending"] = "random"
    itd: Itd | None = None
    burst: Burst | None = None
    noise: Noise | None = None

    def __post_init__(self) -> None:
        self._check_levels()
        require_rising("interval_ms", self.intervals_ms, or_equal=True)
        if (self.sound == "tone") != (self.frequency_hz is not None):
            raise ValueError("a tone needs frequency_hz, and a click takes none")
        if self.sound == "click" and self.duration_ms > MAX_CLICK_MS:
            raise ValueError(f"duration_ms of a click is at most {MAX_CLICK_MS:g}")
        # Overlapping sounds would add up to a level that no one asked for.
        if self.duration_ms > self.intervals_ms[0]:
            raise ValueError("interval_ms must be at least duration_ms, or the sounds overlap")
        if self.burst and self.duration_ms > self.burst.rest_ms[0]:
            raise ValueError("burst.rest_ms must be at least duration_ms, or the sounds overlap")
        if self.itd and (self.sound != "tone" or self.ears != ("both",)):
            raise ValueError('itd needs sound = "tone" and ear = "both"')

    def _check_levels(self) -> None:
        if (self.level_db is None) == (self.level_range_db is None):
            raise ValueError("give either level_db or level_range_db")
        if self.level_range_db:
            require_rising("level_range_db", self.level_range_db)
            if self.level_share is not None or self.order != "random":
                raise ValueError("level_share and order go with level_db, not with level_range_db")
        if len(set(self.levels_db)) < len(self.levels_db):
            raise ValueError("level_db names a level twice; use level_share to play it more often")
        if self.level_share is not None and len(self.level_share) != len(self.levels_db):
            raise ValueError(
                f"level_share has {len(self.level_share)} values and level_db has "
                f"{len(self.levels_db)}; give one share per level"
            )

    @property
    def levels_db(self) -> tuple[float, ...]:
        """The listed levels, or the two ends of the range."""
        return (self.level_range_db or ()) if self.level_db is None else several(self.level_db)

    @property
    def ears(self) -> tuple[Ear, ...]:
        return self.ear if isinstance(self.ear, tuple) else (self.ear,)

    def reaches(self, ear: str) -> bool:
        return ear in self.ears or "both" in self.ears

    @property
    def frequencies_hz(self) -> tuple[float | None, ...]:
        return several(self.frequency_hz)

    @property
    def intervals_ms(self) -> tuple[float, float]:
        return several(self.interval_ms)[0], several(self.interval_ms)[-1]

    @property
    def trial_types(self) -> tuple[str, ...]:
        sounds = ("first", "later") if self.burst else (self.sound,)
        return (*sounds, "itd_change") if self.itd else sounds

    @property
    def columns(self) -> tuple[str, ...]:
        """The labels that its events carry."""
        optional = {
            "frequency_hz": self.frequency_hz,
            "itd_us": self.itd,
            "position": self.burst,
            "background": self.noise,
        }
        return ("trial_type", "level_db", "ear", "polarity", *(k for k in optional if optional[k]))


class Protocol(Struct, frozen=True, kw_only=True):
    format: Annotated[int, Meta(ge=1, le=1)] = 1
    title: Annotated[str, Meta(max_length=200)] = ""
    duration_s: Duration | None = None
    stimulus: Stimulus
    analysis: Analysis
    stop: Stop | None = None

    def __post_init__(self) -> None:
        burst = self.stimulus.burst
        if (self.duration_s is None) == (burst is None or burst.count is None):
            raise ValueError("give either duration_s or, for bursts, stimulus.burst.count")
        if self.length_s > MAX_DURATION_S:
            raise ValueError("stimulus.burst.count makes the protocol last more than 24 h")
        for column in set(self.analysis.by) - set(self.stimulus.columns):
            raise ValueError(f"analysis.by: {unknown('label', column, self.stimulus.columns)}")
        for name in self.analysis.trial_type.keys() - set(self.stimulus.trial_types):
            raise ValueError(f"analysis: {unknown('trial_type', name, self.stimulus.trial_types)}")
        if self.analysis.bins and "level_db" not in self.analysis.by:
            raise ValueError('analysis.bins divides levels, so analysis.by must hold "level_db"')
        ungrouped = "level_db" in self.analysis.by and not self.analysis.bins
        if self.stimulus.level_range_db and ungrouped:
            raise ValueError("analysis.bins is needed to group the levels of level_range_db")

    @property
    def length_s(self) -> float:
        """The duration; for a counted number of bursts, the expected one."""
        burst = self.stimulus.burst
        if burst is None or burst.count is None:
            return self.duration_s or 0.0
        period_ms = ((burst.size - 1) * sum(self.stimulus.intervals_ms) + sum(burst.rest_ms)) / 2
        return burst.count * period_ms / 1000

    def lasting(self, duration_s: float | None) -> "Protocol":
        """The same protocol with another duration; None keeps its own."""
        if duration_s is None:
            return self
        if not 0 < duration_s <= MAX_DURATION_S:
            raise BadInput(f"the duration must be above 0 and at most {MAX_DURATION_S} s")
        stimulus = self.stimulus
        if stimulus.burst:
            stimulus = structs.replace(stimulus, burst=structs.replace(stimulus.burst, count=None))
        return structs.replace(self, duration_s=duration_s, stimulus=stimulus)
