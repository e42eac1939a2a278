"""How much of the view the map says must show a surface."""

import math

import numpy as np

from constraints.kernel import Array, kernel
from mapping.frames import DepthImage
from mapping.grid import BLOCK, VOXEL_M, Cells, Mask, OccupancyGrid
from mapping.margin import Margin
from mapping.sensing.evidence import MOST_OCCUPIED
from mapping.sensing.models import SensorModel
from mapping.sensing.sighting import Sighting

_RAYS_A_SIDE = 12
_INNER_SHARE = 0.75
"""An error of the pose can move a surface out over the view's rim, so only this much of the view counts."""
_NEAREST_M = 0.4
_FRESH_S = 2.0
"""With a drifting position, only surfaces seen within this time are sure to be where the map has them."""


def expected_surface(
    grid: OccupancyGrid, sighting: Sighting, model: SensorModel | None, reach_m: float, margin: Margin
) -> tuple[float, Array]:
    """The share of the rays that must end within `reach_m`, and where one of them does.

    A dark thing is on the map, but owes no return.
    """
    rays = rays_over_view(sighting, model) @ sighting.world_from_sensor.T
    since_s = sighting.frame.time_s - _FRESH_S if margin.stale_m(math.inf) > VOXEL_M else -math.inf
    eye, slack = (
        sighting.position / VOXEL_M - grid.origin,
        np.array([0, 0, margin.state_error_m / VOXEL_M + 1]),
    )
    # A ray that only grazes a voxel may pass what is in it. So it must hit from higher up and lower down too.
    must_answer, reach = (grid.seen_s >= since_s) & ~grid.holds_dark, reach_m / VOXEL_M
    lengths = np.max(
        [_cast(grid.cells, must_answer, eye + side * slack, rays, reach) for side in (-1, 0, 1)], axis=0
    )
    if not (hits := np.flatnonzero(np.isfinite(lengths))).size:
        return 0.0, sighting.position
    middle = hits[len(hits) // 2]
    return len(hits) / len(rays), sighting.position + rays[middle] * lengths[middle] * VOXEL_M


def rays_over_view(sighting: Sighting, model: SensorModel | None) -> Array:
    """Unit vectors in the sensor's frame."""
    frame, marks = sighting.frame, np.linspace(-_INNER_SHARE, _INNER_SHARE, _RAYS_A_SIDE)
    across, up = (grid.ravel() for grid in np.meshgrid(marks, marks))
    if isinstance(frame, DepthImage):
        lens = frame.pinhole
        rays = np.column_stack([np.ones(len(up)), across * lens.cx / lens.fx, up * lens.cy / lens.fy])
    elif model is not None and model.scans:
        azimuths = np.arange(len(up)) * math.tau / _RAYS_A_SIDE * (1 + 1 / len(up))
        elevations = math.radians(model.middle_deg) + up * math.radians(model.vertical_fov_deg / 2)
        rays = np.column_stack([np.cos(azimuths), np.sin(azimuths), np.tan(elevations)])
    else:
        # Of another lidar, only the rays that it reports are known. With none, it is taken to look ahead.
        rays = frame.points_m[:: len(frame.points_m) // len(up) + 1].astype(np.float64)
        rays = rays[np.isfinite(rays).all(axis=1) & rays.any(axis=1)]
        rays = rays if len(rays) else np.column_stack([np.ones(len(up)), across, 0 * up])
    return np.asarray(rays / np.linalg.norm(rays, axis=1, keepdims=True))


@kernel
def _cast(cells: Cells, must_answer: Mask, eye: Array, rays: Array, reach: float) -> Array:
    """How many voxels each ray runs to one that the sensor has hit repeatedly; +inf if it meets none.

    Only voxels in the blocks of `must_answer` count.
    """
    lengths = np.full(len(rays), np.inf)
    for n in range(len(rays)):
        for step in range(round(2 * _NEAREST_M / VOXEL_M), int(2 * reach)):
            i, j = round(eye[0] + step / 2 * rays[n, 0]), round(eye[1] + step / 2 * rays[n, 1])
            k = round(eye[2] + step / 2 * rays[n, 2])
            if not (0 <= i < cells.shape[0] and 0 <= j < cells.shape[1] and 0 <= k < cells.shape[2]):
                break
            if cells[i, j, k] == MOST_OCCUPIED and must_answer[i // BLOCK, j // BLOCK, k // BLOCK]:
                lengths[n] = step / 2
                break
    return lengths
