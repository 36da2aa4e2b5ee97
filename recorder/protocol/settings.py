"""How responses are estimated: the [analysis] table, which `recorder analyze` can override."""

from typing import Annotated, Literal

from msgspec import Meta, Struct

from recorder.protocol.norms import Latency, Norms, require_rising

Edge = Annotated[float, Meta(ge=0.05, le=100_000)]
Blank = Annotated[float, Meta(ge=-20, le=50)]
Denoiser = Literal["kalman", "henderson", "wavelet", "wavelet-kalman", "wavelet-henderson"]

_RSA_BLANK_MS = (-0.2, 0.85)


class Window(Struct, frozen=True, kw_only=True):
    """The latencies that are estimated, those in which a response is sought, and its waves."""

    window_ms: tuple[Latency, Latency]
    measure_ms: tuple[Latency, Latency] | None = None
    norms: str | Norms | None = None

    def __post_init__(self) -> None:
        require_rising("window_ms", self.window_ms)
        require_rising("measure_ms", self.measure_ms)


class Analysis(Window, frozen=True, kw_only=True):
    by: Annotated[tuple[str, ...], Meta(max_length=8)] = ("trial_type",)
    bins: Annotated[int, Meta(ge=1, le=128)] | None = None
    band_hz: tuple[Edge, Edge] | None = None
    filter_order: Annotated[int, Meta(ge=1, le=8)] = 4
    mains_hz: Literal[50, 60] | None = None
    blank_ms: tuple[Blank, Blank] | None = None
    method: Literal["least-squares", "average", "rsa", "irsa"] = "least-squares"
    iterations: Annotated[int, Meta(ge=1, le=100_000)] | None = None
    per_decade: Annotated[int, Meta(ge=0, le=200)] | None = None
    weighting: bool | None = None
    reject: Annotated[float, Meta(ge=0, lt=1)] = 0.0
    denoise: Denoiser | None = None
    trial_type: dict[str, Window] = {}

    def __post_init__(self) -> None:
        super().__post_init__()
        require_rising("band_hz", self.band_hz)
        require_rising("blank_ms", self.blank_ms)
        if self.iterations and self.method != "irsa":
            raise ValueError('iterations goes with method = "irsa"')

    @property
    def deconvolves(self) -> bool:
        return self.method in ("least-squares", "irsa")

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
    def left_out_ms(self) -> tuple[float, float] | None:
        """The stretch around every event that the estimate does not use."""
        if self.method == "average":
            return None
        return self.blank_ms or (_RSA_BLANK_MS if self.method == "rsa" else None)

    @property
    def windows(self) -> list[Window]:
        return [self, *self.trial_type.values()]
