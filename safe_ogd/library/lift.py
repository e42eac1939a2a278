"""Replace faces that the input reaches late, or barely, by faces that it does reach in one step."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from constraints.errors import InputError
from constraints.kernel import Array
from constraints.polytope import Polytope
from constraints.projection import TOLERANCE
from constraints.safe_rows import first_departure
from safe_ogd.library.checks import check_count, check_fraction
from safe_ogd.library.derivatives import jacobian
from safe_ogd.library.lag import delays_and_lags
from safe_ogd.library.noise import NoiseBound

_REACH_TOLERANCE = 1e-9
_HUGE = 2.0**500


@dataclass(frozen=True)
class Lift:
    """How to enforce a constraint on, say, a position when the input is a force."""

    rate: float
    """The share of the distance to such a face that one step may close, in (0, 1]. Lower brakes earlier."""
    depth: int = 1
    """How many steps beyond the first the input may need to reach a face."""

    def __post_init__(self) -> None:
        check_fraction("Lift.rate", self.rate)
        check_count("Lift.depth", self.depth)


@dataclass(frozen=True)
class Barriers:
    """The faces that the input has to keep at one time."""

    faces: Polytope
    decays: Array
    """1 for a face approached at the rate α, 0 for one that only must not be crossed."""
    assumed: Array
    """Directions along which the lift takes f to be affine and g to be zero."""
    beyond_reach: Polytope
    """Where f(x) must lie for the next state to keep the faces that the input cannot move."""
    braked: Array
    """Directions along which the braking faces take f to be affine. The guarantee does not rest on them."""


class SlidingFaces:
    """The barriers of state sets that keep their normals. Their offsets are affine in the sets' offsets."""

    def __init__(self, upcoming: Sequence[Polytope], lift: Callable[[list[Polytope]], Barriers]) -> None:
        def lifted_with(offsets: Array) -> tuple[Barriers, Array]:
            ends = np.cumsum([len(state_set.offsets) for state_set in upcoming])[:-1]
            parts = zip(upcoming, np.split(offsets, ends), strict=True)
            barriers = lift([Polytope(state_set.normals, part) for state_set, part in parts])
            return barriers, np.concatenate([barriers.faces.offsets, barriers.beyond_reach.offsets])

        count = sum(len(state_set.offsets) for state_set in upcoming)
        self._normals = [state_set.normals.tobytes() for state_set in upcoming]
        self._at_zero, self._constants = lifted_with(np.zeros(count))
        # Each barrier follows one face. Offsets so large that the constants vanish show which, and how far.
        self._gains = lifted_with(np.full(count, _HUGE))[1] / _HUGE
        self._sources = (
            np.rint(
                lifted_with(_HUGE * np.arange(1, count + 1, dtype=np.float64))[1] / _HUGE / self._gains
            ).astype(int)
            - 1
        )

    def at(self, upcoming: Sequence[Polytope]) -> Barriers | None:
        """None if the normals have changed."""
        if [state_set.normals.tobytes() for state_set in upcoming] != self._normals:
            return None
        given = np.concatenate([state_set.offsets for state_set in upcoming])
        offsets, zero = self._constants + self._gains * given[self._sources], self._at_zero
        faces = Polytope(zero.faces.normals, offsets[: len(zero.decays)])
        beyond_reach = Polytope(zero.beyond_reach.normals, offsets[len(zero.decays) :])
        return Barriers(faces, zero.decays, zero.assumed, beyond_reach, zero.braked)


@dataclass(frozen=True)
class LocalModel:
    """What is known of the dynamics around the start: f(x) ≈ A x + c, and samples of g."""

    transition: Array
    constant: Array
    input_matrices: Array
    """g at several states, side by side, so that a chance zero at one state does not count."""
    responses: Array
    """`pulse_responses` at the same states."""
    noise: NoiseBound

    def reaches(self, normals: Array) -> NDArray[np.bool_]:
        scale = np.abs(normals) @ np.abs(self.input_matrices)
        return np.asarray((np.abs(normals @ self.input_matrices) > _REACH_TOLERANCE * scale).any(axis=1))

    def step_back(self, faces: Polytope, rate: float) -> Polytope:
        """The states from which h⁺ >= (1 − rate) h on faces beyond the input's reach, for any noise."""
        tightening = self.noise.worst_along(faces.normals)
        return Polytope(
            faces.normals @ self.transition - (1.0 - rate) * faces.normals,
            rate * faces.offsets - faces.normals @ self.constant - tightening,
        )

    def check(self, directions: Array, state: Array, drift: Array, input_matrix: Array) -> None:
        """Refuse a state at which the dynamics along `directions` are not those that were lifted."""
        row = first_departure(directions, self.transition, self.constant, state, drift, input_matrix)
        if row >= 0:
            raise InputError(
                f"the lift needs f to be affine and g to be zero along {directions[row]}, "
                f"which fails at x = {state}: write that face as a Barrier, which needs neither"
            )

    def fits(self, directions: Array, state: Array, drift: Array) -> bool:
        """Whether f(x) = A x + c along `directions`."""
        return first_departure(directions, self.transition, self.constant, state, drift, self._no_input) < 0

    def slope_at(self, f: Callable[[Array], Array], state: Array, drift: Array) -> Array:
        """∂f/∂x at `state`, where f is `drift`."""
        return self.transition if self.fits(self._axes, state, drift) else jacobian(f, state)

    def redrawn_at(self, f: Callable[[Array], Array], state: Array) -> "LocalModel":
        transition = jacobian(f, state)
        return replace(self, transition=transition, constant=f(state) - transition @ state)

    @cached_property
    def _axes(self) -> Array:
        return np.eye(len(self.constant))

    @cached_property
    def _no_input(self) -> Array:
        return np.zeros((len(self.constant), 1))


