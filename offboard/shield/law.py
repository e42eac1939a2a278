"""Turns a wanted thrust vector into PX4's attitude and thrust setpoint, and back."""

import math

import numpy as np

from constraints.kernel import Array, kernel
from constraints.polytope import Polytope
from offboard.messages import AttitudeSetpoint, State
from offboard.rotations import attitude_from_axis
from offboard.settings import FlightSettings, Limits
from offboard.shield.estimate.forces import ForceEstimator
from offboard.shield.estimate.saturation import motor_spread
from offboard.shield.overdrive import (
    LEAST_THRUST_M_S2,
    Thrust,
    Yawing,
    gentle_yaw_rad,
    input_of,
    overdrive,
    turn_per_force,
)
from offboard.shield.thrust_curve import Shape, ThrustCurve, thrust_at

MOST_TILT_RATE_RAD_S = math.radians(220)
"""PX4's default MC_ROLLRATE_MAX."""
IDLE_THRUST = 0.0
"""PX4 reports a landing only at up to 0.01 over MPC_MANTHR_MIN, which may be 0. Armed motors still turn."""
TILT_SHARE = 0.8
THRUST_SHARE = 0.85
"""A tracking law keeps to these shares of the limits, and leaves the rest to the barriers and PX4's mixer."""
LEAST_SIDEWAYS_M_S2 = 2.0
"""It may always ask for this much more than the gust."""

_OVERDRIVE_RAD = math.radians(15)
_AZIMUTHS_RAD = np.radians(np.arange(0, 360, 15))
_SIDEWAYS = np.column_stack([np.cos(_AZIMUTHS_RAD), np.sin(_AZIMUTHS_RAD), np.zeros_like(_AZIMUTHS_RAD)])
_INSIDE_DISC = 0.97
"""A polygon with those normals, at this share of a disc's radius, lies well inside it."""
_TINY = 1e-12


def setpoint_tilt_limit_rad(limits: Limits) -> float:
    """The setpoint leads the tilt, so it may briefly pass the tilt limit by this much."""
    return math.radians(limits.tilt_deg) + _OVERDRIVE_RAD


