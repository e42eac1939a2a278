"""Takes a wall that runs out of the view to go on, so that routes do not aim just over its last seen row."""

from mapping.sensing.evidence import note_change
import math

from constraints.kernel import Array, kernel
from mapping.fusion import Sighting
from mapping.grid import OCCUPIED, SUSPECT, UNKNOWN, VOXEL_M, Cells, Index, OccupancyGrid

_UPRIGHT_VOXELS = 4
_PRESUMED_VOXELS = 40


def presume_walls(grid: OccupancyGrid, sighting: Sighting, hits: Array) -> None:
    """Marks the unseen voxels over and under them as suspect. `hits` are in the sensor's frame."""
    eye = sighting.position / VOXEL_M - grid.origin
    _extend(grid.cells, grid.changed, grid.origin, eye, sighting.world_from_sensor / VOXEL_M, hits)


@kernel
def _extend(cells: Cells, changed: Index, origin: Index, eye: Array, r: Array, hits: Array) -> None:
    for n in range(len(hits)):
        x, y, z = hits[n, 0], hits[n, 1], hits[n, 2]
        i = math.floor(eye[0] + r[0, 0] * x + r[0, 1] * y + r[0, 2] * z + 0.5)
        j = math.floor(eye[1] + r[1, 0] * x + r[1, 1] * y + r[1, 2] * z + 0.5)
        k = math.floor(eye[2] + r[2, 0] * x + r[2, 1] * y + r[2, 2] * z + 0.5)
        if not (0 <= min(i, j) and max(i, j) < len(cells) and _UPRIGHT_VOXELS <= k < cells.shape[2] - _UPRIGHT_VOXELS):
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
