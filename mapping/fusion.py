"""Fuse depth images and point clouds into the grid. Within a frame, a hit beats any number of misses."""

import math
from dataclasses import dataclass

import numpy as np

from constraints.kernel import Array
from mapping.frames import DepthImage, Frame, PointCloud
from mapping.grid import VOXEL_M, OccupancyGrid
from mapping.sensing.all_round import clear_around
from mapping.sensing.clearing import clear_rays, clear_view
from mapping.sensing.depth_image import confirmed_only, pool_pixels
from mapping.sensing.evidence import mark_hits
from mapping.sensing.models import SensorModel
from mapping.sensing.no_return import fill_silence, least_within
from mapping.sensing.scan import BIN_RAD, Sweep, bin_returns, rays_of_bins, without_motion

_WIDEST_IMAGE = 160
_GRAZING_RAD = math.radians(18)
_FAR_M = 9.0
"""Farther away a bin is so wide that its few rays can pass an edge in it. So its neighbours count too."""
_NEAR_M = 4.0
_FAR_PATCH = 2
"""Beyond the first, a return shades only as many bins as the second: enough for the gaps in a scan. A dark
patch that reaches farther than that would open anyway, once the vehicle is near it."""
_PER_VOXEL = np.float32(1 / VOXEL_M)


@dataclass(frozen=True, slots=True)
class Sighting:
    """A frame, and where the sensor and the body were at its time stamp, or in the middle of its scan."""

    frame: Frame
    position: Array
    world_from_sensor: Array
    body_position: Array
    sweep: Sweep | None = None

    @property
    def body_in_sensor_frame(self) -> Array:
        return self.world_from_sensor.T @ (self.body_position - self.position)


def fuse(
    grid: OccupancyGrid,
    sighting: Sighting,
    range_m: float,
    body_m: float,
    column_m: float = 0.0,
    model: SensorModel | None = None,
    sure_m: float = math.inf,
    floor_m: float = -math.inf,
) -> Array:
    """Gives the hits, in the sensor's frame.

    Returns within `body_m` of the body's centre are the vehicle itself: they neither hit nor clear.

    With no `model`, every return is believed and a missing one says nothing. From beyond `sure_m`,
    nothing that has been hit repeatedly is cleared.

    A planar lidar's rays end where they come down to the height `floor_m`. The plane of a leaning vehicle
    meets the ground, which would otherwise be mapped as a wall.
    """
    frame, column = sighting.frame, 0
    eye = sighting.position / VOXEL_M - grid.origin
    if isinstance(frame, DepthImage):
        hits = _clear_by_image(grid, eye, frame, sighting, range_m, body_m, model, sure_m)
    elif model is not None and model.scans:
        hits = _clear_by_scan(grid, eye, frame, sighting, range_m, body_m, model, sure_m)
    else:
        column = round(column_m / VOXEL_M)
        hits = _clear_by_points(grid, eye, frame, sighting, range_m, body_m, column, floor_m)
    mark_hits(
        grid.cells, grid.changed, grid.origin, grid.seen_s, frame.time_s, eye, sighting.world_from_sensor,
        hits, column, math.inf if model is None else model.precise_m, model is not None,
    )  # fmt: skip
    return hits


