"""Takes a sensor's mounting from TF where the scenario gives none, and compares the two where it does."""

import math
import warnings
from collections.abc import Sequence

import numpy as np
from scipy.spatial.transform import Rotation

from constraints.kernel import Array
from mapping.sensing.mount import degrees_between
from offboard.findings import Finding
from offboard.ros2.axes import CLEARLY_DEG, SENSOR_FROM_CLOUD, housing_of, is_named_optical
from offboard.ros2.transforms import Pose, StaticTransforms
from offboard.sensor_settings import Sensor
from offboard.sensor_views import mount_of
from offboard.table import Vector

NAME = "sensor mounting"
_DOUBTED_DEG = 2.0
_REFUSED_DEG = 10.0
"""A mounting that was measured in flight may well be some degrees from the drawing."""
_DOUBTED_M = 0.05
_REFUSED_M = 0.3
_FARTHEST_M = 2.0
"""The largest radius that a vehicle profile may have."""
_IGNORE_TF = 'set ros2.base_frame_id = "" to ignore TF'


def mounted_by_tf(
    sensor: Sensor, frame_id: str, sensor_from_data: Array, transforms: StaticTransforms, base_frame_id: str
) -> tuple[Sensor, list[Finding]]:
    """The sensor as it must be flown, and what the user should know of that.

    `sensor_from_data` is how the axes of its messages are turned as they are read.
    """
    on_body = transforms.pose_of(frame_id, base_frame_id)
    if on_body is None:
        return sensor, _note_on_ouster(sensor, frame_id, sensor_from_data)
    chain = f"TF from {base_frame_id} to {frame_id}"
    if (distance_m := float(np.linalg.norm(on_body.position_m))) > _FARTHEST_M:
        detail = f"{chain} puts it {distance_m:.1f} m from the body's centre"
        return sensor, [Finding(NAME, "fail", detail, f"mend TF, which is in metres, or {_IGNORE_TF}")]
    declared = mount_of(sensor).body_from_sensor
    rotations = _possible_rotations(on_body, frame_id, sensor_from_data)
    rotation = min(rotations, key=lambda possible: degrees_between(possible, declared))
    is_unclear = len(rotations) > 1 and degrees_between(rotation, declared) > CLEARLY_DEG
    if is_unclear and "rotation_deg" not in sensor.model_fields_set:
        either = " or ".join(_in_words(_angles_deg(possible)) for possible in rotations)
        detail = f"{chain} gives rotation_deg = {either}, as the frame's name does not fit its data's axes"
        return sensor, [Finding(NAME, "fail", detail, "set sensor.rotation_deg to the right one")]
    from_tf = {"position": _rounded(on_body.position_m, 4), "rotation_deg": _angles_deg(rotation)}
    taken = {key: value for key, value in from_tf.items() if key not in sensor.model_fields_set}
    sensor = sensor.model_copy(update=taken)
    findings = _conflicts(sensor, from_tf["position"], rotation, chain)
    if taken:
        keys = " and ".join(f"{key} = {_in_words(value)}" for key, value in taken.items())
        findings.insert(0, Finding(NAME, "ok", f"{keys}, as {chain} has it"))
    return sensor, findings or [Finding(NAME, "ok", f"{chain} agrees with the settings")]


def _possible_rotations(on_body: Pose, frame_id: str, sensor_from_data: Array) -> list[Array]:
    """Where the data's axes are not those that its frame's name implies, TF may describe either."""
    optical = SENSOR_FROM_CLOUD["optical"]
    by_data = on_body.rotation @ sensor_from_data.T
    if is_named_optical(frame_id) == np.array_equal(sensor_from_data, optical):
        return [by_data]
    return [by_data, on_body.rotation @ optical.T if is_named_optical(frame_id) else on_body.rotation]


def _conflicts(sensor: Sensor, position: Vector, rotation: Array, chain: str) -> list[Finding]:
    findings = []
    fix = f"mend whichever is wrong, remove the key to take TF's, or {_IGNORE_TF}"
    if (apart_deg := degrees_between(mount_of(sensor).body_from_sensor, rotation)) > _DOUBTED_DEG:
        detail = (
            f"sensor.rotation_deg is {_in_words(sensor.rotation_deg)}, and {chain} gives "
            f"{_in_words(_angles_deg(rotation))}, which is {apart_deg:.0f}° from that"
        )
        findings.append(Finding(NAME, "fail" if apart_deg > _REFUSED_DEG else "warn", detail, fix))
    if (apart_m := math.dist(sensor.position, position)) > _DOUBTED_M:
        detail = (
            f"sensor.position is {_in_words(sensor.position)}, and {chain} gives {_in_words(position)}, "
            f"which is {apart_m:.2f} m from that"
        )
        findings.append(Finding(NAME, "fail" if apart_m > _REFUSED_M else "warn", detail, fix))
    return findings


def _note_on_ouster(sensor: Sensor, frame_id: str, sensor_from_data: Array) -> list[Finding]:
    """Nothing has confirmed which way its connector faces."""
    if sensor.axes != "auto" or (housing := housing_of(frame_id)) is None:
        return []
    if np.array_equal(sensor_from_data, SENSOR_FROM_CLOUD["flu"]):
        detail = f"sensor.rotation_deg is taken to describe {frame_id}, so the connector faces backward"
        return [Finding(NAME, "warn", detail, 'if it does, set sensor.axes = "flu", and if not, "backward"')]
    return [Finding(NAME, "ok", f"its clouds are turned into {housing}, so the connector faces backward")]


def _angles_deg(rotation: Array) -> Vector:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # Roll and yaw are one for a sensor that looks straight down.
        return _rounded(Rotation.from_matrix(rotation).as_euler("xyz", degrees=True), 3)


def _rounded(values: Array, digits: int) -> Vector:
    x, y, z = (round(float(value), digits) + 0.0 for value in values)  # The sum turns −0 into 0.
    return x, y, z


def _in_words(values: Sequence[float]) -> str:
    return f"[{', '.join(f'{value:g}' for value in values)}]"
