"""A frame's readings as rays, and how a sensor stands to the ground, for the checks before flight."""

from typing import NamedTuple

import numpy as np

from constraints.kernel import Array
from mapping.frames import DepthImage, Frame
from offboard.rotations import rotation_matrix
from offboard.sensor_settings import Sensor
from offboard.sensor_views import mount_of

LOWEST_SENSOR_M = 0.05
GROUND_RANGE_SHARE = 0.75
"""The ground must answer within this share of the range."""
TILT_ERROR_DEG = 7.0
"""How far the ground may seem tilted, for a mounting that is 5° off both in roll and in pitch."""


class Ground(NamedTuple):
    """Level ground, as a sensor should see it."""

    up: Array
    """In the sensor's frame."""
    drop_m: float

    @classmethod
    def under(cls, sensor: Sensor, attitude: Array, height_m: float) -> "Ground":
        """`height_m` is that of the body's centre."""
        up_in_body = rotation_matrix(attitude)[2]
        drop_m = max(height_m + float(up_in_body @ sensor.position), LOWEST_SENSOR_M)
        return cls(up_in_body @ mount_of(sensor).body_from_sensor, drop_m)


def rays_of(frame: Frame, stride: int = 1) -> tuple[Array, Array]:
    """Unit directions in the sensor's frame, and the range read along each. `stride` thins an image."""
    if isinstance(frame, DepthImage):
        lens, depth_m = frame.pinhole, frame.depth_m[::stride, ::stride]
        rows, columns = stride * np.indices(depth_m.shape).reshape(2, -1)
        rays = np.column_stack(
            (np.ones(len(rows)), (lens.cx - columns) / lens.fx, (lens.cy - rows) / lens.fy)
        )
        lengths = np.linalg.norm(rays, axis=1)
        return rays / lengths[:, None], depth_m.ravel() * lengths
    is_point = np.isfinite(frame.points_m).all(axis=1) & frame.points_m.any(axis=1)
    points = frame.points_m[is_point].astype(float)
    lengths = np.linalg.norm(points, axis=1)
    return points / lengths[:, None], lengths