def _clear_by_image(
    grid: OccupancyGrid,
    eye: Array,
    image: DepthImage,
    sighting: Sighting,
    range_m: float,
    body_m: float,
    model: SensorModel | None,
    sure_m: float,
) -> Array:
    pool = -(-image.depth_m.shape[1] // _WIDEST_IMAGE)
    lens = np.array([image.pinhole.fx, image.pinhole.fy, image.pinhole.cx, image.pinhole.cy])
    pooled_lens = np.append(lens[:2] / pool, (lens[2:] + 0.5) / pool)
    depth = np.require(image.depth_m, np.float32, ["C", "W"])
    depth = depth if model is None else confirmed_only(depth)
    clear_to, hits = pool_pixels(
        depth, lens, pool, range_m, sighting.body_in_sensor_frame, body_m, model is None
    )
    measured = clear_to > 0
    if model is not None:
        patch = math.ceil(pooled_lens[0] * math.radians(model.patch_deg))
        clear_to = fill_silence(clear_to, least_within(clear_to, patch, False), model.blind_m, False)
    clear_view(
        grid.cells, grid.changed, grid.origin, eye, sighting.world_from_sensor, clear_to * _PER_VOXEL,
        measured, pooled_lens, range_m / VOXEL_M, sure_m / VOXEL_M,
    )  # fmt: skip
    return hits


def _clear_by_scan(
    grid: OccupancyGrid,
    eye: Array,
    cloud: PointCloud,
    sighting: Sighting,
    range_m: float,
    body_m: float,
    model: SensorModel,
    sure_m: float,
) -> Array:
    rotation, sweep = sighting.world_from_sensor, sighting.sweep
    lowest_rad, highest_rad = model.elevations_rad
    rows = int((highest_rad - lowest_rad) / BIN_RAD)
    points = without_motion(cloud, sweep, sighting.position, rotation)
    nearest, hits = bin_returns(points, lowest_rad, rows, range_m, sighting.body_in_sensor_frame, body_m)
    rays = rays_of_bins(lowest_rad, rows)
    if sweep is not None:
        # Silence says nothing of a direction that was out of view for a part of the scan.
        sines = sweep.rotations[:, :, 2] @ rotation @ rays.reshape(-1, 3).T
        left_view = (sines.min(axis=0) < math.sin(lowest_rad)) | (sines.max(axis=0) > math.sin(highest_rad))
        nearest[left_view.reshape(nearest.shape) & np.isnan(nearest)] = 0.0
    patch = round(math.radians(model.patch_deg) / BIN_RAD)
    nearby = least_within(nearest, patch, True)
    nearby = np.where(nearby <= _NEAR_M, nearby, least_within(nearest, _FAR_PATCH, True))
    clear_to = fill_silence(nearest, nearby, model.blind_m, True)
    # A scan reaches the edges of its view only here and there. A floor or a ceiling lies nearer there than
    # the returns beside them show, and the more so the more they graze it.
    for edge, inner in ((slice(patch), patch), (slice(-patch, None), -patch - 1)):
        inward = np.where(clear_to[inner] > 0, clear_to[inner], np.inf)
        np.minimum(clear_to[edge], inward, out=clear_to[edge], where=np.isnan(nearest[edge]))
    at_edge = np.isnan(nearest) & (clear_to < np.inf)
    at_edge[patch:-patch] = False
    steepness = np.arcsin(np.minimum(np.abs(rays[at_edge] @ rotation[2]), 1.0))
    shares = np.sin(steepness - math.radians(model.patch_deg)) / np.sin(np.maximum(steepness, _GRAZING_RAD))
    clear_to[at_edge] *= shares * (steepness > _GRAZING_RAD)
    np.minimum(clear_to, np.maximum(least_within(nearest, 1, True), _FAR_M), out=clear_to)
    clear_around(
        grid.cells, grid.changed, grid.origin, eye, rotation, clear_to * _PER_VOXEL, nearest > 0, lowest_rad,
        range_m / VOXEL_M, sure_m / VOXEL_M,
    )  # fmt: skip
    return hits


def _clear_by_points(
    grid: OccupancyGrid,
    eye: Array,
    cloud: PointCloud,
    sighting: Sighting,
    range_m: float,
    body_m: float,
    column: int,
    floor_m: float,
) -> Array:
    points = cloud.points_m[np.isfinite(cloud.points_m).all(axis=1)].astype(np.float64)
    distance = np.linalg.norm(points, axis=1)
    outside = (np.linalg.norm(points - sighting.body_in_sensor_frame, axis=1) > body_m) & (distance > 0)
    points, distance = points[outside], distance[outside]
    shares = np.minimum(1.0, range_m / distance)
    if column and 0 < (height_m := sighting.position[2] - floor_m) < math.inf:
        drops_m = -points @ sighting.world_from_sensor[2]
        shares = np.minimum(shares, height_m / np.maximum(drops_m, height_m))
    ends = points * shares[:, None]
    clear_rays(
        grid.cells, grid.changed, grid.origin, eye, ends @ sighting.world_from_sensor.T / VOXEL_M, column
    )
    hits: Array = points[shares == 1.0]
    return hits
