"""How responses are estimated: the [analysis] table, which `recorder analyze` can override."""

from typing import Annotated, Literal

from msgspec import Meta, Struct

Latency = Annotated[float, Meta(ge=-5000, le=10_000)]
Edge = Annotated[float, Meta(ge=0.05, le=100_000)]
Method = Literal["least-squares", "average"]


def require_rising(key: str, pair: tuple[float, float] | None, *, or_equal: bool = False) -> None:
    if pair and (pair[0] > pair[1] or (pair[0] == pair[1] and not or_equal)):
        raise ValueError(f"{key} must go from low to high, got [{pair[0]:g}, {pair[1]:g}]")


class Window(Struct, frozen=True, kw_only=True):
    """The latencies that are estimated, and those among them in which noise is measured."""

    window_ms: tuple[Latency, Latency]
    measure_ms: tuple[Latency, Latency] | None = None

    def __post_init__(self) -> None:
        require_rising("window_ms", self.window_ms)
        require_rising("measure_ms", self.measure_ms)


class Analysis(Window, frozen=True, kw_only=True):
    by: Annotated[tuple[str, ...], Meta(max_length=8)] = ("trial_type",)
    bins: Annotated[int, Meta(ge=1, le=128)] | None = None
    band_hz: tuple[Edge, Edge] | None = None
    method: Method = "least-squares"
    per_decade: Annotated[int, Meta(ge=0, le=200)] | None = None
    weighting: bool | None = None
    reject: Annotated[float, Meta(ge=0, lt=1)] = 0.0
    trial_type: dict[str, Window] = {}

    def __post_init__(self) -> None:
        super().__post_init__()
        require_rising("band_hz", self.band_hz)

    @property
    def functions_per_decade(self) -> int:
        """The classical estimators keep their published form unless a basis is asked for."""
        if self.per_decade is None:
            return 40 if self.method == "least-squares" else 0
        return self.per_decade

    @property
    def weighted(self) -> bool:
        return self.method == "least-squares" if self.weighting is None else self.weighting

    @property
    def windows(self) -> list[Window]:
        return [self, *self.trial_type.values()]
