"""Receding-horizon iLQR for the pendulum, with the constraints as penalties and no projection."""

import numpy as np

from constraints.kernel import Array, kernel
from scripts.pendulum_model import (
    DT_S,
    GRAVITY_GAIN,
    INPUT_WEIGHT,
    STATE_LIMIT,
    STATE_WEIGHT,
    TORQUE_GAIN,
    TORQUE_LIMIT_NM,
    riccati,
)

HORIZON_STEPS = 20

_PENALTY_FROM = 0.98
"""The share of each limit at which its quadratic penalty starts, since a penalty always yields a little."""
_ITERATIONS = 100
_ANGLE_WEIGHT, _RATE_WEIGHT = np.diag(STATE_WEIGHT)


class Ilqr:
    """Replans on every step. The LQR gives the first guess, and its cost-to-go ends the horizon."""

    def __init__(self, penalty: float) -> None:
        self._penalty = penalty
        cost_to_go, self._gain = riccati(STATE_WEIGHT, INPUT_WEIGHT)
        self._terminal = cost_to_go - STATE_WEIGHT

    def __call__(self, state: Array) -> Array:
        return self.plan(state)[:1]

    def plan(self, state: Array) -> Array:
        return _optimise(state, self._gain[0], self._terminal, self._penalty)


@kernel
def _penalised(value: float, weight: float, limit: float, penalty: float) -> tuple[float, float, float]:
    """weight value² plus the penalty; and half its first and second derivatives."""
    excess = max(abs(value) - _PENALTY_FROM * limit, 0.0)
    cost = weight * value * value + penalty * excess * excess
    return cost, weight * value + penalty * excess * np.sign(value), weight + penalty * (excess > 0.0)


@kernel
def _roll_out(
    start: Array, last: Array, gains: Array, stride: float, terminal: Array, penalty: float
) -> tuple[Array, float]:
    """Rows of (angle, rate, torque) that follow `last` corrected by `gains`, and their cost."""
    path = np.empty_like(last)
    angle, rate, cost = start[0], start[1], 0.0
    for k in range(len(last)):
        torque = last[k, 2] + stride * gains[k, 2]
        torque += gains[k, 0] * (angle - last[k, 0]) + gains[k, 1] * (rate - last[k, 1])
        path[k, 0], path[k, 1], path[k, 2] = angle, rate, torque
        angle, rate = angle + DT_S * rate, rate + DT_S * (GRAVITY_GAIN * np.sin(angle) + TORQUE_GAIN * torque)
        cost += _penalised(torque, INPUT_WEIGHT, TORQUE_LIMIT_NM, penalty)[0]
        cost += _penalised(angle, _ANGLE_WEIGHT, STATE_LIMIT, penalty)[0]
        cost += _penalised(rate, _RATE_WEIGHT, STATE_LIMIT, penalty)[0]
    cost += terminal[0, 0] * angle**2 + 2.0 * terminal[0, 1] * angle * rate + terminal[1, 1] * rate**2
    return path, cost


@kernel
def _backward_pass(path: Array, terminal: Array, penalty: float) -> Array:
    """Rows of (angle gain, rate gain, feed-forward). The value is δᵀVδ + 2vᵀδ, written out for two states."""
    gains = np.empty_like(path)
    push = DT_S * TORQUE_GAIN
    angle = path[-1, 0] + DT_S * path[-1, 1]
    rate = path[-1, 1] + DT_S * GRAVITY_GAIN * np.sin(path[-1, 0]) + push * path[-1, 2]
    v00, v01, v11 = terminal[0, 0], terminal[0, 1], terminal[1, 1]
    v0, v1 = v00 * angle + v01 * rate, v01 * angle + v11 * rate
    for k in range(len(path) - 1, -1, -1):
        _, slope, curvature = _penalised(angle, _ANGLE_WEIGHT, STATE_LIMIT, penalty)
        v0, v00 = v0 + slope, v00 + curvature
        _, slope, curvature = _penalised(rate, _RATE_WEIGHT, STATE_LIMIT, penalty)
        v1, v11 = v1 + slope, v11 + curvature

        angle, rate = path[k, 0], path[k, 1]
        tip = DT_S * GRAVITY_GAIN * np.cos(angle)
        _, slope, curvature = _penalised(path[k, 2], INPUT_WEIGHT, TORQUE_LIMIT_NM, penalty)
        qu, quu = slope + push * v1, curvature + push * push * v11
        qu0, qu1 = push * (v01 + tip * v11), push * (DT_S * v01 + v11)
        gains[k, 0], gains[k, 1], gains[k, 2] = -qu0 / quu, -qu1 / quu, -qu / quu
        v0, v1 = v0 + tip * v1 - qu0 * qu / quu, DT_S * v0 + v1 - qu1 * qu / quu
        v00, v01, v11 = (
            v00 + 2.0 * tip * v01 + tip * tip * v11 - qu0 * qu0 / quu,
            DT_S * v00 + (1.0 + DT_S * tip) * v01 + tip * v11 - qu0 * qu1 / quu,
            DT_S * DT_S * v00 + 2.0 * DT_S * v01 + v11 - qu1 * qu1 / quu,
        )
    return gains


@kernel
def _optimise(start: Array, lqr_gain: Array, terminal: Array, penalty: float) -> Array:
    upright, gains = np.zeros((HORIZON_STEPS, 3)), np.zeros((HORIZON_STEPS, 3))
    for k in range(HORIZON_STEPS):
        gains[k, 0], gains[k, 1] = -lqr_gain[0], -lqr_gain[1]
    path, cost = _roll_out(start, upright, gains, 0.0, terminal, penalty)
    for _ in range(_ITERATIONS):
        gains = _backward_pass(path, terminal, penalty)
        stride, before = 1.0, cost
        while stride > 1e-6:
            trial, trial_cost = _roll_out(start, path, gains, stride, terminal, penalty)
            if trial_cost < cost:
                path, cost = trial, trial_cost
                break
            stride /= 2.0
        if before - cost <= 1e-9 * before:
            break
    return path[:, 2].copy()
