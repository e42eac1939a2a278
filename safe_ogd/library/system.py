"""A user's control-affine system, and the inputs that keep it safe."""

from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import ArrayLike

from constraints.active_set import nearest_point
from constraints.errors import InputError
from constraints.kernel import Array
from constraints.polytope import Polytope
from constraints.projection import TOLERANCE, meets
from constraints.safe_rows import safe_input_rows
from safe_ogd.library.barrier import Barrier, CheckedBarrier
from safe_ogd.library.checks import as_array, check_callable, check_fraction
from safe_ogd.library.compiled_filter import CompiledFilter, FixedProblem
from safe_ogd.library.derivatives import jacobian
from safe_ogd.library.lag import pulse_responses
from safe_ogd.library.lift import (
    Barriers,
    Lift,
    LocalModel,
    SlidingFaces,
    add_braking,
    check_start,
    lift_faces,
)
from safe_ogd.library.noise import NoiseBound
from safe_ogd.library.safe_inputs import Filtered, Guarantee, SafeInputs
from safe_ogd.library.schedule import Constraint, Schedule
from safe_ogd.library.tangents import Tangents, measure_lag

AnyBarrier = Barrier | Callable[..., ArrayLike]

_PROBES = 6
_BRAKING_SHARE = 0.9
"""Braking stays below this share of α, so that it leaves the condition at α something to spare."""


