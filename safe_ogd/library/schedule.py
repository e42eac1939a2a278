"""A user's polytope, which may depend on the time and the state."""

from collections.abc import Callable
from typing import Any

import numpy as np

from constraints.active_set import nearest_point
from constraints.errors import InputError
from constraints.kernel import Array
from constraints.polytope import Polytope
from safe_ogd.library.checks import check_polytope, takes_time_and_state

Constraint = Polytope | Callable[[int], Polytope] | Callable[[int, Array], Polytope]
"""A fixed polytope, or a function of the step number, or of the step number and the state."""


class Schedule:
    """A constraint as a function of time and state, whose every answer is checked."""

    def __init__(
        self, name: str, constraint: Constraint, start: Array, size: int | None, check_not_empty: bool
    ) -> None:
        """With no `size`, the first polytope sets it."""
        self._name, self._size, self._check_not_empty = name, size, check_not_empty
        self._constraint: Any = constraint
        self.reads_state = callable(constraint) and takes_time_and_state(name, constraint, "t")
        self.fixed = None if callable(constraint) else self._checked(name, constraint)
        self._size = self(0, start).normals.shape[1]

    def __call__(self, time: int, state: Array | None = None) -> Polytope:
        if self.fixed is not None:
            return self.fixed
        if not self.reads_state:
            return self._checked(f"{self._name}({time})", self._constraint(time))
        if state is None:
            raise InputError(f"{self._name} depends on the state: pass the state that the step began in")
        return self._checked(f"{self._name}({time}, x)", self._constraint(time, np.array(state, float)))

    def _checked(self, label: str, value: object) -> Polytope:
        polytope = check_polytope(label, value, self._size)
        if self._check_not_empty and not nearest_point(np.zeros(polytope.normals.shape[1]), polytope)[1]:
            raise InputError(f"{label} is empty: check that each lower bound is below its upper bound")
        return polytope
