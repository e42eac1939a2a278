"""Tells a goal under the ground, for which a search through unseen space would never end."""

import numpy as np

from constraints.kernel import Array
from mapping.grid import OccupancyGrid, voxel_of

_COVER_VOXELS = 7
_COVERED_SHARE = 0.5


def is_buried(grid: OccupancyGrid, goal: Array, position: Array, start_z: float) -> bool:
    """It lies under the start, under all space that is known, and under a surface that has been seen."""
    z = float(goal[2])
    if z >= start_z or z >= grid.lowest_level_m():
        return False
    tops_m = grid.tops_m(voxel_of(goal[:2]) - _COVER_VOXELS // 2, _COVER_VOXELS, float(position[2]))
    return bool(np.mean(tops_m > z) > _COVERED_SHARE)
