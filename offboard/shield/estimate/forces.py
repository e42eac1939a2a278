"""Estimates the gust as specific force minus modelled thrust and drag, and predicts past the delays."""

import math

import numpy as np

from constraints.kernel import Array, kernel
from constraints.lifted_barrier import Motion
from offboard.messages import Estimate, State
from offboard.rotations import rotation_matrix
from offboard.settings import GRAVITY, FlightSettings
from offboard.shield.estimate.bandwidth import TIMES, Bandwidth, follow_noise
from offboard.shield.estimate.saturation import ThrustLoss, YawTorque
from offboard.shield.timing import timing_of

_ADAPTATION_S = 1.5
_AVERAGING_LAG_S = 0.005
"""The specific force is a mean since the last state, so it has this part of the filter's lag already."""
_LIFT_OFF_FILTER_S = 0.06
_LEAST_SCALE = 0.6
_MOST_SCALE = 1.5
_LEAST_DELIVERED_M_S2 = 1.0
_LEAST_UPRIGHTNESS = 0.5
"""The cosine of the largest tilt at which PX4's thrust is inferred."""

# One array holds all the vectors, so that the kernel is cheap to call. These are its rows.
_ROWS = 10
_POSITION, _VELOCITY, _ACCELERATION, _THRUST, _GUST, _DISTURBANCE, _UP, _PREDICTED_UP, _RESIDUAL, _STEADY = (
    range(_ROWS)
)


class ForceEstimator:
    """Forces are per unit mass, in m/s². The arrays change in place on each update."""

    def __init__(self, settings: FlightSettings, use_gust: bool = True) -> None:
        vehicle = settings.vehicle
        self.delay_s = vehicle.attitude_delay_s + settings.envelope.latency_s
        self._thrust_lag_s = vehicle.thrust_lag_s + settings.envelope.latency_s / 2 + _AVERAGING_LAG_S
        self.timing, self.bandwidth = timing_of(vehicle), Bandwidth(settings.control.estimator_filter_s)
        self._drag_per_s = vehicle.drag_per_s
        self.uses_gust, self._use_gust = use_gust, float(use_gust)
        self._rows = np.zeros((_ROWS, 3))
        self.predicted = Motion(self._rows[_POSITION], self._rows[_VELOCITY], self._rows[_ACCELERATION])
        """The motion `delay_s` ahead, on which a command acts without further delay."""
        self.state = self._rows[_POSITION : _ACCELERATION + 1].reshape(9)
        self.thrust, self.gust, self.disturbance = (
            self._rows[_THRUST],
            self._rows[_GUST],
            self._rows[_DISTURBANCE],
        )
        """The predicted thrust vector; the gust; and gust plus drag, as the controller may use it.

        This gust includes thrust that the mixer has given up, which `without_loss` takes out.
        """
        self.up, self.predicted_up = self._rows[_UP], self._rows[_PREDICTED_UP]
        self.steady_gust = self._rows[_STEADY]
        """The gust with its noise smoothed away, to be compared with the envelope."""
        self._smooth_felt = self._smooth_delivered = 0.0
        self.scale = 1.0
        """True thrust over the profile's: it follows changes of mass and battery."""
        self.commanded = self.delivered = 0.0
        """The thrust last asked for, and what the motors have given of it, on the profile's curve."""
        self.attitude, self.body_rates = np.eye(4)[0], np.zeros(3)
        """Those of the newest state."""
        self.updates = 0
        self.loss, self.yaw_torque = ThrustLoss(), YawTorque(settings.yaw_gain_per_s)

    def update(self, state: State, dt_s: float, reading_s: float, adapt: bool) -> None:
        """`dt_s` has passed since the last step, and this state's reading stands for `reading_s`.

        With 0 for that, the gust keeps its value: on the ground, or with no fresh reading.
        """
        self.delivered += (self.commanded - self.delivered) * (1 - math.exp(-dt_s / self._thrust_lag_s))
        smoothing = 1 - math.exp(-dt_s / _LIFT_OFF_FILTER_S)
        self._smooth_felt += smoothing * (state.specific_force.item(2) - self._smooth_felt)
        self._smooth_delivered += smoothing * (self.delivered - self._smooth_delivered)
        _estimate(
            self._rows, self.bandwidth.rows, state.position, state.velocity, state.attitude, state.body_rates,
            state.specific_force, self.scale * self.delivered, self.scale * self.commanded, self._drag_per_s,
            self.delay_s, self._use_gust, dt_s, reading_s,
        )  # fmt: skip
        self.attitude, self.body_rates = state.attitude, state.body_rates
        self.updates += 1
        self.loss.update(self.steady_gust.item(2), self.up.item(2), dt_s)
        self.yaw_torque.update(state.attitude, state.body_rates, reading_s)
        if adapt:
            # A lasting vertical residual is taken for an error of the thrust model.
            residual = self.gust.item(2) + self.loss.lost * self.up.item(2)
            change = residual / GRAVITY * reading_s / _ADAPTATION_S
            self.scale = min(max(self.scale + change, _LEAST_SCALE), _MOST_SCALE)

    def resume(self, estimate: Estimate) -> None:
        self.scale, self.commanded = estimate.thrust_scale, estimate.commanded_m_s2
        self.delivered = estimate.delivered_m_s2
        self.gust[:] = self.steady_gust[:] = estimate.gust
        self.bandwidth.resume(estimate.filters_s, estimate.gust)
        self.yaw_torque.resume(estimate.yaw_integral_rad_s)
        self.update(estimate.state, dt_s=0.0, reading_s=0.0, adapt=False)

    def without_loss(self, gust: Array) -> Array:
        """A copy of `gust` or `steady_gust` that holds only what comes from outside."""
        return gust + self.loss.lost * self.up if self.loss.lost else gust.copy()

    def unexplained(self, state: State) -> Array:
        """The part of this state's specific force that is not thrust, in the world frame.

        The motors may answer sooner than is modelled, so it takes thrust that is on its way as given.
        """
        thrust_m_s2 = self.scale * max(self.delivered, self.commanded)
        return np.asarray(rotation_matrix(state.attitude) @ (state.specific_force - [0, 0, thrust_m_s2]))

    def expect_thrust(self, thrust_m_s2: float) -> None:
        """This has just been commanded, and will act after the motors' lag."""
        self.commanded = thrust_m_s2

    def lift_off(self) -> None:
        """The ground no longer carries any weight, so the specific force shows the true thrust."""
        self.scale = min(
            max(self._smooth_felt / max(self._smooth_delivered, _LEAST_DELIVERED_M_S2), _LEAST_SCALE),
            _MOST_SCALE,
        )

    def shadow(self, state: State, dt_s: float) -> None:
        """While PX4 flies, its thrust is unknown: take the one that needs no vertical gust."""
        rotation = rotation_matrix(state.attitude)
        thrust_m_s2 = float(rotation[2] @ state.specific_force) / max(
            float(rotation[2, 2]), _LEAST_UPRIGHTNESS
        )
        self.commanded = self.delivered = thrust_m_s2 / self.scale
        self.yaw_torque.pause()
        self.update(state, dt_s, reading_s=dt_s, adapt=False)


