"""Where a lidar's fixed beams lie too far apart to vouch for the gaps, only what they cross becomes free."""

import math

import numpy as np

from constraints.kernel import Array, kernel
from mapping.frames import PointCloud
from mapping.grid import UNKNOWN, VOXEL_M, Cells, OccupancyGrid
from mapping.sensing.evidence import FREE, Floats
from mapping.sensing.models import SensorModel
from mapping.sensing.picture import Picture, project
from mapping.sensing.scan import angle_of

_AZIMUTHS = 600
"""No spinning lidar fires less often in a turn."""
_NEAR_AZIMUTHS = 10
"""A ray that met nothing is in no cloud. It was fired at about the time of a return this near it."""


def clear_along_beams(
    grid: OccupancyGrid, picture: Picture, model: SensorModel, clear_to: Floats, from_m: float
) -> None:
    """Each beam is followed from the pose at which it was fired, from `from_m` out to `clear_to`."""
    sighting, cloud = picture.sighting, picture.sighting.frame
    assert isinstance(cloud, PointCloud)
    eyes, rotations, shares = sighting.position[None], sighting.world_from_sensor[None], np.zeros(_AZIMUTHS)
    if (sweep := sighting.sweep) is not None:
        points = np.require(cloud.points_m, np.float32, ["C", "W"])
        eyes, rotations, shares = sweep.positions, sweep.rotations, _shares(points, sweep.shares_of(cloud))
    _walk(
        grid.cells, eyes / VOXEL_M - grid.origin, rotations, shares, np.radians(model.beams_deg),
        sighting.world_from_sensor, picture.lens, clear_to / np.float32(VOXEL_M), from_m / VOXEL_M,
    )  # fmt: skip


@kernel
def _shares(points: Floats, shares: Array) -> Array:
    """How far through the scan each azimuth was fired. NaN where no return tells."""
    told = np.full(_AZIMUTHS, np.nan)
    for n in range(len(points)):
        x, y = float(points[n, 0]), float(points[n, 1])
        if 0 < abs(x) + abs(y) < np.inf:
            told[int((angle_of(y, x) + math.pi) / math.tau * _AZIMUTHS) % _AZIMUTHS] = shares[n]
    fired = told.copy()
    for azimuth in range(_AZIMUTHS):
        for step in range(1, _NEAR_AZIMUTHS + 1):
            for side in (-step, step):
                if np.isnan(fired[azimuth]):
                    fired[azimuth] = told[(azimuth + side) % _AZIMUTHS]
    return fired


@kernel
def _walk(
    cells: Cells,
    eyes: Array,
    rotations: Array,
    shares: Array,
    beams_rad: Array,
    middle: Array,
    lens: Array,
    clear_to: Floats,
    start: float,
) -> None:
    """Lengths are in voxels. `middle` is the rotation from which `clear_to` was seen."""
    ray, eye, seen = np.empty(3), np.empty(3), np.empty(3)
    for azimuth in range(_AZIMUTHS):
        if np.isnan(shares[azimuth]):
            continue
        along = min(max(shares[azimuth], 0.0), 1.0) * (len(eyes) - 1)
        a, b, share = int(along), min(int(along) + 1, len(eyes) - 1), along - int(along)
        around = (azimuth + 0.5) * math.tau / _AZIMUTHS - math.pi
        for up in beams_rad:
            own = math.cos(up) * math.cos(around), math.cos(up) * math.sin(around), math.sin(up)
            for axis in range(3):
                eye[axis], ray[axis] = (1 - share) * eyes[a, axis] + share * eyes[b, axis], 0.0
                for part in range(3):
                    turn = (1 - share) * rotations[a, axis, part] + share * rotations[b, axis, part]
                    ray[axis] += turn * own[part]
            for axis in range(3):
                seen[axis] = middle[0, axis] * ray[0] + middle[1, axis] * ray[1] + middle[2, axis] * ray[2]
            v, u, _ = project(lens, seen[0], seen[1], seen[2])
            if not -0.5 < v < len(clear_to) + 0.5:
                continue
            for step in range(int(start), int(clear_to[min(int(v), len(clear_to) - 1), int(u)]) - 1):
                i, j = math.floor(eye[0] + step * ray[0] + 0.5), math.floor(eye[1] + step * ray[1] + 0.5)
                k = math.floor(eye[2] + step * ray[2] + 0.5)
                if not (0 <= i < cells.shape[0] and 0 <= j < cells.shape[1] and 0 <= k < cells.shape[2]):
                    break
                if cells[i, j, k] == UNKNOWN:
                    cells[i, j, k] = FREE
