"""Cascaded position, attitude and rate loops and a mixer that respond like PX4's, with its default gains."""

import math
import struct
from collections.abc import Mapping

import numpy as np

from offboard.settings import GRAVITY
from sitl.model.airframe import STEP_S, YAW_REACTION
from sitl.model.px4_parameters import within_range
from sitl.model.tuple_algebra import (
    Quaternion,
    Record,
    Triple,
    about_z,
    add_scaled,
    clamp,
    conjugate,
    cross,
    dot,
    kernel_part,
    multiply,
    normalised,
    quaternion,
    rotate,
    store,
    triple,
)

POSITION_CONTROL = 0
ATTITUDE_CONTROL = 1
RATE_CONTROL = 2

# Values of MC_AIRMODE.
AIRMODE_OFF = 0
AIRMODE_WITH_YAW = 2

# The gains and limits are PX4's defaults, in the units of its MPC_* and MC_* parameters.
VELOCITY_D = (0.2, 0.2, 0.0)
MOST_SPEED_M_S = 12.0
MOST_CLIMB_M_S = 3.0
MOST_SINK_M_S = 1.5
THRUST_MIN = 0.12
MOST_TILT_RAD = math.radians(45)
TILT_LIMIT_RATE_RAD_S = 0.2
"""The position loop's limit on tilt rises at this rate from that on the ground, and only while it runs."""
TILT_P = 4.0
YAW_P = 2.8
YAW_WEIGHT = 0.4
RATE_MAX = (math.radians(220), math.radians(220), math.radians(200))
RATE_P = (0.15, 0.15, 0.2)
RATE_I = (0.2, 0.2, 0.1)
RATE_D = (0.003, 0.003, 0.0)
RATE_INTEGRAL_MAX = 0.3
YAW_HEADROOM = 0.15

# The airframe file tells PX4 that the rotors are 0.21 m to the side and 0.13 m ahead, so roll is weaker.
ROLL_MIX = (-0.438, 0.438, 0.438, -0.438)
PITCH_MIX = (-0.707, 0.707, -0.707, 0.707)
THRUST_MIX = (1.0, 1.0, 1.0, 1.0)

GYRO_FILTER, SPIN_FILTER, ACCELERATION_FILTER, YAW_FILTER = (
    1 - math.exp(-STEP_S * math.tau * cutoff_hz) for cutoff_hz in (20.0, 20.0, 5.0, 2.0)
)
"""The gyro's figure stands for PX4's second-order 40 Hz filter and the 4 ms that its answer takes."""

ATTITUDE_COMMAND = struct.Struct("7d")
"""The first four fields of LOOPS."""
LOOPS = np.dtype(
    [
        ("control", "f8"),
        ("yaw_rate_target", "f8"),
        ("thrust", "f8"),
        ("attitude_target", "f8", 4),
        ("position_target", "f8", 3),
        ("velocity_target", "f8", 3),
        ("acceleration_target", "f8", 3),
        ("yaw_target", "f8"),
        ("rate_target", "f8", 3),
        ("velocity_filtered", "f8", 3),
        ("velocity_integral", "f8", 3),
        ("rates_filtered", "f8", 3),
        ("spin_filtered", "f8", 3),
        ("rate_integral", "f8", 3),
        ("torque", "f8", 3),
        ("unallocated", "f8", 3),
        ("position_p", "f8", 3),
        ("velocity_p", "f8", 3),
        ("velocity_i", "f8", 3),
        ("ground_tilt_limit", "f8"),
        ("tilt_limit", "f8"),
        ("airmode", "f8"),
        ("hover_thrust", "f8"),
        ("tilt_gain", "f8"),
        ("rate_gain_scale", "f8"),
        ("rate_lead_scale", "f8"),
        ("climb_demand", "f8"),
        ("armed", "f8"),
    ]
)


def tune_loops(loops: Record, parameters: Mapping[str, float]) -> None:
    for field, gain in (("position_p", "P"), ("velocity_p", "VEL_P_ACC"), ("velocity_i", "VEL_I_ACC")):
        names = f"MPC_XY_{gain}", f"MPC_XY_{gain}", f"MPC_Z_{gain}"
        loops[field] = [within_range(name, parameters[name]) for name in names]
    loops["ground_tilt_limit"] = math.radians(within_range("MPC_TILTMAX_LND", parameters["MPC_TILTMAX_LND"]))
    loops["airmode"] = within_range("MC_AIRMODE", parameters["MC_AIRMODE"])


