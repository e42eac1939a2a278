"""A robust nonlinear MPC over the same polytopes, with the same force estimate and delay prediction.

It takes one Gauss–Newton step for each state (real-time iteration), on derivatives from CasADi.
"""

import math
from dataclasses import dataclass
from typing import Any

import casadi
import daqp
import numpy as np

from constraints.kernel import Array
from mapping.reference import Reference
from offboard.control.controllers.base import TrackingController
from offboard.control.learning.rule import Leave
from offboard.messages import Setpoint, State
from offboard.settings import GRAVITY
from offboard.shield.law import setpoint_tilt_limit_rad
from offboard.shield.overdrive import LEAST_THRUST_M_S2
from offboard.shield.shield import Shield

_INTERVALS_S = (0.03, 0.04, 0.05, 0.06, 0.08, 0.1, 0.12, 0.14, 0.18, 0.2)
_POSITION_WEIGHT = 250.0
_SLACK_WEIGHT = 1e5
_NEAREST_FACES = 12
_REFERENCE_STEP_S = 0.01
_STEPS = len(_INTERVALS_S)


@dataclass(frozen=True, slots=True)
class NmpcTuning:
    """`python -m scripts.benchmark_learning --tune` searches these."""

    velocity_weight: float = 10.0
    jerk_weight: float = 0.004
    """0.0005 tracks closer in direct mode, but crashed on real PX4 on a busy machine."""
    thrust_lag_s: float = 0.1
    attitude_lag_share: float = 1.0
    """The model's attitude lag, as a share of the profile's."""


class RobustNmpcController(TrackingController):
    keeps_inside = True
    tuning = NmpcTuning()

    def __init__(self, shield: Shield) -> None:
        super().__init__(shield)
        settings = shield.settings
        self._linearised = _linearisation(
            self.tuning, settings.vehicle.attitude_lag_s, self._estimator.timing.lookahead_s
        )
        self._inputs = np.tile([0.0, 0.0, GRAVITY], _STEPS)
        """For each interval: the tilt setpoint's x and y, and the thrust in m/s²."""
        self._tube_m = 0.5 * settings.envelope.residual * np.cumsum(_INTERVALS_S) ** 2
        self._lean = math.sin(setpoint_tilt_limit_rad(settings.limits)) / math.sqrt(2)

    def propose(self, state: State, reference: Reference, dt_s: float, leave: Leave) -> Setpoint:
        estimator = self._estimator
        thrust = estimator.commanded * estimator.scale
        known = np.concatenate(
            [*estimator.predicted[:2], estimator.predicted_up[:2], [thrust], estimator.disturbance,
             *reference.predicted[:2], reference.lead, reference.lead_velocity]
        )  # fmt: skip
        self._inputs = self._inputs + self._correction(
            *(part.full() for part in self._linearised(self._inputs, known))
        )
        lean = estimator.up[:2] + self._inputs[:2] - estimator.predicted_up[:2]
        thrust += (self._inputs[2] - thrust) * min(dt_s / self.tuning.thrust_lag_s, 1.0)
        return self._law.lean(lean, thrust, self._law.gentle_yaw_rad(state, reference.yaw_rad))

    def _correction(self, residuals: Array, jacobian: Array, points: Array, sensitivity: Array) -> Array:
        """The quadratic programme of one iteration. One slack keeps it feasible."""
        assert self._shield.corridor is not None
        count, free_space = 3 * _STEPS, self._shield.corridor.faces
        slack = free_space.offsets - points.reshape(_STEPS, 3) @ free_space.normals.T - self._tube_m[:, None]
        near = np.argsort(slack.min(axis=0))[:_NEAREST_FACES]
        rows = (free_space.normals[near] @ sensitivity.reshape(_STEPS, 3, count)).reshape(-1, count)
        hessian = np.zeros((count + 1, count + 1))
        hessian[:count, :count], hessian[count, count] = jacobian.T @ jacobian, _SLACK_WEIGHT
        upper = np.tile([self._lean, self._lean, self._law.most_thrust], _STEPS) - self._inputs
        lower = np.tile([-self._lean, -self._lean, LEAST_THRUST_M_S2], _STEPS) - self._inputs
        change, _, status, _ = daqp.solve(
            hessian,
            np.append(jacobian.T @ residuals, 0.0),
            np.hstack([rows, -np.ones((len(rows), 1))]),
            np.concatenate([upper, [1e30], slack[:, near].ravel()]),
            np.concatenate([lower, [0.0], np.full(len(rows), -1e30)]),
        )
        return np.asarray(change[:count]) if status > 0 else np.zeros(count)


def _linearisation(tuning: NmpcTuning, attitude_lag_s: float, lookahead_s: float) -> Any:
    """From inputs and known values: the cost's residuals, the predicted points, and their Jacobians."""
    inputs, known = casadi.SX.sym("inputs", 3 * _STEPS), casadi.SX.sym("known", 24)
    p, v, lean, thrust, disturbance, goal_p, goal_v, lead, lead_v = casadi.vertsplit(
        known, [0, 3, 6, 8, 9, 12, 15, 18, 21, 24]
    )

    def acceleration(lean: Any, thrust: Any) -> Any:
        up = casadi.vertcat(lean, casadi.sqrt(casadi.fmax(1 - casadi.sumsqr(lean), 0.05)))
        return thrust * up + disturbance - casadi.DM([0, 0, GRAVITY])

    def goal_acceleration() -> Any:
        return (lead - goal_p - 2 * lookahead_s * goal_v) / lookahead_s**2

    residuals, points = [], []
    for step, dt in enumerate(_INTERVALS_S):
        wanted_lean, wanted_thrust = inputs[3 * step : 3 * step + 2], inputs[3 * step + 2]
        a, goal_a = acceleration(lean, thrust), goal_acceleration()
        lean += (wanted_lean - lean) * (1 - math.exp(-dt / (tuning.attitude_lag_share * attitude_lag_s)))
        thrust += (wanted_thrust - thrust) * (1 - math.exp(-dt / tuning.thrust_lag_s))
        next_a = acceleration(lean, thrust)
        p, v = p + dt * v + dt**2 * (a / 3 + next_a / 6), v + dt * (a + next_a) / 2
        for _ in range(parts := math.ceil(dt / _REFERENCE_STEP_S)):
            change = dt / parts * goal_acceleration()
            goal_p, goal_v = goal_p + dt / parts * (goal_v + change / 2), goal_v + change
            lead += dt / parts * lead_v
        jerk_error = (next_a - a - goal_acceleration() + goal_a) / dt
        for weight, error in (
            (_POSITION_WEIGHT, p - goal_p),
            (tuning.velocity_weight, v - goal_v),
            (tuning.jerk_weight, jerk_error),
        ):
            residuals.append(math.sqrt(weight * dt) * error)
        points.append(p)
    residual, point = casadi.vertcat(*residuals), casadi.vertcat(*points)
    outputs = [residual, casadi.jacobian(residual, inputs), point, casadi.jacobian(point, inputs)]
    return casadi.Function(
        "linearised", [inputs, known], [casadi.densify(part) for part in outputs], {"cse": True}
    )
