"""Quaternions (w first) for single values, where scipy's Rotation costs more than the control step."""

import math

import numpy as np

from constraints.kernel import Array, kernel


@kernel
def rotation_matrix(quaternion: Array) -> Array:
    w, x, y, z = quaternion[0], quaternion[1], quaternion[2], quaternion[3]
    s = 2.0 / (w * w + x * x + y * y + z * z)
    return np.array(
        (
            (1 - s * (y * y + z * z), s * (x * y - w * z), s * (x * z + w * y)),
            (s * (x * y + w * z), 1 - s * (x * x + z * z), s * (y * z - w * x)),
            (s * (x * z - w * y), s * (y * z + w * x), 1 - s * (x * x + y * y)),
        )
    )


@kernel
def attitude_from_axis(up: Array, yaw_rad: float) -> Array:
    """The attitude reached by turning to `yaw_rad`, then tilting the shortest way to the unit vector `up`."""
    tilt_w = math.sqrt(max(0.5 * (1.0 + up[2]), 1e-12))
    tilt_x, tilt_y = -0.5 * up[1] / tilt_w, 0.5 * up[0] / tilt_w
    cos, sin = math.cos(0.5 * yaw_rad), math.sin(0.5 * yaw_rad)
    return np.array((tilt_w * cos, tilt_x * cos + tilt_y * sin, tilt_y * cos - tilt_x * sin, tilt_w * sin))


def yaw_of(quaternion: Array) -> float:
    """The yaw that `attitude_from_axis` would need to give this attitude."""
    return math.remainder(2.0 * math.atan2(quaternion[3], quaternion[0]), math.tau)


def tilt_of(quaternion: Array) -> float:
    """The angle between the body's z axis and the vertical, rad."""
    w, x, y, z = quaternion.tolist()
    return 2.0 * math.atan2(math.hypot(x, y), math.hypot(w, z))
