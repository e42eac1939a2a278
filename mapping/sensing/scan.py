"""Reduces a lidar's scan to bins of elevation and azimuth, after taking the vehicle's motion out of it."""

import math
from dataclasses import dataclass

import numpy as np

from constraints.kernel import Array, kernel
from mapping.frames import PointCloud
from mapping.grid import Index, Mask
from mapping.sensing.evidence import Floats
from mapping.sensing.no_return import DUST_RANGE_M, tolerance_m

COLUMNS = 180
BIN_RAD = math.tau / COLUMNS
_CONFIRMING = 2
_CONFIRMING_BINS = 2
"""A return needs the first number of others at about its range, within the second number of bins."""


@dataclass(frozen=True, slots=True)
class Sweep:
    """The sensor's poses at even times through a scan."""

    first_s: float
    last_s: float
    """After the frame's stamp. Points with no time of their own are spread evenly between the two."""
    positions: Array
    rotations: Array

    def shares_of(self, cloud: PointCloud) -> Array:
        """How far through the scan each point was measured."""
        if cloud.delays_s is None:
            return np.linspace(0.0, 1.0, len(cloud.points_m))
        return (cloud.delays_s.astype(np.float64) - self.first_s) / max(self.last_s - self.first_s, 1e-9)


def without_motion(
    cloud: PointCloud, left_out: Mask, sweep: Sweep | None, position: Array, world_from_sensor: Array
) -> Array:
    """The cloud's returns as the sensor would have seen them all from this one pose."""
    points = np.require(cloud.points_m, np.float32, ["C", "W"])
    if sweep is None:
        return _moved(points, left_out, np.zeros(len(points)), np.zeros((2, 3)), np.array([np.eye(3)] * 2))
    shares, shifts = sweep.shares_of(cloud), (sweep.positions - position) @ world_from_sensor
    return _moved(
        points, left_out, shares, shifts, np.ascontiguousarray(world_from_sensor.T @ sweep.rotations)
    )


@kernel
def _moved(points: Floats, left_out: Mask, shares: Array, shifts: Array, turns: Array) -> Array:
    moved, count = np.empty(points.shape), 0
    for n in range(len(points)):
        x, y, z = points[n, 0], points[n, 1], points[n, 2]
        if left_out[n] or not 0 < abs(x) + abs(y) + abs(z) < np.inf:
            continue
        along = min(max(shares[n], 0.0), 0.999999) * (len(shifts) - 1)
        for axis in range(3):
            moved[count, axis] = 0.0
            for pose in (int(along), int(along) + 1):
                turned = turns[pose, axis, 0] * x + turns[pose, axis, 1] * y + turns[pose, axis, 2] * z
                moved[count, axis] += (1 - abs(along - pose)) * (turned + shifts[pose, axis])
        count += 1
    return moved[:count]


@kernel
def bin_of(x: float, y: float, z: float, lowest_rad: float) -> tuple[float, float]:
    """Row and column, with their fractions."""
    return (angle_of(z, math.sqrt(x * x + y * y)) - lowest_rad) / BIN_RAD, (
        angle_of(y, x) + math.pi
    ) / BIN_RAD


@kernel
def angle_of(y: float, x: float) -> float:
    """atan2 to within 0.1°, at a tenth of its cost."""
    ratio = min(abs(x), abs(y)) / max(abs(x), abs(y), 1e-12)
    angle = ratio * (math.pi / 4 + (1 - ratio) * (0.2447 + 0.0663 * ratio))
    angle = math.pi / 2 - angle if abs(y) > abs(x) else angle
    return math.copysign(math.pi - angle if x < 0 else angle, y)


@kernel
def own_bins(points: Floats, lowest_rad: float, rows: int, body: Array, body_m: float) -> tuple[Mask, Mask]:
    """Which returns come from the vehicle's own body, and which bins hold any."""
    is_own, bins = np.zeros(len(points), np.bool_), np.zeros((rows, COLUMNS), np.bool_)
    for n in range(len(points)):
        x, y, z = float(points[n, 0]), float(points[n, 1]), float(points[n, 2])
        if (x or y or z) and (x - body[0]) ** 2 + (y - body[1]) ** 2 + (z - body[2]) ** 2 <= body_m**2:
            v, u = bin_of(x, y, z, lowest_rad)
            is_own[n] = bins[min(max(math.floor(v), 0), rows - 1), int(u) % COLUMNS] = True
    return is_own, bins


@kernel
def bin_returns(points: Array, lowest_rad: float, rows: int, range_m: float) -> tuple[Floats, Array, Array]:
    """The nearest confirmed return in each bin or NaN, all those in range, and the near strays."""
    ranges, places = np.empty(len(points)), np.empty((len(points), 2), np.int64)
    newest, earlier = np.full((rows + 2, COLUMNS), -1), np.empty(len(points), np.int64)
    for n in range(len(points)):
        x, y, z = points[n, 0], points[n, 1], points[n, 2]
        v, u = bin_of(x, y, z, lowest_rad)
        # The first and the last row gather what motion has moved out of the view.
        row, column = min(max(math.floor(v) + 1, 0), rows + 1), int(u) % COLUMNS
        ranges[n], places[n, 0], places[n, 1] = math.sqrt(x * x + y * y + z * z), row, column
        earlier[n], newest[row, column] = newest[row, column], n
    nearest = np.full((rows + 2, COLUMNS), np.nan, np.float32)
    hits, count, strays = np.empty(points.shape), 0, np.zeros(len(points), np.bool_)
    for n in range(len(points)):
        row, column = places[n, 0], places[n, 1]
        if ranges[n] <= range_m:
            if not _is_confirmed(n, row, column, ranges, newest, earlier):
                strays[n] = ranges[n] < DUST_RANGE_M
                continue
            hits[count, 0], hits[count, 1], hits[count, 2] = points[n, 0], points[n, 1], points[n, 2]
            count += 1
        if not nearest[row, column] < ranges[n]:
            nearest[row, column] = ranges[n]
    return nearest[1:-1].copy(), hits[:count], points[strays]


@kernel
def _is_confirmed(n: int, row: int, column: int, ranges: Array, newest: Index, earlier: Index) -> bool:
    span, tolerance = 2 * _CONFIRMING_BINS + 1, tolerance_m(ranges[n])
    agreeing = 0
    for offset in range(span * span):
        # Its own bin comes first, and nearly always settles it.
        v = row + (offset // span + _CONFIRMING_BINS) % span - _CONFIRMING_BINS
        u = (column + (offset + _CONFIRMING_BINS) % span - _CONFIRMING_BINS) % COLUMNS
        other = newest[v, u] if 0 <= v < len(newest) else -1
        while other >= 0:
            if other != n and abs(ranges[other] - ranges[n]) < tolerance:
                agreeing += 1
                if agreeing == _CONFIRMING:
                    return True
            other = earlier[other]
    return False
