"""What PX4's estimator makes of the truth: a shifted frame, slow smooth errors and IMU noise.

The sizes are fitted to EKF2 flying the x500 in Gazebo.
"""

import math

import numpy as np

from constraints.kernel import Array
from sitl.model.airframe import STEP_S
from sitl.model.tuple_algebra import (
    Record,
    about_z,
    add_scaled,
    kernel_part,
    multiply,
    normalised,
    quaternion,
    rotate,
    store,
    triple,
)

# Position, velocity and attitude errors are critically damped second-order processes.
VELOCITY_ERROR_M_S = (0.008, 0.008, 0.004)
ATTITUDE_ERROR_RAD = (0.001, 0.001, 0.003)
BANDWIDTH_RAD_S = (0.7, 0.7, 0.7, 1.5, 1.5, 1.5, 1.5, 1.5, 0.5)
GYRO_NOISE_RAD_S = 0.0007
ACCELEROMETER_NOISE_M_S2 = 0.006
NOISE_CHANNELS = 15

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
        ("local_from_world", "f8", 4),
        ("world_origin", "f8", 3),
    ]
)


def boot_estimator(estimate: Record, body: Record, drift_m: float) -> None:
    """The local frame's origin is where the body's centre stands now."""
    estimate["error_size"] = (drift_m, drift_m, drift_m, *VELOCITY_ERROR_M_S, *ATTITUDE_ERROR_RAD)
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
def step_estimator(estimate: Record, body: Record, noise: Array) -> None:
    """Advance by STEP_S, given NOISE_CHANNELS standard normal numbers."""
    error, error_rate = estimate.error, estimate.error_rate
    for index in range(9):
        bandwidth = BANDWIDTH_RAD_S[index]
        kick = 2.0 * estimate.error_size[index] * math.sqrt(bandwidth**3 * STEP_S) * noise[index]
        error_rate[index] += kick - STEP_S * bandwidth * (2.0 * error_rate[index] + bandwidth * error[index])
        error[index] += STEP_S * error_rate[index]

    frame = quaternion(estimate.local_from_world)
    origin = add_scaled(triple(estimate.world_origin), 1.0, (error[0], error[1], error[2]))
    misalignment = multiply((1.0, 0.5 * error[6], 0.5 * error[7], 0.5 * error[8]), frame)
    store(estimate.position, add_scaled(origin, 1.0, rotate(frame, triple(body.position))))
    store(
        estimate.velocity,
        add_scaled((error[3], error[4], error[5]), 1.0, rotate(frame, triple(body.velocity))),
    )
    store(estimate.attitude, normalised(multiply(misalignment, quaternion(body.attitude))))
    for axis in range(3):
        estimate.rates[axis] = body.rates[axis] + GYRO_NOISE_RAD_S * noise[9 + axis]
        estimate.specific_force[axis] = (
            body.specific_force[axis] + ACCELEROMETER_NOISE_M_S2 * noise[12 + axis]
        )