def lift_faces(model: LocalModel, upcoming: Sequence[Polytope], rate: float, time: int) -> Barriers:
    """The barriers at `time`, from the state sets at `time`, `time` + 1 and so on.

    A face that the input reaches d steps late is taken from d steps ahead and stepped back d times,
    in two ways. At rate 1 it gives the guarantee, however the faces change. At `rate` it brakes early.
    """
    beyond_reach = _select(upcoming[0], ~model.reaches(upcoming[0].normals))
    nothing = beyond_reach.normals[:0]
    if len(upcoming) == 1 and not len(beyond_reach.offsets):
        return Barriers(upcoming[0], np.ones(len(upcoming[0].offsets)), nothing, beyond_reach, nothing)
    kept, decays, assumed = [], [], []
    for ahead, state_set in enumerate(upcoming):
        hard = soft = state_set
        numbers = np.arange(len(state_set.offsets))
        for delay in range(len(upcoming)):
            reached = model.reaches(hard.normals)
            if delay == ahead:
                kept.append(_select(soft, reached))
                decays.append(np.ones(reached.sum()))
                if delay > 0:
                    kept.append(_select(hard, reached))
                    decays.append(np.zeros(reached.sum()))
            numbers, hard, soft = numbers[~reached], _select(hard, ~reached), _select(soft, ~reached)
            assumed.append(hard.normals)
            hard, soft = model.step_back(hard, 1.0), model.step_back(soft, rate)
        if len(numbers):
            normal = state_set.normals[numbers[0]] + 0.0
            face = f"face {numbers[0]} of state_set at t = {time + ahead} (normal {normal})"
            raise InputError(out_of_reach(face, len(upcoming), "that face"))
    normals, offsets = beyond_reach.normals, beyond_reach.offsets
    rounding = TOLERANCE * np.linalg.norm(normals, axis=1)
    beyond_reach = Polytope(normals, offsets - model.noise.worst_along(normals) + rounding)
    return Barriers(_join(kept), np.hstack(decays), np.vstack(assumed), beyond_reach, nothing)


def add_braking(barriers: Barriers, model: LocalModel, upcoming: Sequence[Polytope], rate: float) -> Barriers:
    """Lift further the faces that the input does reach, but only through a faster part of the state.

    A face is stepped back until the input has its full effect. Every stage is kept, since the input
    moves each of them a little. Each stage comes from as far ahead as `upcoming` goes.
    """
    kept, decays, braked = [barriers.faces], [barriers.decays], [barriers.braked]
    moving, last = upcoming[0] is not upcoming[-1], len(upcoming) - 1
    for ahead, state_set in enumerate(upcoming[1:], start=1):
        steps, size = model.responses.shape[:2]
        delays, lags = delays_and_lags(state_set.normals @ model.responses.reshape(steps, size, -1))
        late = lags > delays
        hard = soft = _select(state_set, late)
        for stage in range(1, lags[late].max(initial=0) + 1):
            braked.append(hard.normals[stage <= lags[late]])
            hard, soft = model.step_back(hard, 1.0), model.step_back(soft, rate)
            if min(stage, last) == ahead:
                chosen = (delays[late] < stage) & (stage <= lags[late])
                for faces, decay in ((soft, 1.0), (hard, 0.0)) if moving else ((soft, 1.0),):
                    kept.append(_select(faces, chosen))
                    decays.append(np.full(chosen.sum(), decay))
    return replace(barriers, faces=_join(kept), decays=np.hstack(decays), braked=np.vstack(braked))


def check_start(model: LocalModel, upcoming: Sequence[Polytope], start: Array) -> None:
    """Refuse a start from which noise can cross a face before the first input reaches that face."""
    for ahead, faces in enumerate(upcoming[1:], start=1):
        for _ in range(ahead):
            faces = model.step_back(_select(faces, ~model.reaches(faces.normals)), 1.0)
        if not faces.contains(start):
            raise InputError(
                f"start {start} is unsafe: it can leave state_set at t = {ahead}, whatever the input. "
                "Start slower or further inside"
            )


def _select(faces: Polytope, chosen: NDArray[np.bool_]) -> Polytope:
    return Polytope(faces.normals[chosen], faces.offsets[chosen])


def _join(parts: Sequence[Polytope]) -> Polytope:
    return Polytope(np.vstack([part.normals for part in parts]), np.hstack([part.offsets for part in parts]))


def out_of_reach(constraint: str, steps: int, short_name: str) -> str:
    """The message for a constraint that the input does not reach in `steps`."""
    cause = "in one step: pass lift=Lift(rate=...)" if steps == 1 else f"in {steps} steps: raise Lift.depth"
    return f"the input does not reach {constraint} {cause}, or drop {short_name}"
