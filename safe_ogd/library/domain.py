"""The parameters that are safe at one step: a polytope cut by the bound ‖K‖ <= κ."""

from dataclasses import dataclass

import numpy as np

from constraints.active_set import nearest_point
from constraints.kernel import Array
from constraints.polytope import Polytope
from constraints.projection import TOLERANCE, Projection, Solver, meets

_ROUNDING = 1e-12


@dataclass(frozen=True)
class NormBound:
    """Each of `blocks` equal runs of the parameters has Euclidean norm at most `kappa`."""

    kappa: float
    blocks: int

    def norms(self, parameters: Array) -> Array:
        squares: Array = np.square(parameters).reshape(self.blocks, -1).sum(axis=1)
        return np.sqrt(squares)

    def holds(self, parameters: Array) -> bool:
        if parameters.dot(parameters) <= self.kappa**2:
            return True
        return bool(self.norms(parameters).max() <= self.kappa * (1.0 + _ROUNDING))

    def project(self, parameters: Array) -> Array:
        shrink = self.kappa / np.maximum(self.norms(parameters), self.kappa)
        return (parameters.reshape(self.blocks, -1) * shrink[:, None]).ravel()


@dataclass(frozen=True)
class Domain:
    """The paper's U_t or K_t."""

    rows: Polytope
    limit_rows: int
    bound: NormBound | None

    def project(self, point: Array, solver: Solver = "daqp") -> Projection:
        """If the domain is empty, a gain only meets its norm bound."""
        onto_rows = Projection(*nearest_point(point, self.rows, self.limit_rows, solver))
        if self.bound is None or (onto_rows.feasible and self.bound.holds(onto_rows.point)):
            return onto_rows
        shrunk = self.bound.project(point)
        if not onto_rows.feasible:
            return Projection(shrunk, False)
        if meets(self.rows, shrunk):
            return Projection(shrunk, True)
        nearest = _project_onto_both(point, self.rows, self.bound)
        return Projection(shrunk, False) if nearest is None else Projection(nearest, True)


def _project_onto_both(point: Array, rows: Polytope, bound: NormBound) -> Array | None:
    """Solve the second-order cone programme. One projection after the other would miss the nearest point."""
    import clarabel
    from scipy.sparse import csc_matrix

    # In units of κ, with unit rows, and without the rows that no point within the bound can touch.
    size, width = len(point), len(point) // bound.blocks
    lengths = np.linalg.norm(rows.normals, axis=1)
    cutting = (lengths > 0.0) & (rows.offsets < lengths * bound.kappa * np.sqrt(bound.blocks))
    unit = Polytope(
        rows.normals[cutting] / lengths[cutting, None], rows.offsets[cutting] / lengths[cutting] / bound.kappa
    )
    heads = np.arange(0, size, width)
    cone_rows = np.insert(-np.eye(size), heads, 0.0, axis=0)
    cone_offsets = np.insert(np.zeros(size), heads, 1.0)
    scale = max(1.0, float(np.linalg.norm(point)) / bound.kappa)
    settings = clarabel.DefaultSettings()
    settings.verbose = False
    settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = 1e-11
    solution = clarabel.DefaultSolver(
        csc_matrix(np.eye(size) / scale),
        -point / bound.kappa / scale,
        csc_matrix(np.vstack([unit.normals, cone_rows])),
        np.concatenate([unit.offsets, cone_offsets]),
        [
            clarabel.NonnegativeConeT(len(unit.offsets)),
            *[clarabel.SecondOrderConeT(width + 1)] * bound.blocks,
        ],
        settings,
    ).solve()
    nearest = bound.project(np.nan_to_num(solution.x) * bound.kappa)
    return nearest if unit.contains(nearest / bound.kappa, TOLERANCE / bound.kappa) else None
