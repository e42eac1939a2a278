"""Safe-OGD, Algorithm 1 of Zhou, Song and Tzoumas, for any vector of decisions."""

from collections.abc import Callable

import numpy as np

from constraints.kernel import Array
from constraints.projection import Projection


class SafeOgd:
    """Online gradient descent, projected onto a safe set that changes on every step."""

    def __init__(self, decision: Array) -> None:
        self.decision = decision

    def update(
        self, gradient: Array, step_size: float, onto_safe_set: Callable[[Array], Projection]
    ) -> Projection:
        """Step against the gradient of the last loss, then project onto the next safe set."""
        projection = onto_safe_set(self.decision - step_size * gradient)
        self.decision = projection.point
        return projection

    def forget(self) -> None:
        self.decision = np.zeros_like(self.decision)
