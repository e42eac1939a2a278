"""The last check before the wire. Neither MAVSDK nor PX4 validates a setpoint."""

import math

import numpy as np

from offboard.messages import AttitudeSetpoint, PositionSetpoint, Setpoint
from offboard.rotations import attitude_from_axis, rotation_matrix, tilt_of, yaw_of
from offboard.settings import Limits
from offboard.shield.law import setpoint_tilt_limit_rad

_FARTHEST_M = 1e5
_SPARE_M_S = 2
_SPARE_M_S2 = 5
"""A position setpoint may have twice the speed limit and three times that on acceleration, plus these."""
_UNIT_TOLERANCE = 1e-3
_ROUNDING = 1e-6


def guard(setpoint: Setpoint | None, limits: Limits) -> Setpoint | None:
    """The setpoint within the limits, or None if it makes no sense. Silence starts PX4's failsafe."""
    if isinstance(setpoint, AttitudeSetpoint):
        return _guard_attitude(setpoint, setpoint_tilt_limit_rad(limits))
    if isinstance(setpoint, PositionSetpoint):
        sizes = [
            math.hypot(*part.tolist())
            for part in (setpoint.position, setpoint.velocity, setpoint.acceleration)
        ]
        bounds = (
            _FARTHEST_M,
            2 * math.hypot(limits.speed, limits.climb_speed) + _SPARE_M_S,
            3 * limits.acceleration + _SPARE_M_S2,
        )
        sane = abs(setpoint.yaw_rad) <= math.tau and all(
            size <= most for size, most in zip(sizes, bounds, strict=True)
        )
        return setpoint if sane else None
    return None


def _guard_attitude(setpoint: AttitudeSetpoint, most_tilt_rad: float) -> AttitudeSetpoint | None:
    attitude = setpoint.attitude
    if not (math.isfinite(setpoint.thrust) and abs(math.hypot(*attitude.tolist()) - 1) < _UNIT_TOLERANCE):
        return None
    if tilt_of(attitude) > most_tilt_rad + _ROUNDING:
        x, y, _ = rotation_matrix(attitude)[:, 2].tolist()
        toward, lean = math.atan2(y, x), math.sin(most_tilt_rad)
        up = np.array([lean * math.cos(toward), lean * math.sin(toward), math.cos(most_tilt_rad)])
        attitude = attitude_from_axis(up, yaw_of(attitude))
    return AttitudeSetpoint(attitude, min(max(setpoint.thrust, 0.0), 1.0))
