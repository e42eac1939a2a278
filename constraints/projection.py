"""Euclidean projection onto the safe input set, and the least bad input when that set is empty."""

from collections.abc import Callable
from functools import cache
from typing import Literal, NamedTuple

import daqp
import numpy as np

from constraints.kernel import Array, kernel
from constraints.polytope import Polytope

Solver = Literal["daqp", "osqp"]

TOLERANCE = 1e-6
"""How far outside a row, in units of the input, a solver's answer may lie and still be accepted."""

_VIOLATION_WEIGHT = 1e3


class Projection(NamedTuple):
    point: Array
    feasible: bool
    """False if no point meets every row, so that `point` only meets the limits."""


def project(point: Array, rows: Polytope, limit_rows: int = 0, solver: Solver = "daqp") -> Projection:
    """The nearest point to `point` that meets all `rows`, verified against them.

    The first `limit_rows` rows are input limits and the rest are barriers. If no point meets them
    all, the answer is the point within the limits whose worst barrier violation is least.
    """
    if _worst_violation(rows.normals, rows.offsets, point) <= 0.0:
        return Projection(point, True)
    normals, offsets = unit_rows(np.asarray(rows.normals, float), np.asarray(rows.offsets, float))
    nearest = _verified(point, normals, offsets, solver)
    if nearest is not None:
        return Projection(nearest, True)
    return Projection(_least_violation(point, normals, offsets, limit_rows, solver), False)


def meets(rows: Polytope, point: Array) -> bool:
    """`rows.contains(point)` for arrays of floats, several times quicker."""
    return _worst_violation(rows.normals, rows.offsets, point) <= 0.0


def _least_violation(point: Array, normals: Array, offsets: Array, limit_rows: int, solver: Solver) -> Array:
    """Relax all barriers by one shared slack, which costs far more than distance from `point`."""
    relaxation = np.zeros((len(offsets), 1))
    relaxation[limit_rows:] = -1.0 / _VIOLATION_WEIGHT
    # A barrier that the input cannot reach must not use up the slack of those that it can.
    kept = normals.any(axis=1) | (np.arange(len(offsets)) < limit_rows)
    relaxed = _verified(np.append(point, 0.0), np.hstack([normals, relaxation])[kept], offsets[kept], solver)
    if relaxed is not None:
        return relaxed[:-1]
    limited = _verified(point, normals[:limit_rows], offsets[:limit_rows], solver)
    if limited is None:
        raise ValueError("no input meets the input limits: they contradict each other, or are not finite")
    return limited


def _verified(point: Array, normals: Array, offsets: Array, solver: Solver) -> Array | None:
    """The chosen solver's answer if it meets the rows. DAQP, which is exact, has the last word."""
    if len(offsets) == 0:
        return point
    if _worst_violation(normals, offsets, point) == np.inf:
        return None
    for solve in _SOLVERS[solver]:
        answer = solve(point, normals, offsets)
        if answer is not None and _worst_violation(normals, offsets, answer) <= TOLERANCE:
            return answer
    return None


def solve_daqp(point: Array, normals: Array, offsets: Array) -> Array | None:
    answer, _, status, _ = daqp.solve(_identity(len(point)), -point, normals, offsets, primal_tol=1e-8)
    return np.asarray(answer) if status > 0 else None


def solve_osqp(point: Array, normals: Array, offsets: Array) -> Array | None:
    import osqp  # With scipy.sparse it adds 0.2 s to start-up, and DAQP is the default.
    from scipy.sparse import csc_matrix

    problem = osqp.OSQP()
    problem.setup(
        csc_matrix(_identity(len(point))),
        -point,
        csc_matrix(normals),
        np.full(len(offsets), -np.inf),
        offsets,
        eps_abs=1e-8,
        eps_rel=1e-8,
        verbose=False,
    )
    result = problem.solve(raise_error=False)
    return np.array(result.x) if result.info.status == "solved" else None


_SOLVERS: dict[Solver, tuple[Callable[[Array, Array, Array], Array | None], ...]] = {
    "daqp": (solve_daqp,),
    "osqp": (solve_osqp, solve_daqp),
}


@cache
def _identity(size: int) -> Array:
    return np.eye(size)


@kernel
def _worst_violation(normals: Array, offsets: Array, point: Array) -> float:
    """The largest of A x − b; infinite if any of it is NaN."""
    worst = -np.inf
    for row in range(len(offsets)):
        excess = -offsets[row]
        for i in range(len(point)):
            excess += normals[row, i] * point[i]
        if np.isnan(excess):
            return np.inf
        worst = max(worst, excess)
    return worst


@kernel
def unit_rows(normals: Array, offsets: Array) -> tuple[Array, Array]:
    """The same rows with unit normals, so that one tolerance and one slack suit them all."""
    unit_normals, unit_offsets = normals.copy(), offsets.copy()
    for row in range(len(offsets)):
        norm_squared = 0.0
        for i in range(normals.shape[1]):
            norm_squared += normals[row, i] ** 2
        if norm_squared > 0.0:
            scale = 1.0 / np.sqrt(norm_squared)
            unit_offsets[row] *= scale
            for i in range(normals.shape[1]):
                unit_normals[row, i] *= scale
    return unit_normals, unit_offsets
