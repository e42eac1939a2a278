"""Turns what a user's driver delivers into frames, and refuses what cannot be one."""

import math
import time
from typing import Any

import numpy as np

from mapping.frames import DepthImage, Pinhole, PointCloud
from offboard.errors import InputError
from safe_ogd.drone.messages import Feed

_OLDEST_S = 5.0
_LONGEST_SCAN_S = 1.0


def depth_feed(depth_m: Any, lens: tuple[float, float, float, float], captured_s: float | None) -> Feed:
    depth = _floats(depth_m, "depth_m")
    if depth.ndim != 2 or min(depth.shape) < 2:
        raise InputError(f"depth_m has the shape {depth.shape}; give an image of rows and columns")
    (fx, fy, cx, cy), (rows, columns) = lens, depth.shape
    if not (0 < fx < math.inf and 0 < fy < math.inf and 0 <= cx <= columns and 0 <= cy <= rows):
        raise InputError(
            f"fx, fy, cx, cy = {fx:g}, {fy:g}, {cx:g}, {cy:g} do not fit an image of {columns} × {rows}; "
            "give them in its pixels"
        )
    return Feed(DepthImage(0.0, depth, Pinhole(*map(float, lens))), _believed(captured_s))


def cloud_feed(points_m: Any, delays_s: Any, captured_s: float | None) -> Feed:
    points = _floats(points_m, "points_m")
    if points.ndim != 2 or points.shape[1] != 3:
        raise InputError(f"points_m has the shape {points.shape}; give one row of x, y and z for each point")
    delays = None if delays_s is None else _floats(delays_s, "delays_s")
    if delays is not None and (
        delays.shape != (len(points),) or not np.all(np.abs(delays) <= _LONGEST_SCAN_S)
    ):
        raise InputError("delays_s must give, for each point, the seconds after the capture: at most 1")
    return Feed(PointCloud(0.0, points, delays), _believed(captured_s))


def _floats(values: Any, name: str) -> Any:
    """Whole numbers are millimetres or nanoseconds far more often than they are metres or seconds."""
    try:
        array = np.asarray(values)
    except ValueError:
        array = np.array(None)
    if array.dtype.kind != "f":
        raise InputError(f"{name} holds {array.dtype}; give floating-point numbers, in the unit of its name")
    return np.ascontiguousarray(array, np.float32)


def _believed(captured_s: float | None) -> float:
    now_s = time.monotonic()
    if captured_s is not None and not -0.1 <= now_s - captured_s <= _OLDEST_S:
        raise InputError(f"captured_s = {captured_s:g} is no recent time; take it from time.monotonic()")
    return now_s if captured_s is None else captured_s