@kernel
def _estimate(
    rows: Array,
    bandwidth: Array,
    position: Array,
    velocity: Array,
    attitude: Array,
    rates: Array,
    specific_force: Array,
    delivered: float,
    commanded: float,
    drag_per_s: float,
    delay_s: float,
    use_gust: float,
    dt_s: float,
    reading_s: float,
) -> None:
    steadying = 1 - math.exp(-dt_s / max(bandwidth[TIMES, 2], 1e-6))
    r = rotation_matrix(attitude)
    along_up = r[0, 2] * velocity[0] + r[1, 2] * velocity[1] + r[2, 2] * velocity[2]
    turn_x, turn_y = delay_s * rates[1], -delay_s * rates[0]
    norm = math.sqrt(1 + turn_x**2 + turn_y**2)
    for axis in range(3):
        up, gravity = r[axis, 2], GRAVITY * (axis == 2)
        drag = -drag_per_s * (velocity[axis] - along_up * up)
        felt = r[axis, 0] * specific_force[0] + r[axis, 1] * specific_force[1] + up * specific_force[2]
        rows[_RESIDUAL, axis] = felt - delivered * up - drag
        blend = 1 - math.exp(-reading_s / (bandwidth[TIMES, axis // 2] - _AVERAGING_LAG_S))
        rows[_GUST, axis] += blend * (rows[_RESIDUAL, axis] - rows[_GUST, axis])
        rows[_STEADY, axis] += steadying * (rows[_GUST, axis] - rows[_STEADY, axis])
        disturbance = use_gust * rows[_GUST, axis] + drag
        predicted_up = (up + turn_x * r[axis, 0] + turn_y * r[axis, 1]) / norm
        rows[_POSITION, axis] = position[axis] + delay_s * velocity[axis]
        rows[_VELOCITY, axis] = velocity[axis] + delay_s * (delivered * up + disturbance - gravity)
        rows[_ACCELERATION, axis] = commanded * predicted_up + disturbance - gravity
        rows[_THRUST, axis], rows[_DISTURBANCE, axis] = commanded * predicted_up, disturbance
        rows[_UP, axis], rows[_PREDICTED_UP, axis] = up, predicted_up
    if reading_s > 0:
        follow_noise(bandwidth, rows[_RESIDUAL], reading_s)
