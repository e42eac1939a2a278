"""Safe-OGD on the quadrotor: the paper's desired-force law plus a learned offset, projected onto U_t."""

import math

import numpy as np
from scipy.linalg import solve_discrete_are

from constraints.input_limits import thrust_limits
from constraints.kernel import Array, kernel
from constraints.learner import SafeOgd
from constraints.lifted_barrier import STEP_S, barrier_rows, lift_faces, speed_faces
from constraints.polytope import Polytope
from constraints.projection import project
from mapping.reference import Reference
from offboard.control.attitude_law import LEAST_THRUST_M_S2
from offboard.control.controllers.base import TrackingController
from offboard.control.timing import slowness
from offboard.messages import Setpoint, State
from offboard.settings import GRAVITY, FlightSettings

_POSITION_WEIGHT = 250.0
_VELOCITY_WEIGHT = 10.0
"""The paper's loss: 250 ‖e_p‖² + 10 ‖e_v‖²."""
_OFFSET_COST = 0.3
"""Weight of ‖offset‖² in the cost-to-go loss. It returns what a barrier has pushed into the offset."""
_USEFUL_OFFSET_M_S2 = 1.5
_EXCESS_COST = 17.0
"""The loss also holds this weight times the square of the offset's excess over this size. A barrier
can push the offset to 10 m/s² in a reversal, and the vehicle would then swing a metre off its reference."""
_TILT_SHARE = 0.8
_THRUST_SHARE = 0.85
_LEAST_SIDEWAYS_M_S2 = 2.0
"""The base law keeps to these shares of the limits, and leaves the rest to the barriers and PX4's mixer.
It may always ask for this much more than the gust."""
_SPEED_HEADROOM_M_S = 1.5
"""How far a gust may push the vehicle past its cruise speed before the speed rows act."""
_MOST_EXCESS_STEP = 0.1
"""One step returns at most this share of the offset's excess."""
_MOST_STEPS_AT_ONCE = 2.0
_THRUST_SLACK = 0.01
"""The input limits keep this share of thrust spare, and are renewed when the model moves by more."""


class SafeOgdController(TrackingController):
    """Learns on the cost-to-go of the paper's loss."""

    keeps_inside = True
    position_gain, velocity_gain, learning_rate = 12.0, 6.0, 0.003

    def __init__(self, settings: FlightSettings) -> None:
        super().__init__(settings)
        control, limits = settings.control, settings.limits
        self._timing, factor = self.estimator.timing, slowness(settings.vehicle)
        self._gains = np.array(
            [
                control.position_gain or self.position_gain / factor**2,
                control.velocity_gain or self.velocity_gain / factor,
            ]
        )
        rate = self.learning_rate if control.learning_rate is None else control.learning_rate
        self._learner = SafeOgd(np.zeros(3))
        self._step_size, self._solver = rate, control.solver
        self._gradient_weights = self.gradient_weights()
        self._useful_offset = _USEFUL_OFFSET_M_S2 + (0.0 if self.uses_gust else settings.envelope.gust)
        self._excess_weight = min(
            2 * _EXCESS_COST, _MOST_EXCESS_STEP / max(rate, 1e-9)
        )  # Stable at any step size.
        self._most_slope = _TILT_SHARE * math.tan(math.radians(limits.tilt_deg))
        self._speed = speed_faces(
            limits.speed + _SPEED_HEADROOM_M_S,
            limits.climb_speed + _SPEED_HEADROOM_M_S,
            self._timing.lookahead_s,
        )
        self._limited_to = math.inf
        self.confine(self.free_space)

    def gradient_weights(self) -> Array:
        """The loss's gradient in the offset, as weights on (e_p, e_v, e_a, offset).

        The loss is eᵀPe on the next error e, with P from the Riccati equation of the lagging vehicle.
        The input's weight is the one that makes the optimal position gain ours.
        """
        lag = STEP_S / self._timing.input_lag_s
        dynamics, entry = (
            np.array([[1, STEP_S, 0], [0, 1, STEP_S], [0, 0, 1 - lag]]),
            np.array([[0], [0], [lag]]),
        )
        stage = np.diag([_POSITION_WEIGHT, _VELOCITY_WEIGHT, 0.0])
        cost_to_go = solve_discrete_are(dynamics, entry, stage, _POSITION_WEIGHT / self._gains[0] ** 2)
        return np.append(2 * entry.T @ cost_to_go, 2 * _OFFSET_COST)

    def confine(self, free_space: Polytope) -> None:
        super().confine(free_space)
        self._barriers = lift_faces(free_space, self._timing.lookahead_s).intersect(self._speed)

    def command(self, state: State, reference: Reference, dt_s: float) -> tuple[Setpoint, bool]:
        estimator, learner = self.estimator, self._learner
        self._follow_thrust_model()
        base, gradient = _base_law(
            estimator.state, estimator.disturbance, *reference.predicted, reference.jerk,
            self._gains, self._gradient_weights, learner.decision, dt_s / STEP_S, self._timing.input_lag_s,
        )  # fmt: skip
        _keep_height(base, estimator.disturbance, self._most_slope, _THRUST_SHARE * self.law.most_thrust)
        size = math.hypot(*learner.decision.tolist())
        if size > self._useful_offset:
            weight = min(dt_s / STEP_S, _MOST_STEPS_AT_ONCE) * self._excess_weight
            gradient += weight * (1 - self._useful_offset / size) * learner.decision
        normals, offsets = _offset_rows(
            self._limits.normals, self._limits.offsets, self._barriers.normals, self._barriers.offsets,
            estimator.state, estimator.thrust, self.settings.envelope.residual, base,
            self._timing.decay_per_s, self._timing.input_lag_s,
        )  # fmt: skip
        safe_set, limit_rows = Polytope(normals, offsets), len(self._limits.offsets)
        offset, feasible = learner.update(
            gradient, self._step_size, lambda point: project(point, safe_set, limit_rows, self._solver)
        )
        return self.law.overdrive(
            base + offset, self.law.gentle_yaw_rad(state, reference.yaw_rad), dt_s
        ), feasible

    def _follow_thrust_model(self) -> None:
        most = self.law.most_thrust
        if abs(most - self._limited_to) > _THRUST_SLACK * most:
            self._limited_to = most
            self._limits = thrust_limits(
                math.radians(self.settings.limits.tilt_deg), LEAST_THRUST_M_S2, (1 - _THRUST_SLACK) * most
            )


