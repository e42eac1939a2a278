"""Dust and rain: a return that is small in every direction counts only once it has stayed where it is."""

import math
from collections import deque
from dataclasses import replace

import numpy as np

from constraints.kernel import Array, kernel
from mapping.grid import Index, Mask, OccupancyGrid
from mapping.sensing.evidence import Floats
from mapping.sensing.no_return import DUST_RANGE_M, tolerance_m
from mapping.sensing.picture import Picture, project

_WIDEST_RAD = math.radians(4)
_MOST_CELLS = 5
"""A speck is no wider than that. Or it is a chain of so many cells, which chance has put in a row."""
_EARLIER_FRAMES = 4
_STAYING_FRAMES = 3
"""A small thing is real if so many of the earlier frames showed one at its place."""
_SAME_PLACE_M = 0.02
_SAME_PLACE_SHARE = 0.03
_AVERAGED_FRAMES = 5
_GRAZING_SINE = math.sin(math.radians(15))
"""Seen from a few centimetres above it, the ground breaks into specks down to this far under the horizon."""


class Specks:
    def __init__(self, grid: OccupancyGrid) -> None:
        self._grid = grid
        self._earlier: deque[Array] = deque(maxlen=_EARLIER_FRAMES)
        self._shares: deque[float] = deque(maxlen=_AVERAGED_FRAMES)

    @property
    def share(self) -> float:
        """How many specks the last few frames had, for each cell of the picture."""
        return sum(self._shares) / max(len(self._shares), 1)

    def taken_out_of(self, picture: Picture, silence: float) -> Picture:
        """Their cells read `silence` instead."""
        # A lidar's scan leaves a bin empty here and there.
        reach, widest = 1 + picture.wraps, math.ceil(_WIDEST_RAD / picture.cell_rad)
        small = _small_things(picture.nearest, widest, reach, picture.wraps)
        rows, cells = _hits_in(small, picture.nearest, picture.lens, picture.hits)
        points = picture.sighting.in_world(picture.hits[rows])
        radii_m = _SAME_PLACE_M + _SAME_PLACE_SHARE * np.linalg.norm(picture.hits[rows], axis=1)
        stayed = sum(
            (_has_neighbour(points, radii_m, earlier) for earlier in self._earlier), np.zeros(len(rows))
        )
        self._earlier.append(points)
        is_real = (stayed >= _STAYING_FRAMES) | self._grid.is_occupied(points)
        small.flat[cells[is_real]] = False
        self._shares.append(_share_in_the_air(small, picture))
        if not small.any():
            return picture
        hits = np.delete(picture.hits, rows[small.flat[cells]], axis=0)
        return replace(picture, nearest=np.where(small, np.float32(silence), picture.nearest), hits=hits)


def _share_in_the_air(specks: Mask, picture: Picture) -> float:
    """Specks and strays for each cell, in the directions that cannot graze the ground."""
    up, strays = picture.sighting.world_from_sensor[2], picture.strays
    cells = _is_in_the_air(picture.directions.reshape(-1, 3) @ up)
    found = np.count_nonzero(specks.ravel() & cells)
    found += np.count_nonzero(_is_in_the_air(strays @ up / np.linalg.norm(strays, axis=1)))
    return int(found) / max(int(cells.sum()), 1)


def _is_in_the_air(sines: Array) -> Mask:
    return (sines >= 0) | (sines <= -_GRAZING_SINE)


@kernel
def _small_things(nearest: Floats, widest: int, reach: int, wraps: bool) -> Mask:
    """The cells of each small, near surface. `widest` is in cells, and so is `reach`, of neighbours."""
    rows, columns = nearest.shape
    small, visited = np.zeros((rows, columns), np.bool_), np.zeros((rows, columns), np.bool_)
    region = np.empty((nearest.size, 2), np.int64)
    for top in range(rows):
        for start in range(columns):
            if visited[top, start] or not 0 < nearest[top, start] < DUST_RANGE_M:
                continue
            region[0, 0], region[0, 1], visited[top, start] = top, start, True
            size, done, bottom, left, right, is_large = 1, 0, top, start, start, False
            while done < size:
                row, column, done = region[done, 0], region[done, 1], done + 1
                own_m = nearest[row, column % columns]
                tolerance = tolerance_m(own_m)
                for v in range(max(row - reach, 0), min(row + reach + 1, rows)):
                    for u in range(column - reach, column + reach + 1):
                        wrapped = u if 0 <= u < columns else u % columns
                        if (u != wrapped and not wraps) or visited[v, wrapped]:
                            continue
                        if not abs(nearest[v, wrapped] - own_m) < tolerance:
                            continue
                        if nearest[v, wrapped] >= DUST_RANGE_M:
                            is_large = True
                            continue
                        region[size, 0], region[size, 1], visited[v, wrapped], size = v, u, True, size + 1
                        bottom, left, right = max(bottom, v), min(left, u), max(right, u)
            if not is_large and (size <= _MOST_CELLS or max(bottom - top, right - left) < widest):
                for n in range(size):
                    small[region[n, 0], region[n, 1] % columns] = True
    return small


@kernel
def _hits_in(cells: Mask, nearest: Floats, lens: Array, hits: Array) -> tuple[Index, Index]:
    """The hits that make the reading of those cells, and the flat index of each one's cell."""
    rows, places, count = np.empty(len(hits), np.int64), np.empty(len(hits), np.int64), 0
    for n in range(len(hits)):
        v, u, reading_m = project(lens, hits[n, 0], hits[n, 1], hits[n, 2])
        row, column = min(max(int(v), 0), len(cells) - 1), min(max(int(u), 0), cells.shape[1] - 1)
        if cells[row, column] and abs(reading_m - nearest[row, column]) < tolerance_m(reading_m):
            rows[count], places[count], count = n, row * cells.shape[1] + column, count + 1
    return rows[:count], places[:count]


@kernel
def _has_neighbour(points: Array, radii_m: Array, others: Array) -> Mask:
    found = np.zeros(len(points), np.bool_)
    for n in range(len(points)):
        for other in others:
            x, y, z = other[0] - points[n, 0], other[1] - points[n, 1], other[2] - points[n, 2]
            if x * x + y * y + z * z < radii_m[n] ** 2:
                found[n] = True
                break
    return found
