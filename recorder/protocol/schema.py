"""A protocol: a sound, a timing rule and labelled variations, and how to analyse the responses."""

from typing import Annotated, Literal, TypeVar

from msgspec import Meta, Struct, structs

from recorder.errors import BadInput, unknown
from recorder.protocol.clip import Clip
from recorder.protocol.norms import require_rising
from recorder.protocol.settings import Analysis, Derived

MAX_DURATION_S = 24 * 3600
MAX_CLICK_MS = 1.0
_CHIRP_MS = (2, 20)
_MAX_SEARCHED = 128
_NOISIEST_UV, _SHORTEST_WINDOW_MS = 4, 2
T = TypeVar("T")

Ear = Literal["left", "right", "both"]
Level = Annotated[float, Meta(ge=-30, le=140)]
Interval = Annotated[float, Meta(ge=1, le=60_000)]
Frequency = Annotated[float, Meta(ge=100, le=40_000)]
Seconds = Annotated[float, Meta(ge=0.1, le=600)]
Share = Annotated[float, Meta(gt=0, le=1e6)]
Duration = Annotated[float, Meta(gt=0, le=MAX_DURATION_S)]
_SOME, _PAIR = Meta(min_length=1, max_length=64), Meta(min_length=2, max_length=2)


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


class Modulation(Struct, frozen=True, kw_only=True):
    """A steady tone that swells from silence `rate_hz` times a second.

    An event marks every `cycles` of them. With `ipd_deg`, the carrier's phase differs that much
    between the ears, and the difference changes sign at each event.
    """

    rate_hz: Annotated[float, Meta(ge=30, le=120)]
    cycles: Annotated[int, Meta(ge=1, le=30)]
    ipd_deg: Annotated[float, Meta(ge=0, le=180)] | None = None

    @property
    def period_ms(self) -> float:
        return 1000 * self.cycles / self.rate_hz


class Rare(Struct, frozen=True, kw_only=True):
    """An oddball: what is different about it, if anything, and its share of the sounds."""

    share: Annotated[float, Meta(ge=0.01, le=0.3)]
    frequency_hz: Frequency | None = None
    level_db: Level | None = None


class Search(Struct, frozen=True, kw_only=True):
    """Choose levels live, and end once every threshold's interval is this narrow."""

    interval_db: Annotated[float, Meta(ge=5, le=40)] = 10


class Stop(Struct, frozen=True, kw_only=True):
    """End before the time is up, once every response has a verdict or is quiet enough."""

    on_verdict: bool = False
    noise_uv: Annotated[float, Meta(gt=0)] | None = None
    after_s: Annotated[float, Meta(ge=0, le=MAX_DURATION_S)] = 10

    def __post_init__(self) -> None:
        if not self.on_verdict and self.noise_uv is None:
            raise ValueError("give on_verdict = true, or noise_uv, or both")
        if self.noise_uv and self.noise_uv > _NOISIEST_UV:
            raise ValueError(f"noise_uv is in µV, and at most {_NOISIEST_UV}; 25 nV is 0.025")


