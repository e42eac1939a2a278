"""The points of a frame that count as measured obstacles, in the mission frame."""

import math
from typing import Any, NamedTuple

import numpy as np

from offboard.audit.model import length
from offboard.audit.poses import Pose, Poses, on_body
from offboard.audit.records import Array
from offboard.audit.views import BINS, COLUMNS, CloudView, ImageView, View, bins_of
from offboard.log import format as wire
from offboard.sensor_settings import Sensor
from offboard.settings import FlightSettings

_REACH_M = 9.0
"""The map holds at least this much of a sensor's range. Returns from farther away are left out."""
_OWN_BODY_M = 0.1
"""Returns from within this of the vehicle's radius are its own body."""
_AGREEING_SHARE = 0.03
"""Neighbouring returns confirm each other if their ranges differ by less than this share."""
_DUST_RANGE_M = 5.0
_SPECK_BINS = 3
_SAME_SURFACE_SHARE = 0.08
_MOST_RETURNS = 3000
"""Of each frame, evenly spread. The next frame gives others."""
_POSES_A_SCAN = 11
_PLANAR_FLOOR_M = 0.3
"""A planar lidar's returns from lower than this above the start are the ground, met as the vehicle leans."""


class LoggedFrame(NamedTuple):
    message: wire.Message
    number: int
    since_last_s: float


class Measurement(NamedTuple):
    hits: Array
    view: View


def measure(frame: LoggedFrame, poses: Poses, sensor: Sensor, settings: FlightSettings) -> Measurement | None:
    """None if the log has no pose for the frame. `sensor` is mounted as the flight took it to be."""
    decoded: Any = wire.decode_frame(frame.message)
    stamp_s, model = frame.message.time_s + sensor.clock_offset_s, sensor.traits
    mounted, own_m = on_body(sensor), settings.vehicle.radius_m + _OWN_BODY_M
    body = -mounted.axes @ mounted.eye
    if frame.message.pinhole:
        if (sweep := poses.at(np.array([stamp_s]), mounted)) is None:
            return None
        pose, pinhole = Pose(sweep.eye[0], sweep.axes[0]), frame.message.pinhole[:]
        local = _returns_of_image(decoded.depth_m, pinhole, frame.number, must_agree=model is not None)
        local = _without_specks(local[length(local - body) > own_m])
        view = ImageView(sensor, pose, decoded.depth_m, pinhole)
        return Measurement(_placed(local, pose, sensor, settings), view)

    points, delays_s = decoded.points_m, decoded.delays_s
    if model is None or not model.scans or sensor.deskewed:
        delays_s = np.zeros(len(points))
    elif delays_s is None:
        delays_s = np.linspace(0, min(frame.since_last_s, model.frame_period_s), len(points))
    ranges_m = length(points)
    rows = np.flatnonzero((ranges_m > 0) & (ranges_m < np.inf) & (length(points - body) > own_m))
    points, delays_s = points.take(rows, axis=0), delays_s[rows]
    first_s, last_s = (float(delays_s.min()), float(delays_s.max())) if len(rows) else (0.0, 0.0)
    knots_s = np.linspace(first_s, last_s, _POSES_A_SCAN)
    if (sweep := poses.at(stamp_s + knots_s, mounted)) is None:
        return None
    pose = Pose(sweep.eye[_POSES_A_SCAN // 2], sweep.axes[_POSES_A_SCAN // 2])
    local = _seen_from(pose, points, sweep, np.interp(delays_s, knots_s, np.arange(_POSES_A_SCAN)))
    bins, ranges_m = bins_of(local), length(local)
    cloud_view = CloudView(sensor, pose, bins, ranges_m)
    if model is not None:  # A return needs two others in its bin, at about its range.
        order = np.argsort(bins + ranges_m / (2 * ranges_m.max(initial=0)))
        bins, ranges_m = bins[order], ranges_m[order]
        agrees = (bins[2:] == bins[:-2]) & (ranges_m[2:] - ranges_m[:-2] < _AGREEING_SHARE * ranges_m[:-2])
        local = _without_specks(local.take(order[1:-1][agrees], axis=0))
    stride = len(local) // _MOST_RETURNS + 1
    return Measurement(_placed(local[frame.number % stride :: stride], pose, sensor, settings), cloud_view)


def _returns_of_image(depth_m: Array, pinhole: list[float], number: int, must_agree: bool) -> Array:
    """A real camera's pixel must agree with those to its left and to its right."""
    (fx, fy, cx, cy), (height, width) = pinhole, depth_m.shape
    stride = math.ceil(math.sqrt(depth_m.size / _MOST_RETURNS))
    top, left = divmod(number % stride**2, stride)
    x, *sides = (depth_m[top::stride, left + 1 + side : width - 1 + side : stride] for side in (0, -1, 1))
    is_return = (x > 0) & (x < np.inf)
    for side in sides if must_agree else ():
        is_return &= np.abs(side - x) < _AGREEING_SHARE * x
    y = x * (cx - np.arange(left + 1, width - 1, stride)) / fx
    z = x * (cy - np.arange(top, height, stride))[:, None] / fy
    return np.column_stack([x[is_return], y[is_return], z[is_return]])


def _without_specks(local: Array) -> Array:
    """A near return counts if its surface goes on through the next few bins, in any one direction."""
    bins, ranges_m = bins_of(local), length(local)
    nearest_m, farthest_m = np.full(BINS, np.inf), np.zeros(BINS)
    np.minimum.at(nearest_m, bins, ranges_m)
    np.maximum.at(farthest_m, bins, ranges_m)
    doubted = np.flatnonzero(ranges_m < _DUST_RANGE_M)
    for step in (1, -1, COLUMNS, -COLUMNS):
        others = (bins[doubted] + step * np.arange(1, _SPECK_BINS + 1)[:, None]) % BINS
        own_m = ranges_m[doubted]
        gaps_m = np.minimum(np.abs(nearest_m[others] - own_m), np.abs(farthest_m[others] - own_m))
        doubted = doubted[(gaps_m > _SAME_SURFACE_SHARE * own_m).any(axis=0)]
    return np.delete(local, doubted, axis=0)


def _seen_from(pose: Pose, points: Array, sweep: Pose, places: Array) -> Array:
    """Takes the motion out of a scan. Each point was measured at its place between the sweep's poses."""
    shifts = ((sweep.eye - pose.eye) @ pose.axes.T).astype(np.float32)
    turns = (sweep.axes @ pose.axes.T).astype(np.float32)
    earlier, local = np.minimum(places.astype(int), len(turns) - 2), np.empty(points.shape, np.float32)
    for knot in range(len(turns) - 1):
        rows = np.flatnonzero(earlier == knot)
        start, end = (points.take(rows, axis=0) @ turns[n] + shifts[n] for n in (knot, knot + 1))
        local[rows] = start + (places[rows, None] - knot).astype(np.float32) * (end - start)
    return np.asarray(local)


def _placed(local: Array, pose: Pose, sensor: Sensor, settings: FlightSettings) -> Array:
    is_near = length(local) <= min(sensor.range_m, _REACH_M)
    hits: Array = local.compress(is_near, axis=0) @ pose.axes + pose.eye
    if sensor.column_m:
        hits = hits[hits[:, 2] > settings.mission.start[2] + _PLANAR_FLOOR_M]
    return hits
