"""Turns a wanted thrust vector into PX4's attitude and thrust setpoint."""

import math

import numpy as np

from constraints.kernel import Array, kernel, length
from offboard.messages import AttitudeSetpoint, State
from offboard.rotations import attitude_from_axis, yaw_of
from offboard.settings import GRAVITY, FlightSettings, Limits
from offboard.shield.estimate.forces import ForceEstimator
from offboard.shield.estimate.saturation import motor_spread
from offboard.shield.thrust_curve import ThrustCurve

LEAST_THRUST_M_S2 = 0.35 * GRAVITY
"""Below this PX4's land detector may take a descent for ground contact, and attitude control runs short."""
MOST_TILT_RATE_RAD_S = math.radians(220)
"""PX4's default MC_ROLLRATE_MAX."""
IDLE_THRUST = 0.0
"""PX4 reports a landing only at up to 0.01 over MPC_MANTHR_MIN, which may be 0. Armed motors still turn."""

_OVERDRIVE_RAD = math.radians(15)
_YAW_ROOM_RAD_S = 4.0
_YAW_RESERVE_RAD_S = 0.3
_LEAST_YAW_ROOM_RAD_S = 0.1
"""The yaw torque that PX4 may use, as a rate error: the first times the unused thrust, less the second."""
_YAW_BRAKE_SHARE = 0.4
"""A turn may always be slowed, so that neither a twisting wind nor a wrong gain can spin the vehicle up."""
_TINY = 1e-12


def setpoint_tilt_limit_rad(limits: Limits) -> float:
    """The setpoint leads the tilt, so it may briefly pass the tilt limit by this much."""
    return math.radians(limits.tilt_deg) + _OVERDRIVE_RAD


class AttitudeLaw:
    def __init__(self, settings: FlightSettings, estimator: ForceEstimator) -> None:
        self._estimator, self._curve = estimator, ThrustCurve(settings.vehicle)
        self._lag_s = settings.vehicle.attitude_lag_s
        self._overdrive_gain = settings.vehicle.attitude_lag_s / estimator.timing.input_lag_s
        self._most_turn_rad = MOST_TILT_RATE_RAD_S * settings.vehicle.attitude_lag_s
        self._most_tilt_rad = setpoint_tilt_limit_rad(settings.limits)
        self._most_thrust_m_s2, self._command = self._curve.thrust_m_s2(1.0), 0.0

    @property
    def most_thrust(self) -> float:
        """m/s², as the thrust model stands now."""
        return self._most_thrust_m_s2 * self._estimator.scale

    def adopt(self, curve: ThrustCurve) -> None:
        """In place of the profile's."""
        self._curve, self._most_thrust_m_s2 = curve, curve.thrust_m_s2(1.0)

    def gentle_yaw_rad(self, state: State, wanted_rad: float) -> float:
        """As near to `wanted_rad` as the motors have room for. PX4 would pay for more with thrust.

        So a wind that twists the vehicle harder than that turns it, and does not bring it down.
        """
        yaw_rad, rate = yaw_of(state.attitude), float(state.body_rates[2])
        gain_per_s, held = self._estimator.yaw_torque.gain_per_s, self._estimator.yaw_torque.integral
        room = max(_YAW_ROOM_RAD_S * (1 - self._command) - _YAW_RESERVE_RAD_S, _LEAST_YAW_ROOM_RAD_S)
        change = gain_per_s * math.remainder(wanted_rad - yaw_rad, math.tau) - rate
        if change * rate < 0:
            room += _YAW_BRAKE_SHARE * abs(rate)
        return yaw_rad + (rate + min(max(change, -room - held), room - held)) / gain_per_s

    def overdrive(self, wanted: Array, yaw_rad: float, dt_s: float) -> AttitudeSetpoint:
        """Overdrive the tilt error, so that thrust follows `wanted` with the barrier's input lag."""
        estimator = self._estimator
        attitude, along_up = _overdriven(
            wanted, estimator.up, estimator.predicted_up, yaw_rad,
            self._overdrive_gain / max(estimator.commanded * estimator.scale, LEAST_THRUST_M_S2),
            self._most_turn_rad, self._most_tilt_rad, self._lag_s / estimator.delay_s,
        )  # fmt: skip
        change = (max(along_up, LEAST_THRUST_M_S2) / estimator.scale - estimator.commanded) * min(
            dt_s / estimator.timing.input_lag_s, 1.0
        )
        return self._send(attitude, estimator.commanded + change)

    def direct(self, wanted: Array, yaw_rad: float) -> AttitudeSetpoint:
        """Point along `wanted`, with the part of it that lies along the present up axis as thrust."""
        along_up = max(float(wanted @ self._estimator.up), LEAST_THRUST_M_S2)
        return self._send(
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
        return self._send(attitude_from_axis(up, yaw_rad), thrust_m_s2 / self._estimator.scale)

    def level(self, thrust_m_s2: float, yaw_rad: float) -> AttitudeSetpoint:
        """For the ground. A thrust of 0 is idle."""
        setpoint = self._send(attitude_from_axis(np.array([0.0, 0.0, 1.0]), yaw_rad), thrust_m_s2)
        return setpoint if thrust_m_s2 > 0 else AttitudeSetpoint(setpoint.attitude, IDLE_THRUST)

    def _send(self, attitude: Array, thrust_m_s2: float) -> AttitudeSetpoint:
        estimator = self._estimator
        estimator.expect_thrust(min(thrust_m_s2, self._most_thrust_m_s2))
        self._command = self._curve.command(estimator.commanded)
        yaw_torque = estimator.yaw_torque.expect(attitude, estimator.attitude, estimator.body_rates)
        estimator.loss.expect(self._thrust_at_risk_m_s2(attitude, yaw_torque))
        return AttitudeSetpoint(attitude, self._command)

    def _thrust_at_risk_m_s2(self, attitude: Array, yaw_torque: float) -> float:
        estimator = self._estimator
        spread = motor_spread(estimator.attitude, attitude, estimator.body_rates, self._lag_s, yaw_torque)
        assured = 1.0 - spread
        if assured >= self._command:
            return 0.0
        return estimator.scale * (estimator.commanded - self._curve.thrust_m_s2(max(assured, 0.0)))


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
    gives up most of the thrust, and can reverse the roll torque to pay for pitch: the vehicle tumbles.
    """
    along = wanted[0] * predicted_up[0] + wanted[1] * predicted_up[1] + wanted[2] * predicted_up[2]
    across = wanted - along * predicted_up
    turn = min(gain * length(across, _TINY), most_turn)
    across = _across(across, up)
    under_way = _across(lag_per_delay * predicted_up, up)
    change = turn / length(across, _TINY) * across - under_way
    across = under_way + min(1.0, most_turn / length(change, _TINY)) * change
    turn = min(length(across, _TINY), most_turn)
    axis = math.cos(turn) * up + math.sin(turn) / length(across, _TINY) * across
    if axis[2] < math.cos(most_tilt):
        shrink = math.sin(most_tilt) / max(math.hypot(axis[0], axis[1]), _TINY)
        axis[0], axis[1], axis[2] = axis[0] * shrink, axis[1] * shrink, math.cos(most_tilt)
    return attitude_from_axis(axis, yaw_rad), along


@kernel
def _across(vector: Array, unit: Array) -> Array:
    result: Array = vector - (vector[0] * unit[0] + vector[1] * unit[1] + vector[2] * unit[2]) * unit
    return result