class Stimulus(Struct, frozen=True, kw_only=True):
    sound: Literal["click", "tone", "chirp", "wav", "modulated"]
    duration_ms: Annotated[float, Meta(ge=0.01, le=100)] | None = None
    cycles: Annotated[float, Meta(ge=2, le=100)] | None = None
    file: str | Clip | None = None
    frequency_hz: Frequency | Annotated[tuple[Frequency, ...], _SOME] | None = None
    polarity: Literal["rarefaction", "condensation", "alternating"] = "rarefaction"
    ear: Ear | Annotated[tuple[Ear, ...], _SOME]
    # msgspec 0.23 crashes on a union of a bounded number and a fixed-length tuple.
    interval_ms: Interval | Annotated[tuple[Interval, ...], _PAIR] | None = None
    independent_ears: bool = False
    level_db: Level | Annotated[tuple[Level, ...], _SOME] | None = None
    level_range_db: tuple[Level, Level] | None = None
    level_share: tuple[Share, ...] | None = None
    order: Literal["random", "descending", "ascending", "chained"] = "random"
    itd: Itd | None = None
    burst: Burst | None = None
    noise: Noise | None = None
    modulation: Modulation | None = None
    rare: Rare | None = None

    def __post_init__(self) -> None:
        self._check_keys()
        self._check_levels()
        require_rising("interval_ms", self.intervals_ms, or_equal=True)
        if self.sound == "click" and self.longest_ms > MAX_CLICK_MS:
            raise ValueError(f"duration_ms of a click is at most {MAX_CLICK_MS:g}")
        if self.sound == "chirp" and not _CHIRP_MS[0] <= self.longest_ms <= _CHIRP_MS[1]:
            raise ValueError(f"duration_ms of a chirp is from {_CHIRP_MS[0]} to {_CHIRP_MS[1]}")
        # Overlapping sounds would add up to a level that no one asked for.
        rests_ms = {"interval_ms": self.intervals_ms[0]}
        rests_ms |= {"burst.rest_ms": self.burst.rest_ms[0]} if self.burst else {}
        for key, rest_ms in rests_ms.items():
            if self.longest_ms > rest_ms:
                raise ValueError(
                    f"{key} must be at least the sound's duration_ms of {self.longest_ms:g}, "
                    "or the sounds overlap"
                )
        if self.itd and (self.sound != "tone" or self.ears != ("both",)):
            raise ValueError('itd needs sound = "tone" and ear = "both"')
        if self.independent_ears and ("both" in self.ears or len(set(self.ears)) < len(self.ears)):
            raise ValueError('independent_ears takes "left" and "right" once each, and no "both"')
        if self.modulation and len(self.ears) * len(self.frequencies_hz) > 1:
            raise ValueError("a modulated tone has one ear and one frequency_hz")
        if self.modulation and self.modulation.ipd_deg is not None and self.ears != ("both",):
            raise ValueError('modulation.ipd_deg needs ear = "both"')
        if self.rare and self.rare.frequency_hz and self.sound != "tone":
            raise ValueError('rare.frequency_hz needs sound = "tone"')

    def _check_keys(self) -> None:
        needed = {
            "tone": ["frequency_hz", "cycles" if self.cycles else "duration_ms", "interval_ms"],
            "wav": ["file", "interval_ms"],
            "modulated": ["frequency_hz", "modulation"],
        }.get(self.sound, ["duration_ms", "interval_ms"])
        for key in ("duration_ms", "cycles", "file", "frequency_hz", "interval_ms", "modulation"):
            if (getattr(self, key) is not None) != (key in needed):
                verb = "needs" if key in needed else "with these keys takes no"
                raise ValueError(f"a {self.sound} sound {verb} {key}")
        for group in (("burst", "rare", "modulation"), ("burst", "independent_ears")):
            if len(given := [key for key in group if getattr(self, key)]) > 1:
                raise ValueError(f"{given[0]} and {given[1]} do not go together")

    def _check_levels(self) -> None:
        if (self.level_db is None) == (self.level_range_db is None):
            raise ValueError("give either level_db or level_range_db")
        if self.level_range_db:
            require_rising("level_range_db", self.level_range_db)
            if self.level_share is not None or self.order != "random":
                raise ValueError("level_share and order go with level_db, not with level_range_db")
        if self.order == "chained" and self.level_share is not None:
            raise ValueError(
                'order = "chained" plays each level in turn, so it takes no level_share'
            )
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
    def loudest_db(self) -> float:
        rare_db = self.rare.level_db if self.rare else None
        return max(self.levels_db) if rare_db is None else max(rare_db, *self.levels_db)

    @property
    def ears(self) -> tuple[Ear, ...]:
        return self.ear if isinstance(self.ear, tuple) else (self.ear,)

    def reaches(self, ear: str) -> bool:
        return ear in self.ears or "both" in self.ears

    @property
    def frequencies_hz(self) -> tuple[float | None, ...]:
        return several(self.frequency_hz)

    @property
    def sounds(self) -> tuple[float | str, ...]:
        """All that it plays, as calibration knows them: by frequency, or else by kind."""
        rare_hz = [self.rare.frequency_hz] if self.rare and self.rare.frequency_hz else []
        return tuple(hz or self.sound for hz in (*self.frequencies_hz, *rare_hz))

    def length_ms(self, sound: float | str) -> float:
        if self.cycles:
            return 1000 * self.cycles / float(sound)
        if isinstance(self.file, Clip):
            return self.file.duration_ms
        return self.modulation.period_ms if self.modulation else self.duration_ms or 0.0

    @property
    def longest_ms(self) -> float:
        return max(map(self.length_ms, self.sounds))

    @property
    def intervals_ms(self) -> tuple[float, float]:
        given = several(self.interval_ms or self.longest_ms)
        return given[0], given[-1]

    @property
    def trial_types(self) -> tuple[str, ...]:
        sounds: tuple[str, ...] = ("first", "later") if self.burst else (self.sound,)
        sounds = ("frequent", "rare") if self.rare else sounds
        return (*sounds, "itd_change") if self.itd else sounds

    @property
    def columns(self) -> tuple[str, ...]:
        """The labels that its events carry."""
        optional = {
            "frequency_hz": self.frequency_hz,
            "itd_us": self.itd or (self.modulation and self.modulation.ipd_deg is not None),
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
    search: Search | None = None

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
        for start_ms, stop_ms in (window.window_ms for window in self.analysis.windows):
            if stop_ms - start_ms < _SHORTEST_WINDOW_MS:
                raise ValueError(
                    f"window_ms is in ms, and must span at least {_SHORTEST_WINDOW_MS}"
                )
            if self.analysis.band_hz and self.analysis.band_hz[1] * (stop_ms - start_ms) < 1000:
                raise ValueError("band_hz is in Hz, and must pass waves that fit in window_ms")
        for name, derived in self.analysis.derived.items():
            self._check_derived(f"analysis.derived.{name}", derived)
        if self.search:
            self._check_search()

    def _check_derived(self, place: str, derived: Derived) -> None:
        known = {
            "ear": self.stimulus.ears,
            "trial_type": self.stimulus.trial_types,
            "polarity": ("rarefaction", "condensation"),
            "background": ("quiet", "noise"),
        }
        if derived.measure_ms and not any(
            window.overlaps(derived.measure_ms) for window in self.analysis.windows
        ):
            raise ValueError(f"{place}: measure_ms lies outside window_ms")
        for labels in (*derived.plus, *derived.minus):
            for column, value in labels.items():
                if column not in self.analysis.by:
                    raise ValueError(f"{place}: {column} must be in analysis.by")
                if value not in known.get(column, [value]):
                    raise ValueError(f"{place}: {unknown(column, str(value), known[column])}")

    def _check_search(self) -> None:
        stimulus, analysis = self.stimulus, self.analysis
        keys = ("level_range_db", "level_share", "burst", "rare", "itd", "modulation")
        others = [key for key in keys if getattr(stimulus, key)]
        others += ["order"] * (stimulus.order != "random") + ["stop"] * bool(self.stop)
        if others := others + ["bins"] * bool(analysis.bins):
            raise ValueError(f"search chooses the levels and the end, so it takes no {others[0]}")
        count = len(stimulus.levels_db) * len(stimulus.ears) * len(stimulus.frequencies_hz)
        if len(stimulus.levels_db) < 3 or count > _MAX_SEARCHED:
            raise ValueError(
                f"search needs at least 3 levels, and at most {_MAX_SEARCHED} combinations of "
                "level, ear and frequency"
            )
        by = ["ear", *["frequency_hz"] * bool(stimulus.frequency_hz), "level_db"]
        if sorted(analysis.by) != by:
            raise ValueError(f"search needs analysis.by = {by}")

    @property
    def follows_results(self) -> bool:
        return bool(self.stop or self.search)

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
