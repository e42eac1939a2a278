"""Reads a PointCloud2, a LaserScan or Livox's CustomMsg, as a cloud whose time is 0 at the stamp."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from constraints.kernel import Array
from mapping.frames import PointCloud
from offboard.ros2.axes import SENSOR_FROM_CLOUD, refuse_false_optical, sensor_from_cloud
from offboard.ros2.livox import message as livox
from offboard.ros2.livox.tags import specks
from offboard.ros2.settings import BASE_FRAME_ID
from offboard.ros2.transforms import StaticTransforms
from offboard.ros2.wire import BadMessage, seconds_of
from offboard.sensor_settings import Sensor

_FIELD_TYPES = dict(enumerate(("i1", "u1", "i2", "u2", "i4", "u4", "f4", "f8", "i8", "u8"), 1))
_TIME_FIELDS = ("t", "time", "timestamp", "offset_time", "time_stamp")
_LONGEST_SCAN_S = 0.5
_LEAST_FLOAT_NS = 1e6
"""Smaller floats would pass for nanoseconds whatever their unit."""
_PAST_RANGE = 2.0
"""A ray that met nothing ends at this many times the range."""


def cloud_of(message: Any, sensor: Sensor, turn: Array | None = None) -> PointCloud:
    """`turn` takes the cloud's axes to the sensor's. By default it is found without TF."""
    frame_id, columns = message.header.frame_id, _columns(message)
    if turn is None:
        turn = sensor_from_cloud(frame_id, sensor, StaticTransforms(), BASE_FRAME_ID)
    with np.errstate(over="ignore", invalid="ignore"):
        x, y, z = (_coordinate(columns[name], name) for name in "xyz")
        valid = np.isfinite(x) & np.isfinite(y) & np.isfinite(z) & ((x != 0) | (y != 0) | (z != 0))
        points_m = _turned((x, y, z), turn)
    refuse_false_optical(frame_id, z[valid], sensor)
    if "tag" in columns and columns["tag"].dtype == np.uint8:
        dropped = np.flatnonzero(valid)[specks(points_m[valid], columns["tag"][valid])]
        valid[dropped], points_m[dropped] = False, 0.0
    times = next((name for name in _TIME_FIELDS if name in columns), None)
    if times is None or sensor.deskewed or not valid.any():
        return PointCloud(0.0, points_m)  # A point's place in the scan stands for its time.
    delays_s = _delays_s(columns[times][valid], seconds_of(message.header.stamp), times)
    return PointCloud(0.0, points_m[valid], delays_s)


def scan_of(message: Any, sensor: Sensor, turn: Array = SENSOR_FROM_CLOUD["flu"]) -> PointCloud:
    """By REP 117 only +inf says that a ray met nothing. Any other range outside the limits is no reading."""
    if not sensor.column_m:
        raise BadMessage(
            "a LaserScan sees only one plane; if all obstacles are upright, set sensor.column_m = 1.2 "
            'and sensor.model = "ideal"'
        )
    if not message.range_max >= sensor.range_m:
        raise BadMessage(
            f"it reaches {message.range_max:g} m, and sensor.range_m is {sensor.range_m:g}; lower that"
        )
    ranges_m, steps = message.ranges, np.arange(len(message.ranges))
    angles = message.angle_min + message.angle_increment * steps
    delays_s = message.time_increment * steps
    if not (np.isfinite(angles).all() and message.angle_increment and _are_in_a_scan(delays_s)):
        raise BadMessage("its angle_increment or time_increment makes no sense; check its driver")
    measured = (ranges_m >= message.range_min) & (ranges_m <= message.range_max) & (ranges_m < np.inf)
    ranges_m = np.where(
        measured, ranges_m, np.where(ranges_m == np.inf, _PAST_RANGE * sensor.range_m, np.nan)
    )
    points_m = ranges_m[:, None] * np.column_stack([np.cos(angles), np.sin(angles), np.zeros(len(angles))])
    points_m = _turned(points_m.astype(np.float32).T, turn)
    return PointCloud(0.0, points_m, delays_s.astype(np.float32) if len(steps) else None)


def _columns(message: Any) -> dict[str, NDArray[Any]]:
    """Those that are of use, by their names."""
    if message.__msgtype__ in livox.KINDS:
        points = livox.points_of(message)
        return {name: points[name] for name in ("x", "y", "z", "tag", "offset_time")}
    fields = {field.name: field for field in message.fields}
    if not {"x", "y", "z"} <= fields.keys():
        raise BadMessage(f"its points have the fields {', '.join(fields) or 'none'}; send x, y and z")
    return {
        name: _column(message, fields[name])
        for name in ("x", "y", "z", "tag", *_TIME_FIELDS)
        if name in fields
    }


def _coordinate(values: NDArray[Any], name: str) -> NDArray[np.float32]:
    if values.dtype.kind != "f":
        raise BadMessage(f"its points' {name} is an integer, of unknown unit; send floats, in metres")
    return values.astype(np.float32)


def _turned(columns: Iterable[NDArray[np.float32]], turn: Array) -> NDArray[np.float32]:
    """A product of matrices this long would wake BLAS's threads, beside the control loop."""
    x, y, z = columns
    return np.column_stack([a * x + b * y + c * z for a, b, c in turn.astype(np.float32)])


def _column(message: Any, field: Any) -> NDArray[Any]:
    width, height, point_step = message.width, message.height, message.point_step
    row_step = message.row_step if height > 1 else width * point_step  # Some drivers leave it out then.
    kind = np.dtype((">" if message.is_bigendian else "<") + _FIELD_TYPES.get(field.datatype, "V0"))
    if not width * height:
        return np.empty(0, kind)
    if (
        not 0 < kind.itemsize <= point_step - field.offset
        or row_step < width * point_step
        or len(message.data) < (height - 1) * row_step + width * point_step
    ):
        raise BadMessage(
            f"{len(message.data)} bytes do not hold the {field.name} of {width} × {height} points as the "
            "message describes them; check its driver"
        )
    return np.ndarray((height, width), kind, message.data, field.offset, (row_step, point_step)).ravel()


def _delays_s(times: NDArray[Any], stamp_s: float, name: str) -> NDArray[np.float32]:
    """Drivers count seconds or nanoseconds, from the stamp or the epoch. Only one reading fits a scan."""
    units_s = [1e-9]
    if times.dtype.kind == "f":
        units_s = [1.0, 1e-9] if times.max() > _LEAST_FLOAT_NS else [1.0]
    for unit_s in units_s:
        seconds = times.astype(np.float64) * unit_s
        for origin_s in (stamp_s, 0.0):
            if _are_in_a_scan(delays_s := seconds - origin_s):
                return delays_s.astype(np.float32)
    raise BadMessage(
        f"its points' {name} is not within {_LONGEST_SCAN_S:g} s of the cloud's stamp, in seconds or in "
        "nanoseconds; check its driver's clock"
    )


def _are_in_a_scan(delays_s: NDArray[Any]) -> bool:
    return bool(np.all(np.abs(delays_s) <= _LONGEST_SCAN_S))