@kernel_part
def step_loops(loops: Record, estimate: Record, landed: bool, ground_contact: bool) -> Quaternion:
    """The four motor commands for the next STEP_S."""
    for axis in range(3):
        loops.velocity_filtered[axis] += ACCELERATION_FILTER * (
            estimate.velocity[axis] - loops.velocity_filtered[axis]
        )
    if landed:
        loops.tilt_limit = loops.ground_tilt_limit
    if loops.control == POSITION_CONTROL:
        _control_position(loops, estimate, ground_contact)
    else:
        store(loops.velocity_integral, (0.0, 0.0, 0.0))
    if loops.control != RATE_CONTROL:
        _control_attitude(loops, quaternion(estimate.attitude))
    _control_rates(loops, triple(estimate.rates), landed)
    motors = _mix_with_yaw_first(loops) if loops.airmode == AIRMODE_WITH_YAW else _mix(loops)
    return (
        clamp(motors[0], 0.0, 1.0),
        clamp(motors[1], 0.0, 1.0),
        clamp(motors[2], 0.0, 1.0),
        clamp(motors[3], 0.0, 1.0),
    )


@kernel_part
def _or_zero(value: float) -> float:
    return 0.0 if math.isnan(value) else value


@kernel_part
def _velocity_demand(loops: Record, estimate: Record, axis: int) -> float:
    """A target of NaN leaves its part of the cascade open."""
    correction = loops.position_p[axis] * (loops.position_target[axis] - estimate.position[axis])
    if math.isnan(correction):
        return float(loops.velocity_target[axis])
    return float(correction + _or_zero(loops.velocity_target[axis]))


@kernel_part
def _acceleration_demand(loops: Record, estimate: Record, axis: int, error: float) -> float:
    change = estimate.velocity[axis] - loops.velocity_filtered[axis]
    measured = change * ACCELERATION_FILTER / (STEP_S * (1.0 - ACCELERATION_FILTER))
    feedback = loops.velocity_p[axis] * error + loops.velocity_integral[axis] - VELOCITY_D[axis] * measured
    return _or_zero(loops.acceleration_target[axis]) + _or_zero(feedback)


@kernel_part
def _control_position(loops: Record, estimate: Record, ground_contact: bool) -> None:
    east, north = _velocity_demand(loops, estimate, 0), _velocity_demand(loops, estimate, 1)
    slowing = MOST_SPEED_M_S / max(MOST_SPEED_M_S, _or_zero(math.hypot(east, north)))
    loops.climb_demand = clamp(_velocity_demand(loops, estimate, 2), -MOST_SINK_M_S, MOST_CLIMB_M_S)
    error = add_scaled((slowing * east, slowing * north, loops.climb_demand), -1.0, triple(estimate.velocity))
    east = _acceleration_demand(loops, estimate, 0, error[0])
    north = _acceleration_demand(loops, estimate, 1, error[1])
    up = _acceleration_demand(loops, estimate, 2, error[2])

    # Saturation favours height: the tilt gives way when thrust runs out.
    loops.tilt_limit = min(loops.tilt_limit + STEP_S * TILT_LIMIT_RATE_RAD_S, MOST_TILT_RAD)
    upward = clamp(loops.hover_thrust * (1.0 + up / GRAVITY), THRUST_MIN, 1.0)
    wanted = max(math.hypot(east, north) / GRAVITY, 1e-9)
    slope = min(wanted, math.tan(loops.tilt_limit), max(math.sqrt(1.0 - upward * upward), 0.3) / upward)
    share = slope / wanted
    loops.thrust = min(upward * math.sqrt(1.0 + slope * slope), 1.0)

    windup = 2.0 * max(1.0 - share * upward / loops.hover_thrust, 0.0) / loops.velocity_p[0]
    blocked = (upward >= 1.0 and error[2] > 0) or (upward <= THRUST_MIN and error[2] < 0)
    error = (error[0] - windup * east, error[1] - windup * north, 0.0 if blocked else error[2])
    for axis in range(3):
        loops.velocity_integral[axis] += STEP_S * loops.velocity_i[axis] * _or_zero(error[axis])

    if ground_contact and not (
        loops.armed and (loops.climb_demand > 0.05 or loops.acceleration_target[2] > 0)
    ):
        loops.thrust, share = 0.0, 0.0
        store(loops.velocity_integral, (0.0, 0.0, 0.0))
    heading = loops.yaw_target
    if math.isnan(heading):
        heading = 2.0 * math.atan2(estimate.attitude[3], estimate.attitude[0])
    tilt = _shortest_turn((0.0, 0.0, 1.0), (share * east, share * north, GRAVITY))
    store(loops.attitude_target, multiply(tilt, about_z(heading)))


@kernel_part
def _shortest_turn(unit_start: Triple, end: Triple) -> Quaternion:
    axis = cross(unit_start, end)
    return normalised((math.sqrt(dot(end, end)) + dot(unit_start, end), axis[0], axis[1], axis[2]))