class AttitudeLaw:
    """Making a setpoint changes nothing. The one that is sent goes to `expect`."""

    def __init__(self, settings: FlightSettings, estimator: ForceEstimator) -> None:
        self._estimator, self._vehicle = estimator, settings.vehicle
        self._lag_s = settings.vehicle.attitude_lag_s
        self._input_lag_s, self._most_tilt_rad = (
            estimator.timing.input_lag_s,
            setpoint_tilt_limit_rad(settings.limits),
        )
        self._overdrive_gain, most_turn_rad = (
            self._lag_s / self._input_lag_s,
            MOST_TILT_RATE_RAD_S * self._lag_s,
        )
        self._tilting = (
            self._overdrive_gain,
            most_turn_rad,
            self._most_tilt_rad,
            self._lag_s / estimator.delay_s,
        )
        self._command = 0.0
        self.adopt(settings.vehicle.hover_thrust)

    @property
    def most_thrust(self) -> float:
        """m/s², as the thrust model stands now."""
        return self._most_thrust_m_s2 * self._estimator.scale

    def adopt(self, hover_thrust: float) -> None:
        """In place of the profile's."""
        self.hover_thrust, self._curve = hover_thrust, ThrustCurve(self._vehicle, hover_thrust)
        self._most_thrust_m_s2 = self._curve.thrust_m_s2(1.0)

    def gentle_yaw_rad(self, state: State, wanted_rad: float) -> float:
        """As near to `wanted_rad` as the motors have room for. PX4 would pay for more with thrust.

        So a wind that twists the vehicle harder than that turns it, and does not bring it down.
        """
        return gentle_yaw_rad(state.attitude, state.body_rates, float(wanted_rad), self._yawing())

    def overdrive(self, wanted: Array, yaw_rad: float, dt_s: float) -> tuple[AttitudeSetpoint, Array]:
        """Overdrives the tilt error, so that thrust follows `wanted` with the barrier's input lag.

        It turns toward `yaw_rad` gently. It also gives the input that the setpoint stands for, which is
        `wanted` unless the law has saturated.
        """
        estimator, attitude, sent = self._estimator, np.empty(4), np.empty(3)
        command = overdrive(
            attitude, sent, wanted, float(yaw_rad),
            estimator.up, estimator.predicted_up, estimator.attitude, estimator.body_rates,
            self._yawing(), self._tilting, self._thrust(dt_s), self._curve.shape,
        )  # fmt: skip
        return AttitudeSetpoint(attitude, command), sent

    def input_of(self, setpoint: AttitudeSetpoint, dt_s: float) -> Array:
        """The same, for a setpoint that was made in another way."""
        estimator = self._estimator
        return input_of(
            attitude=setpoint.attitude,
            command=setpoint.thrust,
            along=estimator.commanded * estimator.scale,
            up=estimator.up,
            predicted_up=estimator.predicted_up,
            tilting=self._tilting,
            thrust=self._thrust(dt_s),
            curve=self._curve.shape,
        )

    def unsaturated(self) -> Polytope:
        """Thrust vectors for which `overdrive` all but surely meets none of its limits on the turn."""
        estimator, (_, most_turn, most_tilt, lag_per_delay) = self._estimator, self._tilting
        up, predicted_up = estimator.up, estimator.predicted_up
        sideways = _SIDEWAYS - np.outer(_SIDEWAYS @ predicted_up, predicted_up)
        sideways /= np.linalg.norm(sideways, axis=1, keepdims=True)
        to_level = np.array([0.0, 0.0, 1.0]) - up[2] * up
        to_level *= math.acos(min(float(up[2]), 1.0)) / max(float(np.linalg.norm(to_level)), _TINY)
        under_way = lag_per_delay * (predicted_up - (predicted_up @ up) * up)
        discs = (np.zeros(3), most_turn), (under_way, most_turn), (to_level, most_tilt)
        offsets = np.min([sideways @ centre + _INSIDE_DISC * radius for centre, radius in discs], axis=0)
        return Polytope(sideways, offsets / turn_per_force(self._tilting, self._thrust(0.0)))

    def direct(self, wanted: Array, yaw_rad: float) -> AttitudeSetpoint:
        """Point along `wanted`, with the part of it that lies along the present up axis as thrust."""
        along_up = max(float(wanted @ self._estimator.up), LEAST_THRUST_M_S2)
        return self._setpoint(
            attitude_from_axis(wanted / np.linalg.norm(wanted), yaw_rad), along_up / self._estimator.scale
        )

    def tilt_toward(self, direction: Array, thrust_m_s2: float, yaw_rad: float) -> AttitudeSetpoint:
        """Overdrive the tilt toward `direction`, with the thrust given apart from it."""
        up = self._estimator.up
        axis = up + self._overdrive_gain * (direction / np.linalg.norm(direction) - up)
        return self.lean(axis[:2] / np.linalg.norm(axis), thrust_m_s2, yaw_rad)

    def lean(self, horizontal: Array, thrust_m_s2: float, yaw_rad: float) -> AttitudeSetpoint:
        """From the horizontal part of the wanted up axis."""
        horizontal = horizontal * min(1.0, math.sin(self._most_tilt_rad) / max(math.hypot(*horizontal), 1e-9))
        up = np.append(horizontal, math.sqrt(1 - horizontal @ horizontal))
        return self._setpoint(attitude_from_axis(up, yaw_rad), thrust_m_s2 / self._estimator.scale)

    def level(self, thrust_m_s2: float, yaw_rad: float) -> AttitudeSetpoint:
        """For the ground. A thrust of 0 is idle."""
        attitude = attitude_from_axis(np.array([0.0, 0.0, 1.0]), yaw_rad)
        if thrust_m_s2 > 0:
            return self._setpoint(attitude, thrust_m_s2)
        return AttitudeSetpoint(attitude, IDLE_THRUST)

    def rotors_off(self, state: State) -> AttitudeSetpoint:
        """For a vehicle that may lie on its side. With airmode, PX4 would spin the rotors up to right it."""
        return AttitudeSetpoint(state.attitude, IDLE_THRUST)

    def expect(self, setpoint: AttitudeSetpoint) -> None:
        """Tells the estimator of the setpoint that is sent, and how much of its thrust the mixer may take."""
        estimator, self._command = self._estimator, float(setpoint.thrust)
        commanded_m_s2, at_risk_m_s2 = _expected_thrust(
            setpoint.attitude,
            estimator.attitude,
            estimator.body_rates,
            self._lag_s,
            self._yawing(),
            self._curve.shape,
        )
        estimator.expect_thrust(commanded_m_s2)
        estimator.yaw_torque.expect(setpoint.attitude)
        if at_risk_m_s2 > 0:
            estimator.loss.expect(estimator.scale * at_risk_m_s2)

    def _setpoint(self, attitude: Array, thrust_m_s2: float) -> AttitudeSetpoint:
        return AttitudeSetpoint(attitude, self._curve.command(thrust_m_s2))

    def _yawing(self) -> Yawing:
        torque = self._estimator.yaw_torque
        return self._command, torque.gain_per_s, torque.integral

    def _thrust(self, dt_s: float) -> Thrust:
        return self._estimator.commanded, self._estimator.scale, min(dt_s / self._input_lag_s, 1.0)


@kernel
def _expected_thrust(
    wanted: Array, attitude: Array, rates: Array, lag_s: float, yawing: Yawing, curve: Shape
) -> tuple[float, float]:
    """What is commanded, and how much of that the mixer may give up."""
    command, yaw_gain_per_s, yaw_integral = yawing
    if command <= IDLE_THRUST:
        return 0.0, 0.0
    assured = max(1.0 - motor_spread(attitude, wanted, rates, lag_s, yaw_gain_per_s, yaw_integral), 0.0)
    commanded_m_s2 = thrust_at(curve, command)
    return commanded_m_s2, commanded_m_s2 - thrust_at(curve, min(assured, command))


@kernel
def keep_height(force: Array, disturbance: Array, most_slope: float, most_thrust: float) -> None:
    """Saturate sideways first. The projection onto the tilt limit would add thrust instead, and climb."""
    thrust_m_s2 = max(force[2], LEAST_THRUST_M_S2)
    most = min(most_slope * thrust_m_s2, math.sqrt(max(most_thrust**2 - thrust_m_s2**2, 0.0)))
    most = max(most, math.hypot(disturbance[0], disturbance[1]) + LEAST_SIDEWAYS_M_S2)
    shrink = min(1.0, most / max(math.hypot(force[0], force[1]), 1e-9))
    force[0], force[1] = shrink * force[0], shrink * force[1]
