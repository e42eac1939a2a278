"""Offboard setpoints off the wire. A reader returns the setpoint and a yaw rate, or None to drop it."""

import math

import numpy as np
from pymavlink.dialects.v20 import development as mavlink

from constraints.kernel import Array
from offboard.messages import AttitudeSetpoint, PositionSetpoint
from offboard.px4.ned import swap_attitude, swap_body, swap_world, swap_yaw
from offboard.rotations import rotation_matrix, yaw_of
from sitl.mavlink.telemetry import Message
from sitl.model.px4_modes import OffboardSetpoint, RateSetpoint

POSITION_FIELDS = ("x", "y", "z", "vx", "vy", "vz", "afx", "afy", "afz", None, "yaw", "yaw_rate")
"""In the order of the mask's bits."""


def read_attitude_target(message: Message) -> tuple[OffboardSetpoint, float] | None:
    mask = message.type_mask
    thrust = 0.0 if mask & mavlink.ATTITUDE_TARGET_TYPEMASK_THROTTLE_IGNORE else message.thrust
    no_yaw_rate = mask & mavlink.ATTITUDE_TARGET_TYPEMASK_BODY_YAW_RATE_IGNORE
    yaw_rate_frd = 0.0 if no_yaw_rate else _finite_or_zero(message.body_yaw_rate)
    if not mask & mavlink.ATTITUDE_TARGET_TYPEMASK_ATTITUDE_IGNORE:
        return AttitudeSetpoint(np.array(swap_attitude(message.q)), thrust), -yaw_rate_frd
    if mask & 0b11:  # Neither an attitude nor both of the roll and pitch rates.
        return None
    rates = swap_body((message.body_roll_rate, message.body_pitch_rate, yaw_rate_frd))
    return RateSetpoint(np.array(rates), thrust), 0.0


def read_position_target(message: Message, attitude: Array) -> tuple[OffboardSetpoint, float] | None:
    """What the mask leaves out becomes NaN."""
    values = [getattr(message, name) if name else math.nan for name in POSITION_FIELDS]
    values = [
        math.nan if message.type_mask >> bit & 1 or math.isinf(value) else value
        for bit, value in enumerate(values)
    ]
    if message.coordinate_frame == mavlink.MAV_FRAME_LOCAL_NED:
        position, velocity, acceleration = (np.array(swap_world(values[at : at + 3])) for at in (0, 3, 6))
    elif message.coordinate_frame == mavlink.MAV_FRAME_BODY_NED:
        half_yaw = yaw_of(attitude) / 2
        heading = np.array((math.cos(half_yaw), 0.0, 0.0, math.sin(half_yaw)))
        position = np.full(3, math.nan)
        velocity = rotation_matrix(heading) @ swap_body(values[3:6])
        acceleration = rotation_matrix(attitude) @ swap_body(values[6:9])
    else:
        return None
    if np.isnan([position, velocity, acceleration]).all():
        return None
    return PositionSetpoint(position, velocity, acceleration, swap_yaw(values[10])), -_finite_or_zero(
        values[11]
    )


def _finite_or_zero(value: float) -> float:
    return value if math.isfinite(value) else 0.0
