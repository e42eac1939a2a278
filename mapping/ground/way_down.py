"""A place to land under the corridor, for the guardian, which has no map."""

from dataclasses import dataclass

import numpy as np

from constraints.kernel import Array
from mapping.corridor import Corridor
from mapping.grid import VOXEL_M, OccupancyGrid
from mapping.ground.heights import HeightMap
from mapping.ground.overlook import Overlook
from mapping.ground.sites import Needs, Site, survey

_SEARCH_M = 2.0
_INSIDE_M = 0.05
"""The point from which it descends lies this far inside the corridor."""


@dataclass(frozen=True, slots=True)
class WayDown:
    site: Site
    entry: Array
    """Above the site, in the corridor from which it was found."""
    corridor: Corridor
    """From there to the ground."""


def site_under(
    grid: OccupancyGrid,
    heights: HeightMap,
    corridor: Corridor,
    near: Array,
    needs: Needs,
    level_ground_m: float | None,
) -> Site | None:
    """One over which the corridor passes at the height of `near`.

    With `level_ground_m`, no sensor measures the ground, and what the map does not show has that height.
    """
    below = Overlook.of(grid, heights, near, _SEARCH_M + needs.pad)
    cells = np.indices(below.tops_m.shape).reshape(2, -1).T + below.patch.first
    faces = corridor.faces
    slack_m = faces.offsets - faces.normals[:, 2] * near[2] - VOXEL_M * cells @ faces.normals[:, :2].T
    outside = (slack_m.min(axis=1) < _INSIDE_M + VOXEL_M).reshape(below.tops_m.shape)
    if level_ground_m is None:
        return survey(grid, below.patch, near, _SEARCH_M, needs, outside, np.ones_like(outside)).site
    site, fit = below.site(near, _SEARCH_M, needs, level_ground_m, outside)
    return site if fit else None
