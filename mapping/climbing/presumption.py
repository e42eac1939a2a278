"""Takes a wall or a floor that runs out of the view to go on, so that routes do not aim just past its end.

The unseen voxels are marked as suspect. Routes avoid them until they are seen, or no other way is left.
"""

import math

import numpy as np

from constraints.kernel import Array, kernel
from mapping.grid import OCCUPIED, SUSPECT, UNKNOWN, VOXEL_M, Cells, Index, OccupancyGrid, voxel_of
from mapping.sensing.evidence import note_change
from mapping.sensing.sighting import Sighting

_UPRIGHT_VOXELS = 4
_PRESUMED_VOXELS = 40
_FLOOR_REACH_M = 2.5
_UNDER_BODY_M = 0.4
_LEAST_FLOOR_COLUMNS = 40


def presume_walls(grid: OccupancyGrid, sighting: Sighting, hits: Array) -> None:
    """Upward and downward. `hits` are in the sensor's frame."""
    eye = sighting.position / VOXEL_M - grid.origin
    _extend(grid.cells, grid.changed, grid.origin, eye, sighting.world_from_sensor / VOXEL_M, hits)


def presume_floor(grid: OccupancyGrid, position: Array, goal_z: float) -> None:
    """The one that the vehicle is just above, if the goal lies under it."""
    reach = round(_FLOOR_REACH_M / VOXEL_M)
    tops_m = grid.tops_m(voxel_of(position)[:2] - reach, 2 * reach + 1, position[2])
    tops_m = tops_m[(tops_m > position[2] - _FLOOR_REACH_M) & (tops_m < position[2] - _UNDER_BODY_M)]
    levels_m, counts = np.unique(tops_m, return_counts=True)
    if counts.max(initial=0) >= _LEAST_FLOOR_COLUMNS and goal_z < (floor_m := levels_m[counts.argmax()]):
        middle = voxel_of(np.append(position[:2], floor_m))
        span = np.array([_PRESUMED_VOXELS, _PRESUMED_VOXELS, 0])
        cells, first = grid.view(middle - span, middle + span + 1)
        if len(unseen := np.argwhere(cells == UNKNOWN)):
            grid.suspect(unseen + first)


@kernel
def _extend(cells: Cells, changed: Index, origin: Index, eye: Array, r: Array, hits: Array) -> None:
    for n in range(len(hits)):
        x, y, z = hits[n, 0], hits[n, 1], hits[n, 2]
        i = math.floor(eye[0] + r[0, 0] * x + r[0, 1] * y + r[0, 2] * z + 0.5)
        j = math.floor(eye[1] + r[1, 0] * x + r[1, 1] * y + r[1, 2] * z + 0.5)
        k = math.floor(eye[2] + r[2, 0] * x + r[2, 1] * y + r[2, 2] * z + 0.5)
        if not (
            min(i, j) >= 0
            and max(i, j) < len(cells)
            and _UPRIGHT_VOXELS <= k < cells.shape[2] - _UPRIGHT_VOXELS
        ):
            continue
        sign, upright = 1 if k > eye[2] else -1, 0
        if not UNKNOWN <= cells[i, j, k + sign] <= SUSPECT:
            continue
        while upright < _UPRIGHT_VOXELS and cells[i, j, k - sign * upright] >= OCCUPIED:
            upright += 1
        for step in range(1, _PRESUMED_VOXELS * (upright == _UPRIGHT_VOXELS)):
            level = k + sign * step
            if not (0 <= level < cells.shape[2] and UNKNOWN <= cells[i, j, level] <= SUSPECT):
                break
            if cells[i, j, level] == UNKNOWN:
                cells[i, j, level] = SUSPECT
                note_change(changed, origin, i, j, level)
