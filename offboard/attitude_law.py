"""Turns a wanted thrust vector into PX4's attitude and thrust setpoint."""

import math

import numpy as np

from constraints.kernel import Array, kernel
from constraints.lifted_barrier import INPUT_LAG_S
from offboard.force_estimator import ForceEstimator
from offboard.rotations import attitude_from_axis, yaw_of
from offboard.settings import GRAVITY, FlightSettings, Limits
from offboard.signals import AttitudeSetpoint, State
from offboard.thrust_curve import ThrustCurve

LEAST_LIFT = 0.35 * GRAVITY
"""Below this PX4's land detector may take a descent for ground contact, and attitude control runs short."""
MOST_TILT_RATE = math.radians(220)
"""PX4's default MC_ROLLRATE_MAX."""
IDLE_THRUST = 0.05
"""Low enough for PX4 to report a landing."""

_OVERDRIVE_RAD = math.radians(15)
_YAW_GAIN = 2.8
"""PX4's default MC_YAW_P."""
_YAW_ROOM, _YAW_RESERVE, _LEAST_YAW_ROOM = 4.0, 0.3, 0.1
"""The error of yaw rate, rad/s, that PX4 may be given: it grows with the thrust left unused."""
_YAW_BRAKE = 0.4
"""A turn may always be slowed, so that a stiffer MC_YAW_P than the default cannot spin the vehicle up."""


def setpoint_tilt_limit_rad(limits: Limits) -> float:
    """The setpoint leads the tilt, so it may briefly pass the tilt limit by this much."""
    return math.radians(limits.tilt_deg) + _OVERDRIVE_RAD


class AttitudeLaw:
    def __init__(self, settings: FlightSettings, estimator: ForceEstimator) -> None:
        self._estimator, self._curve = estimator, ThrustCurve(settings.vehicle)
        self._lag_s = settings.vehicle.attitude_lag_s
        self._overdrive = settings.vehicle.attitude_lag_s / INPUT_LAG_S
        self._most_turn_rad = MOST_TILT_RATE * settings.vehicle.attitude_lag_s
        self._most_tilt_rad = setpoint_tilt_limit_rad(settings.limits)
        self._most_lift, self._command = self._curve.lift(1.0), 0.0

    @property
    def most_thrust(self) -> float:
        """m/s², as the thrust model stands now."""
        return self._most_lift * self._estimator.scale

    def gentle_yaw_rad(self, state: State, wanted_rad: float) -> float:
        """As near to `wanted_rad` as the motors have room for. PX4 would pay for more with lift."""
        yaw_rad, rate = yaw_of(state.attitude), float(state.body_rates[2])
        room = max(_YAW_ROOM * (1 - self._command) - _YAW_RESERVE, _LEAST_YAW_ROOM)
        change = _YAW_GAIN * math.remainder(wanted_rad - yaw_rad, math.tau) - rate
        if change * rate < 0:
            room += _YAW_BRAKE * abs(rate)
        return yaw_rad + (rate + min(max(change, -room), room)) / _YAW_GAIN

    def lead(self, wanted: Array, yaw_rad: float, dt_s: float) -> AttitudeSetpoint:
        """Overdrive the tilt error, so that thrust follows `wanted` with the barrier's input lag."""
        estimator = self._estimator
        attitude, along_up = _overdriven(
            wanted, estimator.up, estimator.predicted_up, yaw_rad,
            self._overdrive / max(estimator.commanded * estimator.scale, LEAST_LIFT),
            self._most_turn_rad, self._most_tilt_rad, self._lag_s / estimator.delay_s,
        )  # fmt: skip
        change = (max(along_up, LEAST_LIFT) / estimator.scale - estimator.commanded) * min(
            dt_s / INPUT_LAG_S, 1.0
        )
        return self._send(attitude, estimator.commanded + change)

    def direct(self, wanted: Array, yaw_rad: float) -> AttitudeSetpoint:
        """Point along `wanted`, with the part of it that lies along the present up axis as thrust."""
        along_up = max(float(wanted @ self._estimator.up), LEAST_LIFT)
        return self._send(
            attitude_from_axis(wanted / np.linalg.norm(wanted), yaw_rad), along_up / self._estimator.scale
        )

    def tilt_toward(self, direction: Array, lift: float, yaw_rad: float) -> AttitudeSetpoint:
        """Overdrive the tilt toward `direction`, with the lift given apart from it."""
        up = self._estimator.up
        axis = up + self._overdrive * (direction / np.linalg.norm(direction) - up)
        return self.lean(axis[:2] / np.linalg.norm(axis), lift, yaw_rad)

    def lean(self, horizontal: Array, lift: float, yaw_rad: float) -> AttitudeSetpoint:
        """From the horizontal part of the wanted up axis."""
        horizontal = horizontal * min(1.0, math.sin(self._most_tilt_rad) / max(math.hypot(*horizontal), 1e-9))
        up = np.append(horizontal, math.sqrt(1 - horizontal @ horizontal))
        return self._send(attitude_from_axis(up, yaw_rad), lift / self._estimator.scale)

    def level(self, lift: float, yaw_rad: float) -> AttitudeSetpoint:
        """For the ground. A lift of 0 is idle."""
        setpoint = self._send(attitude_from_axis(np.array([0.0, 0.0, 1.0]), yaw_rad), lift)
        return setpoint if lift > 0 else AttitudeSetpoint(setpoint.attitude, IDLE_THRUST)

    def _send(self, attitude: Array, lift: float) -> AttitudeSetpoint:
        self._estimator.commanded = min(lift, self._most_lift)
        self._command = self._curve.command(self._estimator.commanded)
        return AttitudeSetpoint(attitude, self._command)


@kernel
def _overdriven(
    wanted: Array,
    up: Array,
    predicted_up: Array,
    yaw_rad: float,
    gain: float,
    most_turn: float,
    most_tilt: float,
    lag_per_delay: float,
) -> tuple[Array, float]:
    """Saturates in this order: the turn, to what PX4's rate limit can use; its change; then the tilt.

    A full turn against one that is under way asks for more torque than the motors have. PX4's mixer then
    gives up most of the lift, and can reverse the roll torque to pay for pitch: the vehicle tumbles.
    """
    along = wanted[0] * predicted_up[0] + wanted[1] * predicted_up[1] + wanted[2] * predicted_up[2]
    across = wanted - along * predicted_up
    turn = min(gain * _length(across), most_turn)
    across = _across(across, up)
    under_way = _across(lag_per_delay * predicted_up, up)
    change = turn / _length(across) * across - under_way
    across = under_way + min(1.0, most_turn / _length(change)) * change
    turn = min(_length(across), most_turn)
    axis = math.cos(turn) * up + math.sin(turn) / _length(across) * across
    if axis[2] < math.cos(most_tilt):
        shrink = math.sin(most_tilt) / max(math.hypot(axis[0], axis[1]), 1e-12)
        axis[0], axis[1], axis[2] = axis[0] * shrink, axis[1] * shrink, math.cos(most_tilt)
    return attitude_from_axis(axis, yaw_rad), along


@kernel
def _across(vector: Array, unit: Array) -> Array:
    result: Array = vector - (vector[0] * unit[0] + vector[1] * unit[1] + vector[2] * unit[2]) * unit
    return result


@kernel
def _length(vector: Array) -> float:
    """Never zero, so that it may divide."""
    return max(math.sqrt(vector[0] ** 2 + vector[1] ** 2 + vector[2] ** 2), 1e-12)
