"""Dark things before a surface: that encloses their silence, or has answered from behind it before.

Nothing tells how far away such a thing is. So it is taken to begin at the first place on each ray where a
small ball fits into the silence of this frame and of earlier ones. Looks from the side then carve that down.
"""

import math
from collections import deque
from typing import NamedTuple

import numpy as np

from constraints.kernel import Array, kernel
from mapping.dark.lens import Triple, is_inside, point_at, seen_at
from mapping.grid import OCCUPIED, VOXEL_M, Cells, Index, Mask, OccupancyGrid
from mapping.sensing.evidence import Floats
from mapping.sensing.no_return import BALL_M, tolerance_m
from mapping.sensing.picture import Picture

_LEAST_RADIUS_RAD = math.radians(1.6)
"""A silence is deep this far from any return. Real sensors have smaller holes in every frame."""
_INSET_RAD = math.radians(3.5)
_KEPT_VIEWS = 16
_MOVED_M = 0.3
_TURNED_RAD = math.radians(12)
_LEAST_VIEWS = 2
"""So many earlier frames must have been silent at a place too."""
_LEAST_HIDDEN = 3
"""So many cells must hide what has answered before."""
_FARTHER = 1.05
"""A surface may fade out of range, once it is this much farther away than when it answered."""
_MOST_BEND = 0.15
_SMOOTH_SHARE = 0.6
_SEE_THROUGH = 1.25
"""On each side of an enclosed silence that share shows a surface, and none lies this much beyond most."""
_NEAREST_M = 1.0
_FARTHEST_M = 7.0
_BEFORE_SURFACE_M = 0.4
"""A silence that is nearer than this to a surface is a blank patch on it."""
_MOST_RAYS = 150
_DEPTH_M = 0.4
"""On each ray only so much is marked. What lies behind that is hidden by it, whatever it is."""


class _View(NamedTuple):
    picture: Picture
    surfaces: Array
    """Points well inside surfaces, in the world, and the reading of each."""


