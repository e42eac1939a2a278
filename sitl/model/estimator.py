"""What PX4's estimator makes of the truth: a shifted frame, slow errors, IMU noise and vibration."""

import math

import numpy as np

from constraints.kernel import Array
from sitl.model.airframe import STEP_S
from sitl.model.positioning import EstimateErrors
from sitl.model.tuple_algebra import (
    Record,
    about_z,
    add_scaled,
    dot,
    kernel_part,
    multiply,
    normalised,
    quaternion,
    rotate,
    store,
    triple,
)

# Position, velocity and attitude errors are critically damped second-order processes.
WANDER_BANDWIDTH_RAD_S = 0.7
ATTITUDE_BANDWIDTH_RAD_S = (1.5, 1.5, 0.5)
CORRECTION_S = 0.25
"""PX4 blends each correction into its output over this time: EKF2_TAU_POS."""
FULL_VIBRATION_SHARE = 0.7
"""Vibration grows with the rotors' force, until they turn at this share of their speed in hover."""
GYRO_NOISE_RAD_S = 0.0007
ACCELEROMETER_NOISE_M_S2 = 0.006
NOISE_CHANNELS = 15
WALK_CHANNELS = 3

SAMPLE_SIZE = 17
"""The first fields of ESTIMATE, up to `reset_counter`, are what PX4 publishes."""
ESTIMATE = np.dtype(
    [
        ("position", "f8", 3),
        ("velocity", "f8", 3),
        ("attitude", "f8", 4),
        ("rates", "f8", 3),
        ("specific_force", "f8", 3),
        ("reset_counter", "f8"),
        ("error", "f8", 9),
        ("error_rate", "f8", 9),
        ("error_size", "f8", 9),
        ("bandwidth", "f8", 9),
        ("walk", "f8", 3),
        ("blended_walk", "f8", 3),
        ("walk_per_s", "f8"),
        ("walk_per_m", "f8"),
        ("walk_memory_s", "f8"),
        ("local_from_world", "f8", 4),
        ("world_origin", "f8", 3),
    ]
)


def boot_estimator(estimate: Record, body: Record, errors: EstimateErrors) -> None:
    """The local frame's origin is where the body's centre stands now."""
    estimate["error_size"] = (*[errors.wander_m] * 3, *errors.velocity_m_s, *errors.attitude_rad)
    estimate["bandwidth"] = (
        *[WANDER_BANDWIDTH_RAD_S] * 3,
        *[errors.velocity_bandwidth_rad_s] * 3,
        *ATTITUDE_BANDWIDTH_RAD_S,
    )
    estimate["walk_per_s"], estimate["walk_per_m"] = errors.walk_m_per_root_s**2, errors.walk_m_per_root_m**2
    estimate["walk_memory_s"] = errors.walk_memory_s
    estimate["local_from_world"] = (1.0, 0.0, 0.0, 0.0)
    estimate["world_origin"] = -body["position"]


def reset_estimator(estimate: Record, body: Record, shift_m: Array, yaw_rad: float) -> None:
    """Turn the local frame about the vehicle, then shift it. The estimate stays consistent with itself."""
    old, position = tuple(estimate["local_from_world"]), tuple(body["position"])
    new = multiply(about_z(yaw_rad), old)
    estimate["world_origin"] += shift_m + rotate(old, position) - np.array(rotate(new, position))
    estimate["local_from_world"] = new
    estimate["reset_counter"] = (estimate["reset_counter"] + 1) % 256


@kernel_part
def step_estimator(estimate: Record, body: Record, noise: Array, walk_noise: Array, shake: Array) -> None:
    """Advance by STEP_S, given standard normal numbers and a row of `sitl.model.vibration`."""
    error, error_rate = estimate.error, estimate.error_rate
    for index in range(9):
        bandwidth = estimate.bandwidth[index]
        kick = 2.0 * estimate.error_size[index] * math.sqrt(bandwidth**3 * STEP_S) * noise[index]
        error_rate[index] += kick - STEP_S * bandwidth * (2.0 * error_rate[index] + bandwidth * error[index])
        error[index] += STEP_S * error_rate[index]

    speed = math.sqrt(dot(triple(body.velocity), triple(body.velocity)))
    stride = math.sqrt(STEP_S * (estimate.walk_per_s + estimate.walk_per_m * speed))
    for axis in range(3):
        estimate.walk[axis] += (
            stride * walk_noise[axis] - estimate.walk[axis] * STEP_S / estimate.walk_memory_s
        )
        estimate.blended_walk[axis] += (
            (estimate.walk[axis] - estimate.blended_walk[axis]) * STEP_S / CORRECTION_S
        )

    rotors = body.rotor_rad_s
    spin = (rotors[0] + rotors[1] + rotors[2] + rotors[3]) / (4 * FULL_VIBRATION_SHARE * body.hover_rad_s)
    shaking = min(spin * spin, 1.0)
    frame, attitude = quaternion(estimate.local_from_world), quaternion(body.attitude)
    drift = add_scaled((error[0], error[1], error[2]), 1.0, triple(estimate.blended_walk))
    origin = add_scaled(triple(estimate.world_origin), 1.0, drift)
    store(estimate.position, add_scaled(origin, 1.0, rotate(frame, triple(body.position))))
    velocity = add_scaled(triple(body.velocity), shaking, rotate(attitude, (shake[6], shake[7], shake[8])))
    store(estimate.velocity, add_scaled((error[3], error[4], error[5]), 1.0, rotate(frame, velocity)))
    misalignment = multiply((1.0, 0.5 * error[6], 0.5 * error[7], 0.5 * error[8]), frame)
    quiver = (1.0, 0.5 * shaking * shake[9], 0.5 * shaking * shake[10], 0.5 * shaking * shake[11])
    store(estimate.attitude, normalised(multiply(multiply(misalignment, attitude), quiver)))
    for axis in range(3):
        estimate.specific_force[axis] = (
            body.specific_force[axis] + ACCELEROMETER_NOISE_M_S2 * noise[12 + axis] + shaking * shake[axis]
        )
        estimate.rates[axis] = (
            body.rates[axis] + GYRO_NOISE_RAD_S * noise[9 + axis] + shaking * shake[3 + axis]
        )
