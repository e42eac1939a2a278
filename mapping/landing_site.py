"""Find flat ground, with a clear column above it, near the vehicle."""

import math

import numpy as np

from constraints.kernel import Array, kernel
from mapping.grid import OCCUPIED, UNKNOWN, VOXEL_M, Cells, OccupancyGrid, voxel_of
from mapping.margin import Margin

GROUND_LAYER_M = 0.25
"""Voxels up to this height above a take-off or landing site are the ground itself."""
_SEARCH_M = 3.0
_FEET_M = 0.35
_DEEPEST_M = 100
_MOST_RISE_M = 1.5 * VOXEL_M
"""Of the ground under the feet."""
_LEAST_GROUND_POINTS = 30
_GROUND_QUANTILES = (0.1, 0.3, 0.5)
_LEVEL_M = 0.08
_LEAST_SPREAD_M = 0.15
_PATCH_M = 0.3
_LEAST_PATCHES = 16


def find_landing_site(
    grid: OccupancyGrid, point: Array, margin: Margin, assumed_ground_m: float | None
) -> Array | None:
    """The nearest point on the ground to which the vehicle can descend from the height of `point`.

    With `assumed_ground_m`, unseen space is free and the ground lies there unless the map knows better.
    """
    reach = np.array([_SEARCH_M + margin.route_m] * 2 + [0.0])
    cells, first = grid.view(voxel_of(point - reach - [0, 0, _DEEPEST_M]), voxel_of(point + reach) + 1)
    blocked = cells >= (UNKNOWN if assumed_ground_m is None else OCCUPIED)
    level = cells.shape[2] - 1 - np.argmax(blocked[:, :, ::-1], axis=2)
    top = np.where(blocked.any(axis=2), (level + first[2]) * VOXEL_M, -np.inf)
    solid = np.take_along_axis(cells, level[:, :, None], axis=2)[:, :, 0] >= OCCUPIED
    if assumed_ground_m is not None:
        top, solid = np.maximum(top, assumed_ground_m), np.ones_like(solid)
    here = point[:2] / VOXEL_M - first[:2]
    i, j, ground_m = _nearest_site(top, solid.astype(np.int8), here, margin.route_m / VOXEL_M + 0.5)
    if i < 0:
        return None
    site = (first[:2] + np.array([i, j])) * VOXEL_M
    return np.append(point[:2] if np.abs(site - point[:2]).max() <= VOXEL_M else site, ground_m)


def ground_height_m(points: Array, site: Array, doubt_m: float) -> float | None:
    """The height of the level ground that one frame's `points` show round `site`, give or take `doubt_m`."""
    near = np.linalg.norm(points[:, :2] - site[:2], axis=1) < _SEARCH_M
    points = points[near & (np.abs(points[:, 2] - site[2]) < GROUND_LAYER_M + doubt_m)]
    if not len(points):
        return None
    # Whatever stands on the ground fills the upper part.
    low_m, middle_m, high_m = np.quantile(points[:, 2], _GROUND_QUANTILES).tolist()
    # A thin slice through a trunk or a wall is level too, but it covers no area.
    level = points[np.abs(points[:, 2] - middle_m) < _LEVEL_M, :2]
    wide = len(level) >= _LEAST_GROUND_POINTS and np.linalg.eigvalsh(np.cov(level.T))[0] > _LEAST_SPREAD_M**2
    covers = len(np.unique(np.floor(level / _PATCH_M) @ [1, 1e6])) >= _LEAST_PATCHES
    return middle_m if wide and covers and high_m - low_m < _LEVEL_M else None


@kernel
def _nearest_site(top: Array, solid: Cells, here: Array, radius: float) -> tuple[int, int, float]:
    best_i, best_j, best_ground, least = -1, -1, 0.0, np.inf
    span = int(radius)
    for i in range(span, top.shape[0] - span):
        for j in range(span, top.shape[1] - span):
            distance = math.hypot(i - here[0], j - here[1])
            if distance < least and solid[i, j] and _is_level(top, solid, i, j, radius):
                best_i, best_j, best_ground, least = i, j, top[i, j], distance
    return best_i, best_j, best_ground


@kernel
def _is_level(top: Array, solid: Cells, i: int, j: int, radius: float) -> bool:
    """Nothing rises within `radius`, and most of what lies under the feet was seen to be ground."""
    span, under, seen = int(radius), 0, 0
    for a in range(-span, span + 1):
        for b in range(-span, span + 1):
            distance, rise = math.hypot(a, b), top[i + a, j + b] - top[i, j]
            if distance <= radius and rise > GROUND_LAYER_M:
                return False
            if distance <= _FEET_M / VOXEL_M:
                if abs(rise) > _MOST_RISE_M:
                    return False
                under, seen = under + 1, seen + solid[i + a, j + b]
    return 2 * seen > under
