"""The attitude law's arithmetic: from a thrust vector to a setpoint that leads PX4's lag, and back."""

import math

import numpy as np

from constraints.kernel import Array, kernel
from offboard.rotations import attitude_from_axis
from offboard.settings import GRAVITY
from offboard.shield.thrust_curve import Shape, command_for, thrust_at
from offboard.table import Vector

LEAST_THRUST_M_S2 = 0.35 * GRAVITY
"""Below this PX4's land detector may take a descent for ground contact, and attitude control runs short."""
_YAW_ROOM_RAD_S = 4.0
_YAW_RESERVE_RAD_S = 0.3
_LEAST_YAW_ROOM_RAD_S = 0.1
"""The yaw torque that PX4 may use, as a rate error: the first times the unused thrust, less the second."""
_YAW_BRAKE_SHARE = 0.4
"""A turn may always be slowed, so that neither a twisting wind nor a wrong gain can spin the vehicle up."""
_TINY = 1e-12
_ZERO = 0.0, 0.0, 0.0

Tilting = tuple[float, float, float, float]
"""The attitude's lag over the input's, the largest turn and tilt in rad, and that lag over its delay."""
Thrust = tuple[float, float, float]
"""The thrust last commanded, the model's scale, and the share of a change that one step makes."""
Yawing = tuple[float, float, float]
"""The last thrust command, MC_YAW_P, and the integral of PX4's yaw rate loop."""


@kernel
def overdrive(
    attitude: Array,
    sent: Array,
    wanted: Array,
    yaw_rad: float,
    up: Array,
    predicted_up: Array,
    present: Array,
    rates: Array,
    yawing: Yawing,
    tilting: Tilting,
    thrust: Thrust,
    curve: Shape,
) -> float:
    """Returns the thrust command. It fills in the `attitude`, and the input that is `sent` by the two.

    It saturates in this order: the turn, to what PX4's rate limit can use; its change; then the tilt. A full
    turn against one that is under way asks for more torque than the motors have. PX4's mixer then gives up
    most of the thrust, and can reverse the roll torque to pay for pitch: the vehicle tumbles.
    """
    (_, most_turn, most_tilt, lag_per_delay), (commanded, scale, share) = tilting, thrust
    along = _dot(wanted, predicted_up)
    across = _plus((wanted[0], wanted[1], wanted[2]), -along, predicted_up)
    turn = min(turn_per_force(tilting, thrust) * _size(across), most_turn)
    across = _across(across, up)
    under_way = _across(_plus(_ZERO, lag_per_delay, predicted_up), up)
    change = _plus(_plus(_ZERO, turn / _size(across), across), -1.0, under_way)
    across = _plus(under_way, min(1.0, most_turn / _size(change)), change)
    turn = min(_size(across), most_turn)
    x, y, z = _plus(_plus(_ZERO, math.cos(turn), up), math.sin(turn) / _size(across), across)
    if z < math.cos(most_tilt):
        shrink = math.sin(most_tilt) / max(math.hypot(x, y), _TINY)
        x, y, z = x * shrink, y * shrink, math.cos(most_tilt)
    attitude[:] = attitude_from_axis(np.array((x, y, z)), gentle_yaw_rad(present, rates, yaw_rad, yawing))
    command = command_for(curve, commanded + share * (max(along, LEAST_THRUST_M_S2) / scale - commanded))
    sent[:] = input_of(attitude, command, along, up, predicted_up, tilting, thrust, curve)
    return command


@kernel
def gentle_yaw_rad(present: Array, rates: Array, wanted_rad: float, yawing: Yawing) -> float:
    """From the `present` attitude."""
    command, gain_per_s, held = yawing
    yaw_rad, rate = _wrapped(2 * math.atan2(present[3], present[0])), float(rates[2])
    room = max(_YAW_ROOM_RAD_S * (1 - command) - _YAW_RESERVE_RAD_S, _LEAST_YAW_ROOM_RAD_S)
    change = gain_per_s * _wrapped(wanted_rad - yaw_rad) - rate
    if change * rate < 0:
        room += _YAW_BRAKE_SHARE * abs(rate)
    return yaw_rad + (rate + min(max(change, -room - held), room - held)) / gain_per_s


@kernel
def _wrapped(angle_rad: float) -> float:
    return float(angle_rad - 2 * math.pi * np.rint(angle_rad / (2 * math.pi)))


@kernel
def input_of(
    attitude: Array,
    command: float,
    along: float,
    up: Array,
    predicted_up: Array,
    tilting: Tilting,
    thrust: Thrust,
    curve: Shape,
) -> Array:
    """The thrust vector from which `overdrive` would make this setpoint, if it never saturated.

    Where no time has passed, thrust cannot change. Its part is then `along`.
    """
    commanded, scale, share = thrust
    if share > 0:
        along = scale * (commanded + (thrust_at(curve, command) - commanded) / share)
    w, x, y, z = attitude[0], attitude[1], attitude[2], attitude[3]
    axis = 2 * (x * z + w * y), 2 * (y * z - w * x), 1 - 2 * (x * x + y * y)
    across = _across(axis, up)
    size = math.atan2(_size(across), _dot(axis, up)) / turn_per_force(tilting, thrust)
    across = _plus(across, -_dot(across, predicted_up) / _dot(up, predicted_up), up)
    return np.array(_plus(_plus(_ZERO, along, predicted_up), size / _size(across), across))


@kernel
def turn_per_force(tilting: Tilting, thrust: Thrust) -> float:
    """By how many radians the setpoint leads the tilt, for each m/s² across the thrust."""
    commanded, scale, _ = thrust
    return tilting[0] / max(commanded * scale, LEAST_THRUST_M_S2)


# These work on tuples, since an array for each result would double the time of the law.
@kernel
def _plus(vector: Vector, factor: float, other: Array | Vector) -> Vector:
    return vector[0] + factor * other[0], vector[1] + factor * other[1], vector[2] + factor * other[2]


@kernel
def _dot(first: Array | Vector, second: Array | Vector) -> float:
    return float(first[0] * second[0] + first[1] * second[1] + first[2] * second[2])


@kernel
def _size(vector: Vector) -> float:
    return max(math.sqrt(_dot(vector, vector)), _TINY)


@kernel
def _across(vector: Vector, unit: Array) -> Vector:
    return _plus(vector, -_dot(vector, unit), unit)
