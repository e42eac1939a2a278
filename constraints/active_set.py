"""The same projection as `project`, without the cost of calling a solver: a compiled active-set method."""

import numpy as np
from numpy.typing import NDArray

from constraints.kernel import Array, kernel
from constraints.polytope import Polytope
from constraints.projection import Solver, project

_ROUNDING = 1e-10
_PARALLEL = 1e-12


def nearest_point(
    point: Array, rows: Polytope, limit_rows: int = 0, solver: Solver = "daqp"
) -> tuple[Array, bool]:
    """`project` for arrays of floats. It leaves what it cannot solve, and OSQP's work, to `project`."""
    if solver == "daqp":
        nearest = point.copy()
        if move_inside(nearest, rows.normals, rows.offsets):
            return nearest, True
    return project(point, rows, limit_rows, solver)


@kernel
def move_inside(point: Array, normals: Array, offsets: Array) -> bool:
    """Goldfarb and Idnani's method for an identity Hessian. True only once `point` meets every row."""
    size, count, entering = len(point), 0, -1
    active, work = np.empty(size + 1, np.int64), np.zeros((2 * size + 4, size + 1))
    basis, triangle, pushes, shares = work[: size + 1], work[size + 1 : -2], work[-2], work[-1]
    for _ in range(4 * (size + len(offsets)) + 1):
        if entering < 0:
            entering = _farthest_row(point, normals, offsets)
            if entering < 0:
                return entering == -1
            active[count], pushes[count] = entering, 0.0
        _orthogonalise(normals, active, count + 1, basis, triangle)
        excess, free, whole = -offsets[entering], 0.0, 0.0
        for i in range(size):
            excess += normals[entering, i] * point[i]
            free += basis[count, i] * basis[count, i]
            whole += normals[entering, i] * normals[entering, i]
        step, leaving = excess / free if count < size and free > _PARALLEL * whole else np.inf, -1
        for j in range(count - 1, -1, -1):  # The entering normal's share of each active one.
            shares[j] = triangle[count, j]
            for k in range(j + 1, count):
                shares[j] -= triangle[k, j] * shares[k]
            if shares[j] > 0.0 and pushes[j] < step * shares[j]:
                step, leaving = pushes[j] / shares[j], j
        if not step < np.inf:
            return False
        for i in range(size):
            point[i] -= step * basis[count, i]
        for j in range(count):
            pushes[j] -= step * shares[j]
        pushes[count] += step
        if leaving < 0:
            count, entering = count + 1, -1
        else:
            for j in range(leaving, count):
                active[j], pushes[j] = active[j + 1], pushes[j + 1]
            count -= 1
    return False


@kernel
def _farthest_row(point: Array, normals: Array, offsets: Array) -> int:
    """The row that `point` is farthest outside; −1 if it meets them all, and −2 if any is not a number."""
    farthest, distance = -1, _ROUNDING
    for row in range(len(offsets)):
        excess, squares = -offsets[row], 0.0
        for i in range(len(point)):
            excess += normals[row, i] * point[i]
            squares += normals[row, i] * normals[row, i]
        if excess != excess:
            return -2
        if excess > 0.0 and excess > distance * np.sqrt(squares):
            farthest, distance = row, excess / np.sqrt(squares)
    return farthest


@kernel
def _orthogonalise(
    normals: Array, active: NDArray[np.int64], count: int, basis: Array, triangle: Array
) -> None:
    """Gram-Schmidt without scaling: active normal j is basis[j] + Σ triangle[j, k] basis[k] over k < j."""
    size = normals.shape[1]
    for j in range(count):
        for i in range(size):
            basis[j, i] = normals[active[j], i]
        for k in range(j):
            along = squares = 0.0
            for i in range(size):
                along += basis[j, i] * basis[k, i]
                squares += basis[k, i] * basis[k, i]
            triangle[j, k] = along / squares
            for i in range(size):
                basis[j, i] -= triangle[j, k] * basis[k, i]