class Silhouettes:
    def __init__(self, grid: OccupancyGrid) -> None:
        self._grid = grid
        self._views: deque[_View] = deque(maxlen=_KEPT_VIEWS)

    def places(self, picture: Picture) -> Array:
        """The centres of those balls."""
        eye, rotation = picture.sighting.position, picture.sighting.world_from_sensor
        radius = max(round(_LEAST_RADIUS_RAD / picture.cell_rad), 1)
        inset = max(round(_INSET_RAD / picture.cell_rad), 2)
        places = self.in_front(picture, self._owed_m(picture, radius, inset))
        last = self._views[-1].picture.sighting if self._views else None
        if (
            last is None
            or math.dist(eye, last.position) > _MOVED_M
            or np.abs(rotation - last.world_from_sensor).max() > _TURNED_RAD
        ):
            solid = _surrounded(picture.nearest > 0, 1, picture.wraps)
            self._views.append(
                _View(picture, _surfaces(picture.nearest, picture.lens, eye, rotation, solid, inset))
            )
        return places

    def _owed_m(self, picture: Picture, radius: int, inset: int) -> Floats:
        """From how far away something must have answered in each cell of a deep silence, or else +inf."""
        eye, rotation = picture.sighting.position, picture.sighting.world_from_sensor
        silent = np.isnan(picture.nearest)
        silent[: picture.ragged_rows] = silent[len(silent) - picture.ragged_rows :] = False
        deep = _surrounded(silent, radius, picture.wraps)
        owed_m = np.full(deep.shape, np.inf, np.float32)
        for view in self._views:
            _note_hidden(owed_m, deep, picture.lens, eye, rotation, view.surfaces)
        if np.count_nonzero(owed_m < np.inf) < _LEAST_HIDDEN:
            owed_m[:] = np.inf
        _note_enclosed(owed_m, deep, picture.nearest, radius + inset, picture.wraps)
        return owed_m

    def in_front(self, picture: Picture, owed_m: Floats) -> Array:
        """The first places on the rays of those cells that are owed a reading."""
        grid, eye, rotation = self._grid, picture.sighting.position, picture.sighting.world_from_sensor
        cells = np.argwhere(owed_m < np.inf)
        cells = cells[:: len(cells) // _MOST_RAYS + 1].copy()
        balls, rays = _along_rays(
            picture.nearest, picture.lens, eye, rotation, cells, owed_m, grid.cells, grid.origin
        )
        possible = self._are_possible(balls)
        balls, rays = balls[possible], rays[possible]
        places_on_ray = np.arange(len(rays)) - np.searchsorted(rays, rays)
        return np.asarray(balls[places_on_ray * BALL_M < _DEPTH_M])

    def _are_possible(self, balls: Array) -> Mask:
        """Earlier frames were silent there too, and none has seen past."""
        open_rows, silent_views = np.arange(len(balls)), np.zeros(len(balls))
        for view in self._views:
            picture, seen = view.picture, view.picture.sighting
            verdicts = _verdicts(
                picture.nearest, picture.lens, seen.position, seen.world_from_sensor, balls[open_rows]
            )
            silent_views[open_rows] = np.where(verdicts < 0, 0, silent_views[open_rows] + verdicts)
            if not len(open_rows := open_rows[verdicts >= 0]):
                break
        return silent_views >= _LEAST_VIEWS


@kernel
def _surrounded(cells: Mask, radius: int, wraps: bool) -> Mask:
    """Those that have only others of their kind within `radius` cells."""
    rows, columns = cells.shape
    across, inner = np.zeros((rows, columns), np.bool_), np.zeros((rows, columns), np.bool_)
    for row in range(rows):
        run = 0
        for column in range(columns + 2 * radius * wraps):
            run = run + 1 if cells[row, column if column < columns else column - columns] else 0
            if run > 2 * radius:
                across[row, (column - radius) % columns] = True
    for column in range(columns):
        run = 0
        for row in range(rows):
            run = run + 1 if across[row, column] else 0
            if run > 2 * radius:
                inner[row - radius, column] = True
    return inner


@kernel
def _surfaces(nearest: Floats, lens: Array, eye: Array, r: Array, solid: Mask, inset: int) -> Array:
    """Returns `inset` cells inside a flat surface, so that no error of the pose moves them off it."""
    (rows, columns), points, count = nearest.shape, np.empty((nearest.size, 4)), 0
    for row in range(inset, rows - inset, inset // 2):
        for column in range(inset + row % 2, columns - inset, 2):
            reading_m = nearest[row, column]
            if not (solid[row, column] and reading_m > _NEAREST_M):
                continue
            # A plane's inverse depth is linear across the picture.
            across = reading_m / nearest[row, column - inset] + reading_m / nearest[row, column + inset] - 2
            along = reading_m / nearest[row - inset, column] + reading_m / nearest[row + inset, column] - 2
            if abs(across) + abs(along) < _MOST_BEND:
                points[count, 0], points[count, 1], points[count, 2] = point_at(
                    lens, eye, r, row, column, reading_m
                )
                points[count, 3], count = reading_m, count + 1
    return points[:count].copy()


@kernel
def _note_hidden(owed_m: Floats, deep: Mask, lens: Array, eye: Array, r: Array, surfaces: Array) -> None:
    """Where those points now lie in a silence, though they are near enough to answer as they did."""
    for x, y, z, then_m in surfaces:
        v, u, now_m = seen_at(lens, eye, r, (x, y, z))
        if is_inside(owed_m, v, u) and deep[int(v), int(u)] and now_m < max(_FARTHER * then_m, _FARTHEST_M):
            owed_m[int(v), int(u)] = min(owed_m[int(v), int(u)], now_m)


@kernel
def _note_enclosed(owed_m: Floats, deep: Mask, nearest: Floats, reach: int, wraps: bool) -> None:
    """Where a silence has a broad surface all round it, `reach` cells from its depths.

    Through a doorway the ground shows, farther away than the wall. That is no such silence.
    """
    rows, columns = deep.shape
    regions, queue = np.zeros((rows, columns), np.int64), np.empty((deep.size, 2), np.int64)
    ring, number = np.empty(4 * deep.size, np.float32), 0
    for top in range(rows):
        for start in range(columns):
            if not deep[top, start] or regions[top, start]:
                continue
            number, size, done = number + 1, 1, 0
            queue[0, 0], queue[0, 1], regions[top, start] = top, start, number
            answered, outside, sides = 0, 0, np.zeros((4, 2))
            while done < size:
                row, column, done = queue[done, 0], queue[done, 1], done + 1
                for side, (down, right) in enumerate(((0, 1), (0, -1), (1, 0), (-1, 0))):
                    v, u = row + down, (column + right) % columns
                    if deep[v, u]:
                        if not regions[v, u]:
                            queue[size, 0], queue[size, 1], regions[v, u], size = v, u, number, size + 1
                        continue
                    v, u = row + reach * down, column + reach * right
                    if not (0 <= v < rows and (wraps or 0 <= u < columns)):
                        outside += 1
                        continue
                    outer_m, inner_m = nearest[v, u % columns], nearest[v - down, (u - right) % columns]
                    if outer_m > 0 and abs(inner_m - outer_m) < 2 * tolerance_m(outer_m):
                        ring[answered], answered = outer_m, answered + 1
                        sides[side, 0] += 1
                    elif not deep[v, u % columns]:
                        sides[side, 1] += 1
            if outside or np.any(sides[:, 0] <= _SMOOTH_SHARE * (sides[:, 0] + sides[:, 1])):
                continue
            farthest_m = ring[:answered].max()
            if np.sum(_SEE_THROUGH * ring[:answered] > farthest_m) > answered / 2:
                for row, column in queue[:size]:
                    owed_m[row, column] = min(owed_m[row, column], farthest_m / _SEE_THROUGH)


@kernel
def _verdict(nearest: Floats, lens: Array, eye: Array, r: Array, ball: Triple) -> int:
    """1 if the frame is silent all over the ball, −1 if a ray has returned from beyond it, and else 0."""
    v, u, reading_m = seen_at(lens, eye, r, ball)
    rows, columns = nearest.shape
    if not (0 <= v < rows and 0 <= u < columns and reading_m > BALL_M):
        return 0
    # The square that lies inside the ball's outline.
    half = 0.7 * BALL_M / reading_m * (lens[0] if lens[0] else columns / math.tau)
    verdict = 1
    for row in range(max(int(v - half), 0), min(int(v + half) + 1, rows)):
        for column in range(math.floor(u - half), int(u + half) + 1):
            if lens[0] == 0 or 0 <= column < columns:
                if nearest[row, column % columns] > reading_m + _BEFORE_SURFACE_M:
                    return -1
                if not np.isnan(nearest[row, column % columns]):
                    verdict = 0
    return verdict


@kernel
def _verdicts(nearest: Floats, lens: Array, eye: Array, r: Array, balls: Array) -> Index:
    verdicts = np.empty(len(balls), np.int64)
    for n in range(len(balls)):
        verdicts[n] = _verdict(nearest, lens, eye, r, (balls[n, 0], balls[n, 1], balls[n, 2]))
    return verdicts


@kernel
def _count_at(cells: Cells, origin: Index, x: float, y: float, z: float) -> int:
    i, j, k = round(x / VOXEL_M) - origin[0], round(y / VOXEL_M) - origin[1], round(z / VOXEL_M) - origin[2]
    inside = 0 <= i < cells.shape[0] and 0 <= j < cells.shape[1] and 0 <= k < cells.shape[2]
    return int(cells[i, j, k]) if inside else 0


@kernel
def _along_rays(
    nearest: Floats,
    lens: Array,
    eye: Array,
    r: Array,
    rays: Index,
    owed_m: Floats,
    cells: Cells,
    origin: Index,
) -> tuple[Array, Index]:
    """The balls that fit on those rays, before the surface that each hides or any other; and their rays."""
    balls, count = np.empty((len(rays) * int(_FARTHEST_M / BALL_M + 1), 3)), 0
    on_ray = np.empty(len(balls), np.int64)
    for ray, (row, column) in enumerate(rays):
        first, reading_m = count, _NEAREST_M
        while reading_m < min(owed_m[row, column] - _BEFORE_SURFACE_M, _FARTHEST_M):
            ball = point_at(lens, eye, r, row, column, reading_m)
            if _count_at(cells, origin, ball[0], ball[1], ball[2]) >= OCCUPIED:
                count = max(first, count - round(_BEFORE_SURFACE_M / BALL_M))
                break
            if _verdict(nearest, lens, eye, r, ball) > 0:
                balls[count, 0], balls[count, 1], balls[count, 2] = ball
                on_ray[count], count = ray, count + 1
            reading_m += BALL_M
    return balls[:count], on_ray[:count]
