"""A user's control-affine system, and the inputs that keep it safe."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from constraints.dcbf import robust_dcbf_rows
from constraints.errors import InputError
from constraints.kernel import Array
from constraints.polytope import Polytope
from constraints.projection import TOLERANCE, Projection, Solver, project
from safe_ogd.library.checks import as_array, check_callable, check_fraction, check_polytope
from safe_ogd.library.derivatives import jacobian
from safe_ogd.library.lift import Barriers, Lift, LocalModel, check_start, lift_faces

Constraint = Polytope | Callable[[int], Polytope]
"""A fixed polytope, or a function from the step number to one."""

_PROBES = 6


@dataclass(frozen=True)
class SafeInputs:
    """The set U_t of Lemma 2 at one state, with the dynamics that it was built from."""

    rows: Polytope
    limit_rows: int
    """The first so many rows are the input constraint; the rest are barriers."""
    drift: Array
    input_matrix: Array

    def project(self, wanted: Array, solver: Solver = "daqp") -> Projection:
        """The nearest safe input or, if there is none, the allowed input that is least unsafe."""
        return project(wanted, self.rows, self.limit_rows, solver)


class System:
    """x⁺ = f(x) + g(x) u + w with ‖w‖₂ <= `noise_bound`, x in `state_set` and u in `input_set`.

    Time counts steps from 0, where the state is `start`. One step may close at most the share
    `alpha` of the distance to a face.
    """

    def __init__(
        self,
        *,
        f: Callable[[Array], ArrayLike],
        g: Callable[[Array], ArrayLike],
        start: ArrayLike,
        state_set: Constraint,
        input_set: Constraint,
        noise_bound: float,
        alpha: float = 1.0,
        lift: Lift | None = None,
    ) -> None:
        check_callable("f", f, "state")
        check_callable("g", g, "state")
        check_fraction("alpha", alpha)
        if lift is not None and not isinstance(lift, Lift):
            raise InputError(f"lift must be a Lift, such as Lift(rate=0.1), not {lift!r}")
        self.noise_bound = float(as_array("noise_bound", noise_bound, ()))
        if self.noise_bound < 0.0:
            raise InputError(f"noise_bound must not be negative, but is {noise_bound}")
        self.start = np.atleast_1d(as_array("start", start))
        if self.start.ndim != 1 or self.start.size == 0:
            raise InputError(f"start must be a vector, but has shape {self.start.shape}")
        self.alpha, self.lift = float(alpha), lift
        self._f, self._g = f, g
        self.state_size = len(self.start)
        first_inputs = check_polytope("input_set", input_set(0) if callable(input_set) else input_set)
        self.input_size: int = first_inputs.normals.shape[1]
        self.state_set = _schedule("state_set", state_set, self.state_size, check_not_empty=False)
        self.input_set = _schedule("input_set", input_set, self.input_size, check_not_empty=True)

        self._check_start_is_inside()
        self.probes = self._states_near_start()
        self._model = self._local_model()
        first = self._barriers(0)
        self._fixed_barriers = None if callable(state_set) else first
        for probe in self.probes:
            self._model.check(first.assumed, probe, self.f(probe), self.g(probe))
        check_start(self._model, self._upcoming(0), self.start)
        if not self.safe_inputs(0, self.start).project(np.zeros(self.input_size)).feasible:
            raise InputError(
                f"no input in input_set is safe at start {self.start} against noise of {self.noise_bound}: "
                "start further inside, raise alpha or the lift's rate, or widen the sets"
            )

    def f(self, state: Array) -> Array:
        return as_array("f(x)", self._f(state.copy()), (self.state_size,))

    def g(self, state: Array) -> Array:
        return as_array("g(x)", self._g(state.copy()), (self.state_size, self.input_size))

    def safe_inputs(self, time: int, state: ArrayLike) -> SafeInputs:
        """The inputs at `time` that keep the next state safe under every allowed noise."""
        state = as_array("state", state, (self.state_size,))
        drift, input_matrix = self.f(state), self.g(state)
        barriers = self._fixed_barriers or self._barriers(time + 1)
        if len(barriers.assumed):
            self._model.check(barriers.assumed, state, drift, input_matrix)
        faces = barriers.faces
        # h is taken on the next faces, so faces need not pair up from step to step. A negative h
        # would let the state stay outside.
        barrier_now = np.maximum(faces.slack(state), 0.0) * barriers.decays
        rows = robust_dcbf_rows(
            faces.normals, faces.offsets, barrier_now, drift, input_matrix, self.noise_bound, self.alpha
        )
        limits = self.input_set(time)
        return SafeInputs(limits.intersect(Polytope(*rows)), len(limits.offsets), drift, input_matrix)

    def kept_constraints(self, time: int, applied: Array, next_state: Array) -> bool:
        """Whether the input at `time` and the state after it lie in the user's own sets."""
        return _inside(self.input_set(time), applied) and _inside(self.state_set(time + 1), next_state)

    def _upcoming(self, time: int) -> list[Polytope]:
        return [self.state_set(time + ahead) for ahead in range(1 + (self.lift.depth if self.lift else 0))]

    def _barriers(self, time: int) -> Barriers:
        return lift_faces(self._model, self._upcoming(time), self.lift.rate if self.lift else 1.0, time)

    def _check_start_is_inside(self) -> None:
        slack = self.state_set(0).slack(self.start)
        if (slack < 0.0).any():
            raise InputError(
                f"start {self.start} is unsafe: it is {-slack.min():.3g} outside face {slack.argmin()} "
                "of state_set. Start inside it"
            )

    def _states_near_start(self) -> list[Array]:
        """States at which to try the user's functions: inside the state set, where they are defined."""
        first = self.state_set(0)
        probes = [self.start]
        for direction in np.random.default_rng(0).uniform(-1.0, 1.0, (_PROBES, self.state_size)):
            candidates = (self.start + direction * (-0.5) ** halvings for halvings in range(20))
            probes.append(next(filter(first.contains, candidates), self.start))
        return probes

    def _local_model(self) -> LocalModel:
        input_matrices = np.hstack([self.g(probe) for probe in self.probes])
        drift = self.f(self.start)
        # Without a lift the slope is never used, and f need not be defined on both sides of the start.
        transition = jacobian(self.f, self.start) if self.lift else np.zeros((self.state_size,) * 2)
        return LocalModel(transition, drift - transition @ self.start, input_matrices, self.noise_bound)


def _inside(polytope: Polytope, point: Array) -> bool:
    slack = polytope.slack(point)
    if (slack >= 0.0).all():
        return True
    return bool((slack >= -TOLERANCE * np.linalg.norm(polytope.normals, axis=1)).all())


def _schedule(
    name: str, constraint: Constraint, size: int, check_not_empty: bool
) -> Callable[[int], Polytope]:
    """`constraint` as a function of time whose every answer is checked."""

    def checked(label: str, value: Polytope) -> Polytope:
        polytope = check_polytope(label, value, size)
        if check_not_empty and not project(np.zeros(size), polytope).feasible:
            raise InputError(f"{label} is empty: check that each lower bound is below its upper bound")
        return polytope

    if callable(constraint):
        return lambda time: checked(f"{name}({time})", constraint(time))
    fixed = checked(name, constraint)
    return lambda time: fixed
