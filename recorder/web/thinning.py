"""Results of megabytes, cut down to what a screen can show."""

from bisect import bisect_left
from typing import Any

from msgspec import Raw, msgpack

_STEPS_IN_ALL, _FEWEST_STEPS, _MOST_STEPS = 6000, 100, 300
_GROWTH = 0.03
"""Of the latency: steps stay this fine, since a logarithmic axis stretches the early waves."""
_UNSHOWN = ("slices", "responses")


def thin_result(packed: bytes) -> dict[str, Any]:
    """Responses are unpacked one at a time: as Python numbers, all would take tens of megabytes."""
    fields = msgpack.decode(packed, type=dict[str, Raw])
    result = {key: msgpack.decode(raw) for key, raw in fields.items() if key not in _UNSHOWN}
    responses = msgpack.decode(fields["responses"], type=list[Raw])
    steps = min(_MOST_STEPS, max(_FEWEST_STEPS, _STEPS_IN_ALL // max(1, len(responses))))
    return result | {"responses": [_thin(msgpack.decode(raw), steps) for raw in responses]}


def _thin(response: dict[str, Any], steps: int) -> dict[str, Any]:
    kept = _extremes(response["uv"], bisect_left(response["latency_ms"], 0), steps)

    def pick(values: list[float]) -> list[float]:
        return [round(values[index], 4) for index in kept] if values else []

    del response["coefficients"]
    for key in ("latency_ms", "uv", "noise_band_uv"):
        response[key] = pick(response[key])
    response["halves_uv"] = [pick(half) for half in response["halves_uv"]]
    return response


def _extremes(uv: list[float], zero: int, steps: int) -> list[int]:
    """The highest and the lowest sample of each step, so that no peak shrinks or moves."""
    kept, start = {0, len(uv) - 1} if uv else set(), 0
    while start < len(uv):
        length = max(1, int(min(len(uv) / steps, abs(start - zero) * _GROWTH)))
        step = uv[start : start + length]
        kept |= {start + step.index(max(step)), start + step.index(min(step))}
        start += length
    return sorted(kept)
