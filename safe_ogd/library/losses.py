"""Convex losses of the next state and the input."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from itertools import combinations

import numpy as np
from numpy.typing import ArrayLike

from constraints.errors import InputError
from constraints.kernel import Array
from safe_ogd.library.checks import as_array, check_callable
from safe_ogd.library.derivatives import jacobian
from safe_ogd.library.system import System


@dataclass(frozen=True)
class Loss:
    """c_t(x⁺, u), convex in the next state and the input together."""

    value: Callable[[int, Array, Array], float]
    """Called as value(t, next_state, input)."""
    gradient: Callable[[int, Array, Array], tuple[ArrayLike, ArrayLike]] | None = None
    """Same arguments; returns (∂c/∂x⁺, ∂c/∂u). Central differences stand in for None."""

    def __post_init__(self) -> None:
        check_callable("loss", self.value, "t", "next_state", "input")
        if self.gradient is not None:
            check_callable("the loss's gradient", self.gradient, "t", "next_state", "input")


@dataclass(frozen=True)
class HindsightLoss:
    """The loss of one step as a function of the input alone, once the noise is known (Lemma 1)."""

    loss: Loss
    time: int
    unforced: Array
    """f(x) + w: where the state would have gone with no input."""
    input_matrix: Array

    def value(self, applied: Array) -> float:
        value = self.loss.value(self.time, self.unforced + self.input_matrix.dot(applied), applied)
        if isinstance(value, float) and math.isfinite(value):
            return float(value)
        return float(as_array("the loss", value, ()))

    def gradient(self, applied: Array) -> Array:
        if self.loss.gradient is None:
            return jacobian(self.value, applied)
        answer = self.loss.gradient(self.time, self.unforced + self.input_matrix.dot(applied), applied)
        if not isinstance(answer, (tuple, list)) or len(answer) != 2:
            raise InputError("the loss's gradient must return a pair: (∂c/∂x⁺, ∂c/∂u)")
        by_state = as_array("the loss's gradient in the state", answer[0], self.unforced.shape)
        by_input = as_array("the loss's gradient in the input", answer[1], applied.shape)
        slope: Array = by_state.dot(self.input_matrix) + by_input
        return slope


def check_loss(loss: Loss, system: System) -> None:
    """Try the loss on a few safe inputs at the start: its shapes, its convexity and its gradient."""
    safe = system.safe_inputs(0, system.start)
    first = HindsightLoss(loss, 0, safe.drift, safe.input_matrix)
    draws = np.random.default_rng(0).normal(size=(5, system.input_size))
    inputs = [safe.project(draw * 0.3**shrink).point for shrink, draw in enumerate(draws)]
    values = [first.value(applied) for applied in inputs]
    rounding = 1e-9 * max(map(abs, values))
    pairs = list(combinations(zip(inputs, values, strict=True), 2))
    for (one, one_value), (other, other_value) in pairs:
        if first.value((one + other) / 2.0) > (one_value + other_value) / 2.0 + rounding:
            raise InputError(f"the loss is not convex: it bulges between the inputs {one} and {other}")
    if loss.gradient is None:
        return
    # Tangents lie below a convex function. Unlike a comparison of slopes, this allows a kink.
    for applied, value in zip(inputs, values, strict=True):
        slope = first.gradient(applied)
        for shift in 1e-3 * np.vstack([np.eye(len(applied)), -np.eye(len(applied))]):
            if first.value(applied + shift) < value + slope @ shift - rounding - 1e-12:
                raise InputError(
                    f"the loss's gradient gives ∂c/∂u = {slope} at u = {applied}, but differences give "
                    f"{jacobian(first.value, applied)}: correct it, or leave it out"
                )


def quadratic_loss(
    system: System,
    state_weight: ArrayLike,
    input_weight: ArrayLike,
    target_state: ArrayLike | None = None,
    target_input: ArrayLike | None = None,
) -> Loss:
    """x⁺ᵀ Q x⁺ + uᵀ R u, measured from the targets. A weight is a matrix, its diagonal or a number."""
    q = _weight("state_weight", state_weight, system.state_size)
    r = _weight("input_weight", input_weight, system.input_size)
    state_0, input_0 = _targets(system, target_state, target_input)
    twice_q, twice_r = 2.0 * q, 2.0 * r

    def value(time: int, state: Array, applied: Array) -> float:
        state_error, input_error = state - state_0, applied - input_0
        return float(state_error.dot(q).dot(state_error) + input_error.dot(r).dot(input_error))

    def gradient(time: int, state: Array, applied: Array) -> tuple[Array, Array]:
        return twice_q.dot(state - state_0), twice_r.dot(applied - input_0)

    return Loss(value, gradient)


def cost_to_go_loss(
    system: System,
    state_weight: ArrayLike,
    input_weight: ArrayLike,
    target_state: ArrayLike | None = None,
    target_input: ArrayLike | None = None,
) -> Loss:
    """`quadratic_loss` with Q replaced by the Riccati solution P of the system linearised at the targets.

    P prices every later step as well, so the input that is best for one step is the LQR's.
    """
    from scipy.linalg import solve_discrete_are

    q = _weight("state_weight", state_weight, system.state_size)
    r = _weight("input_weight", input_weight, system.input_size)
    state_0, input_0 = _targets(system, target_state, target_input)
    transition = jacobian(lambda state: system.f(state) + system.g(state) @ input_0, state_0)
    try:
        riccati = solve_discrete_are(transition, system.g(state_0), q, r)
    except (np.linalg.LinAlgError, ValueError):
        raise InputError(
            f"the system linearised at {state_0} has no finite cost-to-go: the input must be able to "
            "stabilise it there. Choose another target_state, or use quadratic_loss"
        ) from None
    return quadratic_loss(system, riccati, r, state_0, input_0)


def _targets(system: System, state: ArrayLike | None, applied: ArrayLike | None) -> tuple[Array, Array]:
    states, inputs = system.state_size, system.input_size
    return (
        np.zeros(states) if state is None else as_array("target_state", state, (states,)),
        np.zeros(inputs) if applied is None else as_array("target_input", applied, (inputs,)),
    )


def _weight(name: str, weight: ArrayLike, size: int) -> Array:
    matrix = as_array(name, weight)
    if matrix.shape in ((), (size,)):
        matrix = matrix * np.eye(size)
    matrix = as_array(name, matrix, (size, size))
    matrix = (matrix + matrix.T) / 2.0
    if np.linalg.eigvalsh(matrix)[0] < -1e-9 * np.abs(matrix).max():
        raise InputError(f"{name} must be positive semidefinite, or the loss is not convex")
    return matrix
