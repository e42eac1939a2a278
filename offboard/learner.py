"""Safe-OGD, Algorithm 1 of Zhou, Song and Tzoumas, for any vector of decisions."""

from constraints.kernel import Array
from constraints.polytope import Polytope
from constraints.projection import Projection, Solver, project


class SafeOgd:
    """Online gradient descent, projected onto a safe set that changes on every step."""

    def __init__(self, decision: Array, step_size: float, solver: Solver = "daqp") -> None:
        self.decision = decision
        self.step_size = step_size
        self.solver = solver

    def update(self, gradient: Array, safe_set: Polytope, limit_rows: int = 0) -> Projection:
        """Step against the gradient of the last loss, then project onto the next safe set.

        The first `limit_rows` rows of `safe_set` hold even when the whole set is empty.
        """
        stepped = self.decision - self.step_size * gradient
        projection = project(stepped, safe_set, limit_rows, self.solver)
        self.decision = projection.point
        return projection