class System:
    """x⁺ = f(x) + g(x) u + w, with x in `state_set`, h(x) >= 0 for `barriers`, and u in `input_set`.

    `noise_bound` is a number that bounds ‖w‖₂, or a vector that bounds each |wᵢ|. Time counts steps from
    0, where the state is `start`. One step may close at most the share `alpha` of the distance to a face.
    """

    def __init__(
        self,
        *,
        f: Callable[[Array], ArrayLike],
        g: Callable[[Array], ArrayLike],
        start: ArrayLike,
        state_set: Constraint | None,
        barriers: AnyBarrier | Sequence[AnyBarrier] = (),
        input_set: Constraint,
        noise_bound: ArrayLike,
        alpha: float = 1.0,
        lift: Lift | None = None,
    ) -> None:
        check_callable("f", f, "state")
        check_callable("g", g, "state")
        check_fraction("alpha", alpha)
        if lift is not None and not isinstance(lift, Lift):
            raise InputError(f"lift must be a Lift, such as Lift(rate=0.1), not {lift!r}")
        self.start = np.atleast_1d(as_array("start", start))
        if self.start.ndim != 1 or self.start.size == 0:
            raise InputError(f"start must be a vector, but has shape {self.start.shape}")
        self.state_size = size = len(self.start)
        self.noise = NoiseBound.of(noise_bound, size)
        self.noise_bound = self.noise.half_widths.copy() if self.noise.is_box else self.noise.radius
        self.alpha, self.lift = float(alpha), lift
        self._braking_rate = min(float(lift.rate) if lift else 1.0, _BRAKING_SHARE * self.alpha)
        self._f, self._g = f, g
        self.input_set = Schedule("input_set", input_set, self.start, None, check_not_empty=True)
        self.input_size: int = self.input_set(0, self.start).normals.shape[1]
        if state_set is None:
            state_set = Polytope(np.zeros((0, size)), np.zeros(0))
        self.state_set = Schedule("state_set", state_set, self.start, size, check_not_empty=False)
        self._curved = [
            CheckedBarrier(f"barriers[{index}]", barrier, self.start)
            for index, barrier in enumerate(barriers if isinstance(barriers, Sequence) else [barriers])
        ]
        self._reads_time = (
            callable(state_set) or callable(input_set) or any(b.reads_time for b in self._curved)
        )
        self._at_best = self._best_guarantee()

        self._check_start_is_inside()
        self.probes = self._states_near_start()
        self._model = self._local_model()
        for barrier in self._curved:
            barrier.check_claims(self.probes)
        self._lagged = [measure_lag(barrier, self._model, self.probes, lift) for barrier in self._curved]
        upcoming = self._upcoming(0, self.start)
        first = self._braked(upcoming, 0, self._model)
        self._fixed_faces = None if callable(state_set) else first
        self._sliding_faces = SlidingFaces(upcoming, lambda sets: self._braked(sets, 0, self._model))
        for probe in self.probes if len(first.assumed) else ():
            self._model.check(first.assumed, probe, self.f(probe), self.g(probe))
        check_start(self._model, upcoming, self.start)
        self._check_an_input_is_safe_at_start()

    def f(self, state: Array) -> Array:
        return as_array("f(x)", self._f(state.copy()), (self.state_size,))

    def g(self, state: Array) -> Array:
        return as_array("g(x)", self._g(state.copy()), (self.state_size, self.input_size))

    def filter(self, state: ArrayLike, wanted: ArrayLike, time: int | None = None) -> Filtered:
        """The safe input nearest to `wanted`. `time` is needed if any constraint is a function of it."""
        if time is None:
            if self._reads_time:
                raise InputError("a constraint is a function of t: pass the step's number, as time=t")
            time = 0
        safe = self._safe_inputs(time, as_array("state", state, (self.state_size,)))
        return safe.nearest(as_array("the wanted input", wanted, (self.input_size,)))

    def compiled_filter(self) -> CompiledFilter:
        """A quicker `filter`, from a recording of f, g and h. What they read must not change after it."""
        if self._fixed_faces is None or self.input_set.fixed is None:
            raise InputError(
                "compiled_filter needs a fixed state_set and input_set: write a moving face as a Barrier "
                "h(t, x), or use System.filter"
            )
        problem = FixedProblem(
            f=self._f,
            g=self._g,
            limits=self.input_set.fixed,
            faces=self._fixed_faces,
            barriers=self._lagged,
            model=self._model,
            alpha=self.alpha,
            braking_rate=self._braking_rate,
            at_best=self._at_best,
            reads_time=self._reads_time,
            probes=self.probes,
        )
        return CompiledFilter(problem, self.filter)

    def safe_inputs(self, time: int, state: ArrayLike, near: ArrayLike | None = None) -> SafeInputs:
        """The inputs at `time` that keep the next state safe under every allowed noise.

        Nonlinear barriers appear in its rows as tangents around the input `near`, which is zero if None.
        """
        safe = self._safe_inputs(time, as_array("state", state, (self.state_size,)))
        if safe.tangents is None:
            return safe
        near = np.zeros(self.input_size) if near is None else as_array("near", near, (self.input_size,))
        rows, _ = safe.tangents.around(nearest_point(near, safe.rows, safe.limit_rows)[0])
        return safe._replace(rows=safe.rows.intersect(rows), tangent_rows=len(rows.offsets))

    def kept_constraints(
        self, time: int, applied: Array, next_state: Array, state: Array | None = None
    ) -> bool:
        """Whether the input at `time` and the state after it lie in the user's own sets.

        `state`, in which the step began, is needed if a set depends on it.
        """
        applied, next_state = np.asarray(applied, float), np.asarray(next_state, float)
        return (
            _inside(self.input_set(time, state), applied)
            and _inside(self.state_set(time + 1, state), next_state)
            and all(min(b.values(time + 1, next_state).tolist()) >= -1e-9 for b in self._curved)
        )

    def _safe_inputs(self, time: int, state: Array, braking: bool = True) -> SafeInputs:
        """U_t without the rows of the nonlinear barriers, which depend on the input that is tried."""
        drift, input_matrix = self.f(state), self.g(state)
        barriers, at_best = self._faces(time + 1, state, drift, braking), self._at_best
        if len(barriers.assumed):
            self._model.check(barriers.assumed, state, drift, input_matrix)
            if not meets(barriers.beyond_reach, drift):
                at_best = "none"
        limits, faces, noise = self.input_set(time, state), barriers.faces, self.noise
        normals, offsets = safe_input_rows(
            limits.normals,
            limits.offsets,
            faces.normals,
            faces.offsets,
            barriers.decays,
            state,
            drift,
            input_matrix,
            noise.radius,
            noise.half_widths,
            self.alpha,
        )
        tangents = None
        if self._lagged:
            rates, motion = (self.alpha, self._braking_rate), (state, drift, input_matrix)
            tangents = Tangents(self._lagged, self._model, self.f, rates, time, motion)
        rows = Polytope(normals, offsets)
        return SafeInputs(rows, len(limits.offsets), drift, input_matrix, at_best, tangents)

    def _faces(self, time: int, state: Array, drift: Array, braking: bool) -> Barriers:
        """The faces for `time`. Where f is not affine, those that brake follow its present slope."""
        barriers = self._fixed_faces
        if barriers and braking and not len(barriers.braked):
            return barriers
        upcoming = self._upcoming(time, state)
        if not braking:
            return self._lifted(upcoming, time)
        barriers = barriers or self._sliding_faces.at(upcoming) or self._braked(upcoming, time, self._model)
        if not len(barriers.braked) or self._model.fits(barriers.braked, state, drift):
            return barriers
        return self._braked(upcoming, time, self._model.redrawn_at(self.f, drift))

    def _upcoming(self, time: int, state: Array) -> list[Polytope]:
        depth = self.lift.depth if self.lift else 0
        return [self.state_set(time + ahead, state) for ahead in range(1 + depth)]

    def _lifted(self, upcoming: list[Polytope], time: int) -> Barriers:
        return lift_faces(self._model, upcoming, self.lift.rate if self.lift else 1.0, time)

    def _braked(self, upcoming: list[Polytope], time: int, model: LocalModel) -> Barriers:
        lifted = self._lifted(upcoming, time)
        return add_braking(lifted, model, upcoming, self._braking_rate) if self.lift else lifted

    def _best_guarantee(self) -> Guarantee:
        if not self._curved or self.noise.is_zero:
            return "exact"
        return "conservative" if all(barrier.is_bounded for barrier in self._curved) else "approximate"

    def _check_start_is_inside(self) -> None:
        slack = self.state_set(0, self.start).slack(self.start)
        if (slack < 0.0).any():
            raise InputError(
                f"start {self.start} is unsafe: it is {-slack.min():.3g} outside face {slack.argmin()} "
                "of state_set. Start inside it"
            )
        for barrier in self._curved:
            if (least := barrier.values(0, self.start).min()) < 0.0:
                raise InputError(
                    f"start {self.start} is unsafe: {barrier.name} has h = {least:.3g} there. "
                    "Start where h is at least 0"
                )

    def _check_an_input_is_safe_at_start(self) -> None:
        """A start that is safe, but too near a face to brake at leisure, is allowed."""
        safe = self._safe_inputs(0, self.start, braking=False)
        if safe.nearest(np.zeros(self.input_size)).guarantee == "none":
            raise InputError(
                f"no input in input_set is safe at start {self.start} against noise of {self.noise_bound}: "
                "start further inside, raise alpha or the lift's rate, or widen the sets"
            )

    def _states_near_start(self) -> list[Array]:
        """States at which to try the user's functions: inside the safe set, where they are defined."""
        first = self.state_set(0, self.start)

        def is_safe(state: Array) -> bool:
            try:
                return first.contains(state) and all(b.values(0, state).min() >= 0.0 for b in self._curved)
            except ValueError:  # h need not be defined far outside the safe set.
                return False

        probes = [self.start]
        for direction in np.random.default_rng(0).uniform(-1.0, 1.0, (_PROBES, self.state_size)):
            candidates = (self.start + direction * (-0.5) ** halvings for halvings in range(20))
            probes.append(next(filter(is_safe, candidates), self.start))
        return probes

    def _local_model(self) -> LocalModel:
        input_matrices = [self.g(probe) for probe in self.probes]
        # Without a lift the slope is never used, and f need not be defined on both sides of the start.
        unused = np.zeros((self.state_size,) * 2)
        transitions = [jacobian(self.f, probe) if self.lift else unused for probe in self.probes]
        responses = pulse_responses(transitions, input_matrices, self.input_set(0, self.start))
        constant = self.f(self.start) - transitions[0] @ self.start
        return LocalModel(transitions[0], constant, np.hstack(input_matrices), responses, self.noise)


def _inside(polytope: Polytope, point: Array) -> bool:
    if meets(polytope, point):
        return True
    return bool((polytope.slack(point) >= -TOLERANCE * np.linalg.norm(polytope.normals, axis=1)).all())