@kernel_part
def _control_attitude(loops: Record, attitude: Quaternion) -> None:
    """Tilt comes first: only YAW_WEIGHT of the heading error enters the rotation that is steered out."""
    up = (0.0, 0.0, 1.0)
    error = normalised(multiply(conjugate(attitude), quaternion(loops.attitude_target)))
    tilt = _shortest_turn(up, rotate(error, up))
    twist = normalised(multiply(conjugate(tilt), error))
    error = normalised(multiply(tilt, about_z(2.0 * YAW_WEIGHT * math.atan2(twist[3], twist[0]))))
    gains = (loops.tilt_gain, loops.tilt_gain, YAW_P / YAW_WEIGHT)
    vertical = rotate(conjugate(attitude), up)
    for axis in range(3):
        rate = 2.0 * gains[axis] * error[1 + axis] + loops.yaw_rate_target * vertical[axis]
        loops.rate_target[axis] = clamp(rate, -RATE_MAX[axis], RATE_MAX[axis])


@kernel_part
def _control_rates(loops: Record, rates: Triple, landed: bool) -> None:
    for axis in range(3):
        change = GYRO_FILTER * (rates[axis] - loops.rates_filtered[axis])
        loops.rates_filtered[axis] += change
        loops.spin_filtered[axis] += SPIN_FILTER * (change / STEP_S - loops.spin_filtered[axis])
        error = loops.rate_target[axis] - loops.rates_filtered[axis]
        damping = loops.rate_lead_scale * RATE_D[axis] * loops.spin_filtered[axis]
        torque = loops.rate_gain_scale * (RATE_P[axis] * error + loops.rate_integral[axis] - damping)
        loops.torque[axis] += (YAW_FILTER if axis == 2 else 1.0) * (torque - loops.torque[axis])
        if not loops.armed:
            loops.rate_integral[axis] = 0.0
        elif not landed and error * loops.unallocated[axis] <= 1e-9:
            integral = loops.rate_integral[axis] + STEP_S * RATE_I[axis] * error
            loops.rate_integral[axis] = clamp(integral, -RATE_INTEGRAL_MAX, RATE_INTEGRAL_MAX)


@kernel_part
def _blend(motors: Quaternion, amount: float, mix: Quaternion) -> Quaternion:
    return (
        motors[0] + amount * mix[0],
        motors[1] + amount * mix[1],
        motors[2] + amount * mix[2],
        motors[3] + amount * mix[3],
    )


@kernel_part
def _relief(motors: Quaternion, mix: Quaternion, ceiling: float) -> float:
    """How much of `mix` brings the motors back between 0 and `ceiling`, or evens out the excess."""
    least = most = 0.0
    for index in range(4):
        amount = (clamp(motors[index], 0.0, ceiling) - motors[index]) / mix[index]
        least, most = min(least, amount), max(most, amount)
    return least + most


@kernel_part
def _thrust_and_tilt(loops: Record) -> Quaternion:
    thrust, torque = loops.thrust, triple(loops.torque)
    return _blend(_blend((thrust, thrust, thrust, thrust), torque[0], ROLL_MIX), torque[1], PITCH_MIX)


@kernel_part
def _mix(loops: Record) -> Quaternion:
    """Roll and pitch come before thrust, and thrust before all but a little yaw. Only airmode raises it."""
    motors, torque = _thrust_and_tilt(loops), triple(loops.torque)
    thrust_relief = _relief(motors, THRUST_MIX, 1.0)
    if loops.airmode == AIRMODE_OFF:
        thrust_relief = min(thrust_relief, 0.0)
    motors = _blend(motors, thrust_relief, THRUST_MIX)
    roll_relief = _relief(motors, ROLL_MIX, 1.0)
    motors = _blend(motors, roll_relief, ROLL_MIX)
    pitch_relief = _relief(motors, PITCH_MIX, 1.0)
    motors = _blend(_blend(motors, pitch_relief, PITCH_MIX), torque[2], YAW_REACTION)
    yaw_relief = _relief(motors, YAW_REACTION, 1.0 + YAW_HEADROOM)
    motors = _blend(motors, yaw_relief, YAW_REACTION)
    motors = _blend(motors, min(_relief(motors, THRUST_MIX, 1.0), 0.0), THRUST_MIX)
    store(loops.unallocated, (-roll_relief, -pitch_relief, -yaw_relief))
    return motors


@kernel_part
def _mix_with_yaw_first(loops: Record) -> Quaternion:
    """Thrust rises or falls to make room for all three torques."""
    motors = _blend(_thrust_and_tilt(loops), loops.torque[2], YAW_REACTION)
    motors = _blend(motors, _relief(motors, THRUST_MIX, 1.0), THRUST_MIX)
    yaw_relief = _relief(motors, YAW_REACTION, 1.0)
    store(loops.unallocated, (0.0, 0.0, -yaw_relief))
    return _blend(motors, yaw_relief, YAW_REACTION)
