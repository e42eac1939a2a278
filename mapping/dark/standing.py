"""Dark things that stand on the ground: it ends at their foot, and goes on at both sides of them."""

import math
from collections import deque

import numpy as np

from constraints.kernel import Array, kernel
from mapping.dark.bearings import BEARING_RAD, BEARINGS, LEAST_DROP_M, Bearings, point_on
from mapping.dark.lens import Triple, is_inside, seen_at
from mapping.grid import VOXEL_M, Index
from mapping.sensing.evidence import Floats
from mapping.sensing.picture import Picture

_RANGE_SHARE = 0.75
_FLATTEST = 0.2
"""A foot lies within that share of the range, and down at least this slope."""
_UPRIGHT_M = 0.2
_BESIDE_M = 0.4
"""A return that is higher by the first, within the second, shows that the ground ends at a visible thing."""
_BEHIND_M = 0.4
_BEHIND_SHARE = 0.12
_WIDEST_M = 5.0
_LEVEL_M = 0.1
_LEVEL_SLOPE = 0.08
"""On both sides and within that width, ground must answer from so far behind the foot, and level with it."""
_LEAST_HEIGHT_M = 0.5
_HIGHEST_M = 3.0
"""It is marked up to this far over the sensor."""
_SHADOW_CELLS = 3
_SHADOW_SHARE = 0.6
"""A stereo camera is silent for so many cells beside anything at that share of the distance, or nearer."""
_KEPT_FRAMES = 12
_CONFIRMING_FRAMES = 2
_SAME_FOOT_M = 0.15
_SAME_FOOT_SHARE = 0.04
_MOVED_M = 0.15
"""A foot is real if earlier frames had it at the same place, and one of them from this far away."""


class StandingThings:
    def __init__(self, range_m: float) -> None:
        self._farthest_m = _RANGE_SHARE * range_m
        self._earlier: deque[tuple[Array, Array]] = deque(maxlen=_KEPT_FRAMES)
        """The eye and the feet of each frame."""

    def pillars(self, picture: Picture, bearings: Bearings) -> Array:
        """Along the front of each thing: rows of x, y, and the heights of a pillar's base and its top."""
        eye, rotation = picture.sighting.position, picture.sighting.world_from_sensor
        feet = _feet(*bearings, picture.nearest, picture.lens, eye, rotation, self._farthest_m)
        confirming, has_moved = np.zeros(len(feet)), np.zeros(len(feet), bool)
        radii_m = _SAME_FOOT_M + _SAME_FOOT_SHARE * np.linalg.norm(feet[:, :3] - eye, axis=1)
        for old_eye, old_feet in self._earlier if len(feet) else ():
            apart_m = np.linalg.norm(feet[:, None, :2] - old_feet[:, :2], axis=2)
            agrees = apart_m.min(axis=1, initial=np.inf) < radii_m
            confirming, has_moved = (
                confirming + agrees,
                has_moved | (agrees & (math.dist(eye, old_eye) > _MOVED_M)),
            )
        self._earlier.append((eye, feet))
        return np.asarray(feet[(confirming >= _CONFIRMING_FRAMES) & has_moved] + [0, 0, 2 * VOXEL_M, 0])


def pillars_over(bases: Array, picture: Picture) -> Array:
    """Each reaches as high as the silence over its base."""
    eye, rotation = picture.sighting.position, picture.sighting.world_from_sensor
    return np.column_stack([bases, _tops_m(bases, picture.nearest, picture.lens, eye, rotation)])


@kernel
def _tops_m(bases: Array, nearest: Floats, lens: Array, eye: Array, r: Array) -> Array:
    return np.array([_silent_up_to_m(nearest, lens, eye, r, (base[0], base[1], base[2])) for base in bases])


@kernel
def _feet(
    runs_m: Array,
    heights_m: Array,
    newest: Index,
    earlier: Index,
    ends: Index,
    nearest: Floats,
    lens: Array,
    eye: Array,
    r: Array,
    farthest_m: float,
) -> Array:
    """Rows of x, y and z, and the height up to which the silence over each goes on."""
    feet, count = np.empty((BEARINGS, 4)), 0
    for bearing in range(BEARINGS):
        end = ends[bearing]
        if (
            end < 0
            or runs_m[end] > farthest_m
            or -heights_m[end] < max(LEAST_DROP_M, _FLATTEST * runs_m[end])
        ):
            continue
        foot = point_on(eye, bearing, runs_m[end] + VOXEL_M / 2, heights_m[end])
        top_m = _silent_up_to_m(nearest, lens, eye, r, foot)
        if top_m > foot[2] + _LEAST_HEIGHT_M and _is_notch(runs_m, heights_m, newest, earlier, bearing, end):
            feet[count, 0], feet[count, 1], feet[count, 2], feet[count, 3] = foot[0], foot[1], foot[2], top_m
            count += 1
    return feet[:count].copy()


@kernel
def _is_notch(runs_m: Array, heights_m: Array, newest: Index, earlier: Index, bearing: int, end: int) -> bool:
    run_m = runs_m[end]
    behind_m = run_m + _BEHIND_M + _BEHIND_SHARE * run_m
    for side in (-1, 1):
        has_ground, step = False, 0
        while not has_ground or step * BEARING_RAD * run_m < _BESIDE_M:
            cos, sin = math.cos(step * BEARING_RAD), math.sin(step * BEARING_RAD)
            if behind_m * sin > _WIDEST_M * cos:
                return False
            n = newest[(bearing + side * step) % BEARINGS]
            while n >= 0:
                apart_m = math.hypot(runs_m[n] * cos - run_m, runs_m[n] * sin)
                rise_m = heights_m[n] - heights_m[end]
                if apart_m < _BESIDE_M and abs(rise_m) > _UPRIGHT_M:
                    return False
                has_ground |= runs_m[n] * cos > behind_m and abs(rise_m) < _LEVEL_M + _LEVEL_SLOPE * apart_m
                n = earlier[n]
            step += 1
    return True


@kernel
def _silent_up_to_m(nearest: Floats, lens: Array, eye: Array, r: Array, foot: Triple) -> float:
    """A thin thing may fill only the cell beside. A tall one goes on where the view ends."""
    height_m, columns = foot[2] + 3 * VOXEL_M, nearest.shape[1]
    while height_m < eye[2] + _HIGHEST_M:
        v, u, reading_m = seen_at(lens, eye, r, (foot[0], foot[1], height_m))
        if not is_inside(nearest, v, u) or nearest[int(v), int(u)] == 0:
            goes_on = height_m > min(foot[2] + 2 * _LEAST_HEIGHT_M, eye[2] - _LEAST_HEIGHT_M)
            return float(eye[2] + _HIGHEST_M) if goes_on else height_m - VOXEL_M
        row, column = nearest[int(v)], int(u)
        if not (np.isnan(row[column]) or np.isnan(row[column - 1]) or np.isnan(row[(column + 1) % columns])):
            break
        for beside_m in row[max(column - _SHADOW_CELLS, 0) : column + _SHADOW_CELLS + 1]:
            if 0 < beside_m < _SHADOW_SHARE * reading_m:
                return height_m - VOXEL_M
        height_m += VOXEL_M
    return height_m - VOXEL_M
