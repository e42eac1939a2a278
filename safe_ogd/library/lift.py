"""Replace faces that the input does not reach in one step by faces that it does."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from constraints.errors import InputError
from constraints.kernel import Array
from constraints.polytope import Polytope
from safe_ogd.library.checks import check_count, check_fraction

_AFFINE_TOLERANCE = 1e-7
_REACH_TOLERANCE = 1e-9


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


@dataclass(frozen=True)
class LocalModel:
    """What is known of the dynamics around the start: f(x) ≈ A x + c, and samples of g."""

    transition: Array
    constant: Array
    input_matrices: Array
    """g at several states, side by side, so that a chance zero at one state does not count."""
    noise_bound: float

    def reaches(self, normals: Array) -> NDArray[np.bool_]:
        scale = np.abs(normals) @ np.abs(self.input_matrices)
        return np.asarray((np.abs(normals @ self.input_matrices) > _REACH_TOLERANCE * scale).any(axis=1))

    def step_back(self, faces: Polytope, rate: float) -> Polytope:
        """The states from which h⁺ >= (1 − rate) h on faces beyond the input's reach, for any noise."""
        tightening = np.linalg.norm(faces.normals, axis=1) * self.noise_bound
        return Polytope(
            faces.normals @ self.transition - (1.0 - rate) * faces.normals,
            rate * faces.offsets - faces.normals @ self.constant - tightening,
        )

    def check(self, directions: Array, state: Array, drift: Array, input_matrix: Array) -> None:
        """Refuse a state at which the dynamics along `directions` are not those that were lifted."""
        error = np.abs(directions @ (drift - self.transition @ state - self.constant))
        error += np.abs(directions @ input_matrix).sum(axis=1)
        allowed = _AFFINE_TOLERANCE * (1.0 + np.abs(state).sum()) * np.abs(directions).sum(axis=1)
        if (error > allowed).any():
            worst = directions[np.argmax(error - allowed)]
            raise InputError(
                f"the lift needs f to be affine and g to be zero along {worst}, "
                f"which fails at x = {state}: write a state_set whose faces the input reaches"
            )


def lift_faces(model: LocalModel, upcoming: Sequence[Polytope], rate: float, time: int) -> Barriers:
    """The barriers at `time`, from the state sets at `time`, `time` + 1 and so on.

    A face that the input reaches d steps late is taken from d steps ahead and stepped back d times,
    in two ways. At rate 1 it gives the guarantee, however the faces change. At `rate` it brakes early.
    """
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
            raise _out_of_reach(state_set, numbers[0], time + ahead, len(upcoming))
    faces = Polytope(np.vstack([part.normals for part in kept]), np.hstack([part.offsets for part in kept]))
    return Barriers(faces, np.hstack(decays), np.vstack(assumed))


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


def _out_of_reach(state_set: Polytope, face: int, time: int, steps: int) -> InputError:
    cause = "in one step: pass lift=Lift(rate=...)" if steps == 1 else f"in {steps} steps: raise Lift.depth"
    return InputError(
        f"the input does not reach face {face} of state_set at t = {time} "
        f"(normal {state_set.normals[face] + 0.0}) {cause}, or drop that face"
    )
