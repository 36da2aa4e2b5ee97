"""Whether overlapping responses can be told apart, judged from the timing alone."""

import numpy as np

from recorder.analysis.categories import Categories
from recorder.dsp.solver import Inverse
from recorder.dsp.sums import Sums, Sweeps
from recorder.dsp.system import System

POOR = 1e4
"""A condition number above which a protocol is refused and a result gets a warning."""

SUSPECT = 100
"""A condition number above which it matters whether the sequence is periodic."""

_ADVICE = (
    "Widen the jitter of interval_ms, shorten window_ms to less than the shortest interval, or "
    "record for longer; events that always come together cannot have separate responses"
)
UNSOLVABLE = (
    f"the overlapping responses cannot be deconvolved: the events are too regular or too few. "
    f"{_ADVICE}"
)


def poor(condition_number: float) -> str:
    return (
        f"the responses can barely be deconvolved (condition number {condition_number:.3g}, "
        f"above {POOR:g}), and noise is strongly amplified. {_ADVICE}"
    )


def periodic(sums: Sums) -> bool:
    """Whether nearly every sweep has another event at one and the same lag.

    The ends of such a sequence make it solvable on paper, from one or two sweeps.
    """
    later = sums.pairs[..., sums.length :].sum(axis=(0, 1, 2))
    return len(later) > 3 and np.convolve(later, np.ones(3)).max() > 0.95 * sums.weight.sum()


def condition_number(events: list[tuple[int, int]], categories: Categories) -> float:
    """Of a sequence of (sample, category), in its steady state."""
    starts, numbers = np.array(events).T
    length = len(categories.axis)
    # The ends of a periodic sequence would make it look solvable, by a hair.
    inner = (starts >= starts[0] + length) & (starts <= starts[-1] - length)
    weights = inner.astype(float) if inner.sum() > len(inner) / 2 else np.ones(len(inner))
    sums = Sums(length, overlap=True)
    sums.grow(len(categories.all))
    for first in range(0, len(starts), 1000):
        part = slice(first, first + 1000)
        sweeps = Sweeps(starts[part], numbers[part], weights[part], 0 * numbers[part])
        sums.add_timing(sweeps, starts, numbers)
    spaces = {m: category.space for m, category in enumerate(categories.all) if sums.weight[0, m]}
    return Inverse(System(sums, spaces)).condition_number
