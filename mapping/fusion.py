"""Fuse depth images and point clouds into the grid. Within a frame, a hit beats any number of misses."""

import math

import numpy as np

from constraints.kernel import Array
from mapping.frames import PointCloud
from mapping.grid import VOXEL_M, OccupancyGrid
from mapping.sensing.all_round import clear_around
from mapping.sensing.beams import clear_along_beams
from mapping.sensing.clearing import clear_rays, clear_view
from mapping.sensing.evidence import Floats, mark_hits
from mapping.sensing.models import SensorModel
from mapping.sensing.no_return import fill_silence, least_within
from mapping.sensing.picture import Picture
from mapping.sensing.scan import BIN_RAD
from mapping.sensing.sighting import Sighting

_GRAZING_RAD = math.radians(18)
_FAR_M = 9.0
"""Farther away a bin is so wide that its few rays can pass an edge in it. So its neighbours count too."""
_NEAR_M = 4.0
_FAR_PATCH = 2
"""Beyond the first, a return shades only as many bins as the second: enough for the gaps in a scan. A dark
patch that reaches farther than that would open anyway, once the vehicle is near it."""
_PER_VOXEL = np.float32(1 / VOXEL_M)


def fuse_picture(
    grid: OccupancyGrid, picture: Picture, range_m: float, model: SensorModel | None, sure_m: float = math.inf
) -> None:
    """Beyond `sure_m`, the thinnest obstacle may lie between two rays.

    Nothing that has been hit repeatedly is cleared there, and fixed beams clear only what they cross.
    """
    sighting, nearest = picture.sighting, picture.nearest
    eye, rotation = sighting.position / VOXEL_M - grid.origin, sighting.world_from_sensor
    if model is not None and picture.wraps:
        clear_to = _clear_ranges(picture, model)
        between_m = min(range_m, sure_m) if model.beams_deg else range_m
        clear_around(
            grid.cells, grid.changed, grid.origin, eye, rotation, clear_to * _PER_VOXEL, nearest > 0,
            picture.lens[1], between_m / VOXEL_M, sure_m / VOXEL_M,
        )  # fmt: skip
        if between_m < range_m:
            clear_along_beams(grid, picture, model, np.minimum(clear_to, range_m), between_m)
    else:
        clear_to = nearest
        if model is not None:
            patch = math.ceil(math.radians(model.patch_deg) / picture.cell_rad)
            clear_to = fill_silence(
                nearest, least_within(nearest, patch, False), model.blind_m, picture.cell_rad, False
            )
        clear_view(
            grid.cells, grid.changed, grid.origin, eye, rotation, clear_to * _PER_VOXEL, nearest > 0,
            picture.lens, range_m / VOXEL_M, sure_m / VOXEL_M,
        )  # fmt: skip
    mark_hits(
        grid,
        picture.hits,
        position=sighting.position,
        rotation=rotation,
        time_s=sighting.frame.time_s,
        precise_m=math.inf if model is None else model.precise_m,
        once=model is not None,
    )


def _clear_ranges(picture: Picture, model: SensorModel) -> Floats:
    """How far each of a lidar's bins is clear."""
    nearest, rotation = picture.nearest, picture.sighting.world_from_sensor
    patch = round(math.radians(model.patch_deg) / BIN_RAD)
    nearby = least_within(nearest, patch, True)
    nearby = np.where(nearby <= _NEAR_M, nearby, least_within(nearest, _FAR_PATCH, True))
    clear_to = fill_silence(nearest, nearby, model.blind_m, BIN_RAD, True)
    # A scan reaches the edges of its view only here and there. A floor or a ceiling lies nearer there than
    # the returns beside them show, and the more so the more they graze it.
    for edge, inner in ((slice(patch), patch), (slice(-patch, None), -patch - 1)):
        inward = np.where(clear_to[inner] > 0, clear_to[inner], np.inf)
        np.minimum(clear_to[edge], inward, out=clear_to[edge], where=np.isnan(nearest[edge]))
    at_edge = np.isnan(nearest) & (clear_to < np.inf)
    at_edge[patch:-patch] = False
    steepness = np.arcsin(np.minimum(np.abs(picture.directions[at_edge] @ rotation[2]), 1.0))
    shares = np.sin(steepness - math.radians(model.patch_deg)) / np.sin(np.maximum(steepness, _GRAZING_RAD))
    clear_to[at_edge] *= shares * (steepness > _GRAZING_RAD)
    np.minimum(clear_to, np.maximum(least_within(nearest, 1, True), _FAR_M), out=clear_to)
    return clear_to


def fuse_points(
    grid: OccupancyGrid,
    sighting: Sighting,
    range_m: float,
    body_m: float,
    column_m: float = 0.0,
    floor_m: float = -math.inf,
) -> Array:
    """For a cloud whose view is unknown, which clears only along its points. Gives the hits.

    A planar lidar's rays end where they come down to the height `floor_m`. The plane of a leaning vehicle
    meets the ground, which would otherwise be mapped as a wall.
    """
    cloud, column = sighting.frame, round(column_m / VOXEL_M)
    assert isinstance(cloud, PointCloud)
    eye, rotation = sighting.position / VOXEL_M - grid.origin, sighting.world_from_sensor
    points = cloud.points_m[np.isfinite(cloud.points_m).all(axis=1)].astype(np.float64)
    distance = np.linalg.norm(points, axis=1)
    outside = (np.linalg.norm(points - sighting.body_in_sensor_frame, axis=1) > body_m) & (distance > 0)
    points, distance = points[outside], distance[outside]
    shares = np.minimum(1.0, range_m / distance)
    if column and 0 < (height_m := sighting.position[2] - floor_m) < math.inf:
        drops_m = -points @ rotation[2]
        shares = np.minimum(shares, height_m / np.maximum(drops_m, height_m))
    ends = points * shares[:, None]
    clear_rays(grid.cells, grid.changed, grid.origin, eye, ends @ rotation.T / VOXEL_M, column)
    hits: Array = points[shares == 1.0]
    mark_hits(grid, hits, position=sighting.position, rotation=rotation, time_s=cloud.time_s, column=column)
    return hits
