"""Says where a sensor sees the nearest obstacle, so that a person can notice a wrong mounting."""

import math
from collections.abc import Sequence

import numpy as np
from scipy.spatial import cKDTree

from constraints.kernel import Array
from mapping.frames import DepthImage, Frame
from mapping.grid import Mask
from offboard.findings import Finding
from offboard.preflight.returns import TILT_ERROR_DEG, rays_of
from offboard.rotations import rotation_matrix
from offboard.sensor_settings import Sensor
from offboard.sensor_views import mount_of

_MOST_COLUMNS = 160
_BODY_SPARE_M = 0.1
"""Beyond the vehicle's radius, for the noise of returns from its own guards."""
_LOWEST_OBSTACLE_M = 0.15
_FOOTPRINT_M = 0.15
_NOISE_M = 0.02
_NEAR_SHARE = 0.04
"""Returns that lie within this share of their range, and the noise, are of one thing."""
_LEAST_POINTS = 2
"""So many of them in every cloud make it more than a speck."""
_LEAST_PIXELS = 5
"""The same for images, in which a speck covers several."""
_STEEP_RAD = math.radians(60)
_BEARINGS = (
    "ahead",
    "ahead and to the left",
    "to the left",
    "behind and to the left",
    "behind",
    "behind and to the right",
    "to the right",
    "ahead and to the right",
)


def check_nearest(
    frames: Sequence[Frame], sensor: Sensor, attitude: Array, height_m: float, radius_m: float
) -> Finding:
    """The frames are from a vehicle at rest, whose centre is `height_m` above the ground."""
    world_from_body = rotation_matrix(attitude)
    clouds = []
    for frame in frames:
        points_m = _in_body_frame(frame, sensor)
        points_m = points_m[np.linalg.norm(points_m, axis=1) > radius_m + _BODY_SPARE_M]
        if not sensor.column_m:
            points_m = points_m[_stand_out(points_m @ world_from_body.T + (0, 0, height_m))]
        clouds.append(points_m)
    lasting = _lasting(clouds, _LEAST_PIXELS if isinstance(frames[-1], DepthImage) else _LEAST_POINTS)
    if not len(lasting):
        return Finding("nearest obstacle", "ok", f"none in view within {sensor.range_m:g} m")
    nearest = lasting[np.linalg.norm(lasting, axis=1).argmin()]
    around = lasting[np.linalg.norm(lasting - nearest, axis=1) <= 2 * _reach_m(nearest)]
    return Finding("nearest obstacle", "ok", _in_words(np.median(around, axis=0)))


def _in_body_frame(frame: Frame, sensor: Sensor) -> Array:
    stride = math.ceil(frame.depth_m.shape[1] / _MOST_COLUMNS) if isinstance(frame, DepthImage) else 1
    directions, ranges_m = rays_of(frame, stride)
    returns = (ranges_m > 0) & (ranges_m <= sensor.range_m)
    points_m = directions[returns] * ranges_m[returns, None]
    return np.asarray(points_m @ mount_of(sensor).body_from_sensor.T + sensor.position)


def _stand_out(points_m: Array) -> Mask:
    """Those that are higher than tilted ground could be, or than other returns at the same place."""
    x, y, z = points_m.T
    tilt_m = np.hypot(x, y) * math.tan(math.radians(TILT_ERROR_DEG))
    places, place_of = np.unique(x // _FOOTPRINT_M + 1j * (y // _FOOTPRINT_M), return_inverse=True)
    ground_m = np.full(len(places), np.inf)
    np.minimum.at(ground_m, place_of, z)
    return np.asarray(z > np.minimum(tilt_m, ground_m[place_of]) + _LOWEST_OBSTACLE_M)


def _lasting(clouds: list[Array], least: int) -> Array:
    """The last cloud's points that each cloud confirms with `least` of its own."""
    points_m = clouds[-1]
    for cloud in clouds:
        apart_m = cKDTree(cloud, balanced_tree=False).query(points_m, k=[least])[0][:, 0]
        points_m = points_m[apart_m <= _reach_m(points_m)]
    return points_m


def _reach_m(points_m: Array) -> Array:
    return np.asarray(_NOISE_M + _NEAR_SHARE * np.linalg.norm(points_m, axis=-1))


def _in_words(point_m: Array) -> str:
    x, y, z = point_m.tolist()
    if abs(math.atan2(z, math.hypot(x, y))) > _STEEP_RAD:
        direction = "above" if z > 0 else "below"
    else:
        direction = _BEARINGS[round(math.atan2(y, x) / math.tau * len(_BEARINGS)) % len(_BEARINGS)]
    return f"{math.hypot(x, y, z):.1f} m {direction}"
