"""A frame reduced to the nearest return in each direction. Cameras and lidars are alike from here on."""

import math
from dataclasses import dataclass, field
from functools import lru_cache

import numpy as np

from constraints.kernel import Array, kernel
from mapping.frames import DepthImage, PointCloud
from mapping.grid import Mask
from mapping.sensing.depth_image import confirmed_only, pool_pixels
from mapping.sensing.evidence import Floats
from mapping.sensing.models import SensorModel
from mapping.sensing.scan import BIN_RAD, COLUMNS, bin_of, bin_returns, own_bins, without_motion
from mapping.sensing.sighting import Sighting

_WIDEST_IMAGE = 160
_RAGGED_ROWS = 3
"""The edges of a scan that does not repeat wobble by about 6°."""


@dataclass(frozen=True, slots=True)
class Picture:
    sighting: Sighting
    lens: Array
    """A camera's fx, fy, cx and cy, in cells. For a lidar, 0 and the elevation of its lowest edge."""
    nearest: Floats
    """A camera's depth or a lidar's range, in m. NaN where nothing returned, and 0 where it cannot see."""
    hits: Array
    """The returns in range, in the sensor's frame."""
    own: Mask
    """The cells in which the vehicle's own body has answered."""
    strays: Array = field(default_factory=lambda: np.empty((0, 3)))
    """A lidar's near returns that no neighbour has confirmed."""
    ragged_rows: int = 0
    """So many rows at the top and at the bottom are not swept all round by every scan."""

    @property
    def wraps(self) -> bool:
        """Its left and its right edge meet."""
        return bool(self.lens[0] == 0)

    @property
    def cell_rad(self) -> float:
        return BIN_RAD if self.wraps else float(1 / self.lens[0])

    @property
    def directions(self) -> Array:
        """The unit vector through the middle of each cell."""
        return _directions(tuple(self.lens.tolist()), *self.nearest.shape)


def picture_of(
    sighting: Sighting, model: SensorModel | None, range_m: float, body_m: float
) -> Picture | None:
    """None for a cloud whose view is unknown. Returns within `body_m` of the body's centre are the vehicle.

    With no `model`, every return is believed and a missing one says nothing.
    """
    frame = sighting.frame
    if isinstance(frame, DepthImage):
        return _of_image(frame, sighting, model, range_m, body_m)
    if model is not None and model.scans:
        return _of_scan(frame, sighting, model, range_m, body_m)
    return None


def _of_image(
    image: DepthImage, sighting: Sighting, model: SensorModel | None, range_m: float, body_m: float
) -> Picture:
    pool = -(-image.depth_m.shape[1] // _WIDEST_IMAGE)
    lens = np.array([image.pinhole.fx, image.pinhole.fy, image.pinhole.cx, image.pinhole.cy])
    depth = np.require(image.depth_m, np.float32, ["C", "W"])
    depth = depth if model is None else confirmed_only(depth)
    nearest, hits, own = pool_pixels(
        depth, lens, pool, range_m, sighting.body_in_sensor_frame, body_m, model is None
    )
    return Picture(sighting, np.append(lens[:2] / pool, (lens[2:] + 0.5) / pool), nearest, hits, own)


def _of_scan(
    cloud: PointCloud, sighting: Sighting, model: SensorModel, range_m: float, body_m: float
) -> Picture:
    rotation, sweep = sighting.world_from_sensor, sighting.sweep
    lowest_rad, highest_rad = model.elevations_rad
    rows = int((highest_rad - lowest_rad) / BIN_RAD + 1e-6)
    raw = np.require(cloud.points_m, np.float32, ["C", "W"])
    # The body moves with the sensor, so it must be picked out before the motion is.
    is_own, own = own_bins(raw, lowest_rad, rows, sighting.body_in_sensor_frame, body_m)
    points = without_motion(cloud, is_own, sweep, sighting.position, rotation)
    nearest, hits, strays = bin_returns(points, lowest_rad, rows, range_m)
    lens = (0.0, lowest_rad, 0.0, 0.0)
    rays, unseen = _directions(lens, rows, COLUMNS).reshape(-1, 3), own.ravel()
    # Silence says nothing of a direction that was out of view for a part of the scan.
    turns = np.eye(3)[None] if sweep is None else rotation.T @ sweep.rotations
    if sweep is not None:
        sines = turns[:, :, 2] @ rays.T
        unseen = (
            unseen | (sines.min(axis=0) < math.sin(lowest_rad)) | (sines.max(axis=0) > math.sin(highest_rad))
        )
    if model.horizontal_fov_deg < 360:
        azimuths = np.abs(np.arctan2(turns[:, :, 1] @ rays.T, turns[:, :, 0] @ rays.T)).max(axis=0)
        unseen = unseen | (azimuths > math.radians(model.horizontal_fov_deg / 2) - BIN_RAD / 2)
    nearest[unseen.reshape(nearest.shape) & np.isnan(nearest)] = 0.0
    ragged_rows = 0 if model.beams_deg else _RAGGED_ROWS
    return Picture(sighting, np.array(lens), nearest, hits, own, strays, ragged_rows)


@lru_cache(maxsize=16)
def _directions(lens: tuple[float, ...], rows: int, columns: int) -> Array:
    rays = _rays(np.array(lens), rows, columns)
    return np.asarray(rays / np.linalg.norm(rays, axis=2, keepdims=True))


@kernel
def _rays(lens: Array, rows: int, columns: int) -> Array:
    rays = np.empty((rows, columns, 3))
    for row in range(rows):
        for column in range(columns):
            rays[row, column, 0], rays[row, column, 1], rays[row, column, 2] = ray_of(lens, row, column)
    return rays


@kernel
def project(lens: Array, x: float, y: float, z: float) -> tuple[float, float, float]:
    """The row and column of a point in the sensor's frame, with fractions, and what `nearest` would read."""
    if lens[0] == 0:
        v, u = bin_of(x, y, z, lens[1])
        return v, min(u, COLUMNS - 1e-6), math.sqrt(x * x + y * y + z * z)
    if x < 1e-3:
        return -1.0, -1.0, x
    return lens[3] - lens[1] * z / x, lens[2] - lens[0] * y / x, x


@kernel
def ray_of(lens: Array, row: int, column: int) -> tuple[float, float, float]:
    """Through the middle of a cell, and so long that a reading times it is the return."""
    if lens[0] == 0:
        up, around = lens[1] + (row + 0.5) * BIN_RAD, (column + 0.5) * BIN_RAD - math.pi
        return math.cos(up) * math.cos(around), math.cos(up) * math.sin(around), math.sin(up)
    return 1.0, (lens[2] - column - 0.5) / lens[0], (lens[3] - row - 0.5) / lens[1]
