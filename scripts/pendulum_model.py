"""The inverted pendulum of Table I, its noise, and how a controller is scored on it."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from constraints.kernel import Array
from safe_ogd.library import Lift, Polytope, System

DT_S = 0.05
GRAVITY_GAIN = 15.0
"""3g / 2l, in 1/s²."""
TORQUE_GAIN = 3.0
"""3 / ml², in 1/(kg m²)."""
STATE_LIMIT = np.pi / 2
"""On the angle, in rad, and on its rate, in rad/s."""
TORQUE_LIMIT_NM = 4.0
STATE_WEIGHT = np.diag([1.0, 0.1])
INPUT_WEIGHT = 0.001
NOISE_BOUND = 0.1
NOISE_DEVIATION = 0.05
"""Of each component, before a draw longer than the bound is shortened to it."""
NOISES = ("gaussian", "uniform", "laplace")

INPUT_MATRIX = np.array([[0.0], [DT_S * TORQUE_GAIN]])

Law = Callable[[Array], Array]
"""From the state to the torque."""


class Score(NamedTuple):
    loss: float
    safe: bool
    uncertified_steps: int


def drift(state: Array) -> Array:
    angle, rate = state
    return np.array([angle + DT_S * rate, rate + DT_S * GRAVITY_GAIN * np.sin(angle)])


def pendulum() -> System:
    return System(
        f=drift,
        g=lambda state: INPUT_MATRIX,
        start=[0.0, 0.0],
        state_set=Polytope.box([-STATE_LIMIT] * 2, [STATE_LIMIT] * 2),
        input_set=Polytope.box(-TORQUE_LIMIT_NM, TORQUE_LIMIT_NM),
        noise_bound=NOISE_BOUND,
        alpha=0.5,
        lift=Lift(rate=0.1),
    )


def draw_noise(kind: str, seed: int, steps: int) -> Array:
    random = np.random.default_rng([NOISES.index(kind), seed])
    if kind == "gaussian":
        unit = random.normal(size=(steps, 2))
    elif kind == "uniform":
        unit = random.uniform(-np.sqrt(3.0), np.sqrt(3.0), (steps, 2))
    else:
        unit = random.laplace(scale=np.sqrt(0.5), size=(steps, 2))
    noise = NOISE_DEVIATION * unit
    shortening: Array = NOISE_BOUND / np.maximum(np.linalg.norm(noise, axis=1, keepdims=True), NOISE_BOUND)
    return noise * shortening


def riccati(state_weight: Array, input_weight: float) -> tuple[Array, Array]:
    """The cost-to-go P and the LQR gain K of the pendulum linearised upright."""
    from scipy.linalg import solve_discrete_are

    a, b = np.array([[1.0, DT_S], [DT_S * GRAVITY_GAIN, 1.0]]), INPUT_MATRIX
    cost_to_go = solve_discrete_are(a, b, state_weight, input_weight)
    return cost_to_go, b.T @ cost_to_go @ a / (input_weight + b.T @ cost_to_go @ b)


def paper_loss(next_states: Array, torques: Array) -> float:
    """Summed over any number of steps. Every controller is scored by it, whatever loss it learns from."""
    return float(np.sum(next_states @ STATE_WEIGHT * next_states) + INPUT_WEIGHT * np.sum(torques**2))


def score_law(system: System, law: Law, noise: Array, projected: bool) -> Score:
    state, states, torques = system.start, [], []
    safe, uncertified = True, 0
    for time, push in enumerate(noise):
        torque = law(state)
        if projected:
            torque, certified = system.safe_inputs(time, state).project(torque)
            uncertified += not certified
        state = drift(state) + INPUT_MATRIX @ torque + push
        safe &= system.kept_constraints(time, torque, state)
        states.append(state)
        torques.append(torque)
    return Score(paper_loss(np.array(states), np.array(torques)), safe, uncertified)
