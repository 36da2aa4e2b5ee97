"""The latency-dependent basis of de la Torre et al. (JASA 2020).

Early waves are fast and late ones slow, so the basis keeps a fixed number of functions per
decade of latency. A response of thousands of samples becomes about a hundred coefficients.
"""

from functools import lru_cache

import numpy as np
from scipy.linalg import qr

from recorder.signals import Floats

_ROLL_OFF = 0.2
_CUT_PERIODS = 14


def _root_raised_cosine(t: Floats) -> Floats:
    # The formula is 0/0 at three points; a tiny step aside gives its limit.
    t = np.where((t == 0) | (np.abs(np.abs(4 * _ROLL_OFF * t) - 1) < 1e-8), t + 1e-7, t)
    x = 4 * _ROLL_OFF * t
    top = np.sin(np.pi * t * (1 - _ROLL_OFF)) + x * np.cos(np.pi * t * (1 + _ROLL_OFF))
    pulse: Floats = top / (np.pi * t * (1 - x**2))
    return pulse


def _compressed(samples: int, per_decade: int) -> Floats:
    """Each sample's place on the axis where function k is centred on k."""
    return np.asarray(per_decade * np.log10(1 + np.arange(samples) * np.log(10) / per_decade))


def _from_zero(samples: int, per_decade: int) -> Floats:
    compressed = _compressed(samples, per_decade)
    rows = np.zeros((max(1, int(compressed[-1])), samples))
    for k, row in enumerate(rows):
        near = slice(*np.searchsorted(compressed, [k - _CUT_PERIODS, k + _CUT_PERIODS]))
        row[near] = _root_raised_cosine(compressed[near] - k)
    q, r = qr(rows.T, mode="economic", overwrite_a=True)
    q *= np.where(np.diag(r) < 0, -1.0, 1.0)
    return q.T


def faithful_samples(stop: int, per_decade: int) -> int:
    """Up to the centre of the last function. From there to `stop`, a waveform fades to zero."""
    compressed = _compressed(max(1, stop), per_decade)
    return max(1, int(compressed.searchsorted(int(compressed[-1]) - 1, side="right")))


@lru_cache(maxsize=4)
def latency_basis(start: int, stop: int, per_decade: int) -> Floats:
    """Orthonormal rows over the samples `start <= j < stop`, anchored at latency 0.

    Before latency 0 the basis is mirrored.
    """
    if stop <= 0:
        return np.ascontiguousarray(latency_basis(-stop, -start, per_decade)[::-1, ::-1])
    after = _from_zero(stop, per_decade)
    if start == 0:
        return after
    if start > 0:
        # Keep the directions that still have a fair share of their energy within the window.
        _, strength, rows = np.linalg.svd(after[:, start:], full_matrices=False)
        return rows[: max(1, int((strength > 0.1).sum()))]
    before = _from_zero(-start, per_decade)[::-1, ::-1]
    both = np.zeros((len(before) + len(after), stop - start))
    both[: len(before), :-start] = before
    both[len(before) :, -start:] = after
    return both


class Space:
    """Where one response may lie: `span` of the common latency axis, and a basis or all of it."""

    def __init__(self, span: slice, basis: Floats | None) -> None:
        self.span, self.basis = span, basis
        self.size: int = span.stop - span.start if basis is None else len(basis)

    def reduce(self, waveforms: Floats) -> Floats:
        """From the common axis (the last one) to coefficients."""
        part = waveforms[..., self.span]
        return part if self.basis is None else part @ self.basis.T

    def expand(self, coefficients: Floats) -> Floats:
        """From coefficients to the samples of `span`."""
        return coefficients if self.basis is None else coefficients @ self.basis
