"""Multi-response least squares (de la Torre et al., JASA 2022 and IERASG 2023).

Factorising R is the costly step, so one factorisation serves as the preconditioner for the
whole signal, for both halves, and for the live results that follow. GMRES on the exact operator
makes up the difference.
"""

import math
import warnings
from dataclasses import dataclass

import numpy as np
from scipy import linalg
from scipy.sparse.linalg import LinearOperator, gmres

from recorder.dsp.basis import Space
from recorder.dsp.sums import Sums
from recorder.dsp.system import Operator, System
from recorder.signals import Floats

MAX_DENSE = 4000
"""Unknowns up to which R is factorised (128 MB)."""
SINGULAR = 1e7
"""A condition number from which on nothing is solved."""


@dataclass(frozen=True)
class Solution:
    """Coefficients by category. A half is missing where it has too few sweeps."""

    whole: dict[int, Floats]
    halves: tuple[dict[int, Floats], dict[int, Floats]]
    condition_number: float


class Inverse:
    """An approximation of R⁻¹, and R's condition number."""

    def __init__(self, system: System) -> None:
        self.apply: Operator
        if system.size <= MAX_DENSE:
            matrix = system.matrix()
            largest = _largest_eigenvalue(matrix.__matmul__, system.size)
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", linalg.LinAlgWarning)  # judged just below
                factors = linalg.lu_factor(matrix.T, overwrite_a=True, check_finite=False)
            self.apply = lambda z: linalg.lu_solve(factors, z, trans=1, check_finite=False)
            inverse: Operator = self.apply
        else:
            self.apply = system.circulant_inverse()
            largest = _largest_eigenvalue(system.apply, system.size)

            def inverse(z: Floats) -> Floats:
                x = _iterate(system, z, self.apply, None, 1e-3, 300)
                return np.full_like(z, np.inf) if x is None else x

        self.condition_number = max(1.0, largest * _largest_eigenvalue(inverse, system.size))


class Solver:
    def __init__(self) -> None:
        self._inverse: Inverse | None = None
        self._built_for: tuple[list[int], int] = ([], 0)
        self._last: dict[int | None, Floats | None] = {}

    def solve(self, sums: Sums, spaces: dict[int, Space], *, final: bool) -> Solution | None:
        """None if R is singular. A final solution does not depend on the ones before it."""
        system = System(sums, spaces)
        count = int(sums.count.sum())
        tolerance = 1e-10 if final else 1e-4
        whole = None
        categories, built_at = self._built_for
        if self._inverse and not final and categories == list(spaces) and count < 3 * built_at:
            whole = _iterate(system, system.z, self._inverse.apply, self._last[None], tolerance, 25)
        if whole is None:
            self._inverse = None  # frees its memory first
            inverse = Inverse(system)
            if not inverse.condition_number < SINGULAR:
                return None
            whole = _iterate(system, system.z, inverse.apply, None, tolerance, 400)
            if whole is None:
                return None
            self._inverse, self._built_for, self._last = inverse, (list(spaces), count), {}
        assert self._inverse
        self._last[None] = whole
        parts = dict(zip(spaces, system.split(whole), strict=True))
        halves: tuple[dict[int, Floats], dict[int, Floats]] = ({}, {})
        for half, found in enumerate(halves):
            system = System(sums, spaces, half)
            guess = self._last.get(half, whole)
            x = self._last[half] = _iterate(
                system, system.z, self._inverse.apply, guess, tolerance, 200 if final else 30
            )
            if x is not None:
                own = zip(spaces, system.split(x), strict=True)
                found.update((m, part) for m, part in own if sums.weight[half, m])
        return Solution(parts, halves, self._inverse.condition_number)


def _iterate(
    system: System, z: Floats, inverse: Operator, guess: Floats | None, tolerance: float, steps: int
) -> Floats | None:
    """Solve R x = z, or give None if `steps` are not enough."""
    # Applying the inverse first measures the error in x rather than in z.
    both = LinearOperator(
        (system.size, system.size), lambda x: inverse(system.apply(x)), dtype=np.float64
    )
    rough = inverse(z)
    x, failed = gmres(
        both, rough, rough if guess is None else guess, rtol=tolerance, restart=steps, maxiter=1
    )
    return None if failed else x


def _largest_eigenvalue(apply: Operator, size: int, steps: int = 20) -> float:
    """Its magnitude, by Arnoldi's method; infinite if the operator is."""
    steps = min(steps, size)
    vectors, hessenberg = np.zeros((steps + 1, size)), np.zeros((steps + 1, steps))
    vectors[0] = np.random.default_rng(0).standard_normal(size)
    vectors[0] /= np.linalg.norm(vectors[0])
    for step in range(steps):
        new = apply(vectors[step])
        if not np.abs(new).max() < 1e100:
            return math.inf
        for _ in range(2):
            overlap = vectors[: step + 1] @ new
            hessenberg[: step + 1, step] += overlap
            new = new - overlap @ vectors[: step + 1]
        norm = hessenberg[step + 1, step] = np.linalg.norm(new)
        if norm <= 1e-10 * np.abs(hessenberg).max():
            break
        vectors[step + 1] = new / norm
    return float(np.abs(np.linalg.eigvals(hessenberg[:steps])).max())