class PaperLossController(SafeOgdController):
    """Learns on the paper's one-step loss, whose gradient is nearly all velocity error."""

    learning_rate = 0.03

    def gradient_weights(self) -> Array:
        return np.array([_POSITION_WEIGHT * STEP_S**2, 2 * _VELOCITY_WEIGHT * STEP_S, 0.0, 0.0])


class NoEstimatorController(SafeOgdController):
    uses_gust = False


class NoLearnerController(SafeOgdController):
    """A plain safety filter: each step projects the base law afresh."""

    learning_rate = 0.0

    def command(self, state: State, reference: Reference, dt_s: float) -> tuple[Setpoint, bool]:
        self._learner.forget()
        return super().command(state, reference, dt_s)


class NoProjectionController(SafeOgdController):
    """Keeps the tilt and thrust limits, and ignores the polytope."""

    keeps_inside = False

    def confine(self, free_space: Polytope) -> None:
        self.free_space, self._barriers = free_space, Polytope(np.empty((0, 9)), np.empty(0))

    def command(self, state: State, reference: Reference, dt_s: float) -> tuple[Setpoint, bool]:
        return super().command(state, reference, dt_s)[0], False


@kernel
def _base_law(
    state: Array,
    disturbance: Array,
    position: Array,
    velocity: Array,
    acceleration: Array,
    jerk: Array,
    gains: Array,
    weights: Array,
    offset: Array,
    steps: float,
    input_lag_s: float,
) -> tuple[Array, Array]:
    """f_d = −kp e_p − kv e_v + v̇_r + g − f̃_w, led by the reference's jerk; and the loss's gradient."""
    base, gradient = np.empty(3), np.empty(3)
    for axis in range(3):
        e_p, e_v = state[axis] - position[axis], state[3 + axis] - velocity[axis]
        e_a = state[6 + axis] - acceleration[axis]
        forward = acceleration[axis] + input_lag_s * jerk[axis] + GRAVITY * (axis == 2) - disturbance[axis]
        base[axis] = forward - gains[0] * e_p - gains[1] * e_v
        gradient[axis] = steps * (
            weights[0] * e_p + weights[1] * e_v + weights[2] * e_a + weights[3] * offset[axis]
        )
    return base, gradient


@kernel
def _keep_height(base: Array, disturbance: Array, most_slope: float, most_thrust: float) -> None:
    """Saturate sideways first. The projection onto the tilt limit would add thrust instead, and climb."""
    thrust_m_s2 = max(base[2], LEAST_THRUST_M_S2)
    most = min(most_slope * thrust_m_s2, math.sqrt(max(most_thrust**2 - thrust_m_s2**2, 0.0)))
    most = max(most, math.hypot(disturbance[0], disturbance[1]) + _LEAST_SIDEWAYS_M_S2)
    shrink = min(1.0, most / max(math.hypot(base[0], base[1]), 1e-9))
    base[0], base[1] = shrink * base[0], shrink * base[1]


@kernel
def _offset_rows(
    limit_normals: Array,
    limit_offsets: Array,
    face_normals: Array,
    face_offsets: Array,
    state: Array,
    thrust: Array,
    residual: float,
    base: Array,
    decay_per_s: float,
    input_lag_s: float,
) -> tuple[Array, Array]:
    """U_t as rows on the learned offset: the input limits, then the barriers."""
    rows, bounds = barrier_rows(face_normals, face_offsets, state, thrust, residual, decay_per_s, input_lag_s)
    normals, offsets = np.concatenate((limit_normals, rows)), np.concatenate((limit_offsets, bounds))
    for row in range(len(offsets)):
        offsets[row] -= normals[row, 0] * base[0] + normals[row, 1] * base[1] + normals[row, 2] * base[2]
    return normals, offsets
