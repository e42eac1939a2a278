"""The safe inputs at one state, and the search for the nearest of them."""

import math
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from constraints.active_set import nearest_point
from constraints.kernel import Array
from constraints.polytope import Polytope
from constraints.projection import Projection, Solver
from constraints.tangent_rows import FIRST_CAUTION, ROUNDS, WORTH_ANOTHER_ROUND
from safe_ogd.library.checks import as_array
from safe_ogd.library.tangents import Tangents

Guarantee = Literal["exact", "conservative", "approximate", "none"]

_DEAD_ENDS = 3


@dataclass(frozen=True)
class Filtered:
    """An input, and what is known of its safety."""

    input: Array
    guarantee: Guarantee
    """One of four answers.

    "exact": safe for every noise within the bound, with no margin beyond the worst noise.
    "conservative": as safe, with the margin that a nonlinear barrier's tangent and curvature ask for.
    "approximate": safe for the barriers' tangents, but a barrier has no curvature to prove more.
    "none": no safe input was found, and this is the least unsafe one within the limits.
    """

    @property
    def certified(self) -> bool:
        """Whether the next state is proven safe for every noise within the bound."""
        return self.guarantee in ("exact", "conservative")


class SafeInputs(NamedTuple):
    """The set U_t of Lemma 2 at one state, with the dynamics that it was built from."""

    rows: Polytope
    limit_rows: int
    """The first so many rows are the input constraint; the rest are barriers."""
    drift: Array
    input_matrix: Array
    at_best: Guarantee = "exact"
    """What an input that meets every condition earns."""
    tangents: Tangents | None = None
    tangent_rows: int = 0
    """The last so many rows are tangents around one input. `nearest` draws its own."""

    def project(self, wanted: Array, solver: Solver = "daqp") -> Projection:
        """The nearest safe input or, if there is none, the allowed input that is least unsafe."""
        nearest = self.nearest(as_array("the wanted input", wanted, self.input_matrix.shape[1:]), solver)
        return Projection(nearest.input, nearest.certified)

    def nearest(self, wanted: Array, solver: Solver = "daqp") -> Filtered:
        if self.tangents is None:
            point, feasible = nearest_point(wanted, self.rows, self.limit_rows, solver)
        else:
            point, feasible = self._search(self.tangents, wanted, solver)
        return Filtered(point, self.at_best if feasible else "none")

    def _search(self, tangents: Tangents, wanted: Array, solver: Solver) -> Projection:
        """Project onto tangents and redraw them there, until the true barriers accept the answer.

        The tangents of refused inputs are kept, which closes in on a convex set from outside. Each refusal
        also aims further inside, so that the search ends.
        """
        flat = self.rows
        if self.tangent_rows:
            flat = Polytope(flat.normals[: -self.tangent_rows], flat.offsets[: -self.tangent_rows])
        trial, feasible = nearest_point(wanted, flat, self.limit_rows, solver)
        cuts, best, least, dead_ends, caution = flat, None, math.inf, 0, FIRST_CAUTION
        for attempt in range(ROUNDS):
            rows, met = tangents.around(trial, caution)
            if met and feasible:
                if attempt == 0:
                    return Projection(trial, True)
                best, least, cuts = trial, math.dist(trial.tolist(), wanted.tolist()), flat
            else:
                caution = min(4.0 * caution, 1.0)
            cuts = cuts.intersect(rows)
            trial, feasible = nearest_point(wanted, cuts, self.limit_rows, solver)
            if best is not None and (
                not feasible or math.dist(trial.tolist(), wanted.tolist()) >= WORTH_ANOTHER_ROUND * least
            ):
                break
            if not feasible:
                cuts, dead_ends, caution = flat, dead_ends + 1, 0.0
                if dead_ends == _DEAD_ENDS:
                    break
                if dead_ends == 1:  # The wanted input may lead deep into an obstacle, where tangents mislead.
                    trial, feasible = nearest_point(np.zeros(len(wanted)), flat, self.limit_rows, solver)
            elif caution == 0.0:
                caution = FIRST_CAUTION
        return Projection(trial, False) if best is None else Projection(best, True)
