"""How a cloud's axes stand to the sensor's own: x forward, y left and z up, as `rotation_deg` has them."""

import math
import re

import numpy as np
from numpy.typing import NDArray

from constraints.kernel import Array
from mapping.sensing.mount import degrees_between
from offboard.ros2.transforms import StaticTransforms
from offboard.ros2.wire import BadMessage
from offboard.sensor_settings import Sensor
from offboard.sensor_views import mount_of

SENSOR_FROM_CLOUD: dict[str, Array] = {
    "flu": np.eye(3),
    "optical": np.array([[0.0, 0, 1], [-1, 0, 0], [0, -1, 0]]),
    "backward": np.diag([-1.0, -1, 1]),
}
"""For each value of `sensor.axes`."""
CLEARLY_DEG = 45.0
"""Axes that might be taken either of two ways are known if one way is within this of what is declared."""

_FIXED_FRAMES = ("map", "odom", "world", "earth", "camera_init")
_MOST_BEHIND_SHARE = 0.05
_OUSTER_FRAME = re.compile(r"(.*(?<![A-Za-z])os\d?_)lidar")


def is_named_optical(frame_id: str) -> bool:
    return "optical" in frame_id.lower()


def housing_of(frame_id: str) -> str | None:
    """For an Ouster's `os_lidar`, whose x points at the connector: `os_sensor`, whose x points away."""
    match = _OUSTER_FRAME.fullmatch(frame_id)
    return None if match is None else f"{match[1]}sensor"


def sensor_from_cloud(
    frame_id: str, sensor: Sensor, transforms: StaticTransforms, base_frame_id: str
) -> Array:
    """Raises BadMessage."""
    if sensor.axes != "auto":
        return SENSOR_FROM_CLOUD[sensor.axes]
    if frame_id.rpartition("/")[2] in _FIXED_FRAMES:
        raise BadMessage(
            f"its points are in the fixed frame {frame_id!r}; set sensor.topic to the cloud in the sensor's "
            'own frame, or if this is that frame, set sensor.axes = "flu"'
        )
    if (housing := housing_of(frame_id)) is not None:
        return _from_ouster(frame_id, housing, sensor, transforms, base_frame_id)
    return SENSOR_FROM_CLOUD["optical" if is_named_optical(frame_id) else "flu"]


def refuse_false_optical(frame_id: str, z: NDArray[np.float32], sensor: Sensor) -> None:
    """`z` is that of the cloud's returns, as they came."""
    is_taken_as_optical = sensor.axes == "auto" and is_named_optical(frame_id)
    if is_taken_as_optical and np.count_nonzero(z < 0) > _MOST_BEHIND_SHARE * len(z):
        raise BadMessage(
            f"its frame {frame_id!r} is named as an optical one, but its points lie behind such a camera; "
            'if x is forward, set sensor.axes = "flu"'
        )


def _from_ouster(
    frame_id: str, housing: str, sensor: Sensor, transforms: StaticTransforms, base_frame_id: str
) -> Array:
    """`rotation_deg` describes the housing, unless it shows that the user has allowed for the turn."""
    as_it_is, declared = SENSOR_FROM_CLOUD["flu"], mount_of(sensor).body_from_sensor
    in_housing, on_body = transforms.pose_of(frame_id, housing), transforms.pose_of(frame_id, base_frame_id)
    if on_body is not None:
        is_set = "rotation_deg" in sensor.model_fields_set
        if in_housing is None or (is_set and degrees_between(declared, on_body.rotation) < CLEARLY_DEG):
            return as_it_is
        return in_housing.rotation
    forward, clearly = declared[0, 0], math.cos(math.radians(CLEARLY_DEG))
    if forward < -clearly:
        return as_it_is
    if in_housing is not None and forward > clearly:
        return in_housing.rotation
    raise BadMessage(
        f"its frame {frame_id!r} has x toward the Ouster's connector, and /tf_static does not say how that "
        'is turned on the body; set sensor.axes = "backward" if sensor.rotation_deg describes the side '
        'opposite the connector, or "flu" if it describes the connector\'s'
    )
