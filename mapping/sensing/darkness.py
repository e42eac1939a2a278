"""Finds things that return nothing, by the silence where something must answer.

Two things say that it must: the level ground on both sides of a silence, and a surface that an earlier
frame has shown behind it. The dark thing may then be anywhere that a small ball fits into the silence of
every recent frame. Those places are mapped as obstacles, until a ray returns from beyond them.
"""

import math
from collections import deque
from typing import NamedTuple

import numpy as np

from constraints.kernel import Array, kernel
from mapping.grid import OCCUPIED, VOXEL_M, Cells, Index, Mask, OccupancyGrid
from mapping.sensing.evidence import Floats, mark_hits
from mapping.sensing.no_return import BALL_M, enclosures
from mapping.sensing.picture import Picture, project, ray_of

_LEAST_RADIUS_RAD = math.radians(1.6)
"""Real sensors have smaller holes in every frame."""
_KEPT_VIEWS = 10
_MOVED_M = 0.3
_TURNED_RAD = math.radians(12)
_LEAST_VIEWS = 2
"""So many earlier frames must have been silent at a place too."""
_NEAREST_M = 1.0
_FARTHEST_M = 7.0
_BEFORE_SURFACE_M = 0.4
"""A silence that is nearer than this to a surface is a blank patch on it."""
_MOST_RAYS = 150
_BEHIND_FOOT_M = 0.7
_WIDEST_M = 4.0
_LEAST_HEIGHT_M = 0.5
_HIGHEST_M = 4.0
_BALL = VOXEL_M * np.array([[0, 0, 0], *np.eye(3), *-np.eye(3)])

Triple = tuple[float, float, float]


class _View(NamedTuple):
    picture: Picture
    surfaces: Array
    """Points well inside surfaces, in the world, and the range of each."""


class Darkness:
    def __init__(self, grid: OccupancyGrid) -> None:
        self._grid = grid
        self._views: deque[_View] = deque(maxlen=_KEPT_VIEWS)
        self.found: Array | None = None
        """The place of the newest dark thing."""

    def forget(self) -> None:
        self._views.clear()

    def look(self, picture: Picture) -> None:
        """Call it after the frame is fused."""
        if self._views and self._views[0].picture.nearest.shape != picture.nearest.shape:
            self.forget()
        grid, sighting = self._grid, picture.sighting
        eye, rotation = sighting.position, sighting.world_from_sensor
        radius = max(round(_LEAST_RADIUS_RAD / picture.cell_rad), 1)
        if len(self._views) >= _LEAST_VIEWS:
            deep = _surrounded(np.isnan(picture.nearest), radius, picture.wraps)
            frame = picture.nearest, picture.lens, eye, rotation
            balls = np.concatenate(
                [
                    self._before_surfaces(picture, deep),
                    _standing(*frame, deep, radius, grid.cells, grid.origin),
                ]
            )
            self._mark(balls, picture)
        last = self._views[-1].picture.sighting if self._views else None
        if (
            last is None
            or math.dist(eye, last.position) > _MOVED_M
            or np.abs(rotation - last.world_from_sensor).max() > _TURNED_RAD
        ):
            solid = _surrounded(picture.nearest > 0, 1, picture.wraps)
            self._views.append(
                _View(picture, _surfaces(picture.nearest, picture.lens, eye, rotation, solid, radius))
            )

    def _before_surfaces(self, picture: Picture, deep: Mask) -> Array:
        eye, rotation = picture.sighting.position, picture.sighting.world_from_sensor
        owed_m = np.full(deep.shape, np.inf, np.float32)
        for view in self._views:
            _note_hidden(owed_m, deep, picture.lens, eye, rotation, view.surfaces)
        if not (is_owed := owed_m < np.inf).any():
            return np.empty((0, 3))
        # One hidden point shows that all of an enclosed silence lies before its rim.
        regions, rims_m = enclosures(picture.nearest, picture.wraps)
        for region in np.unique(regions[is_owed & (regions >= 0)]).tolist():
            owed_m[deep & (regions == region) & ~is_owed] = rims_m[region]
        cells = np.argwhere(owed_m < np.inf)
        cells = cells[:: len(cells) // _MOST_RAYS + 1]
        grid = self._grid
        return _along_rays(
            picture.nearest, picture.lens, eye, rotation, cells, owed_m, grid.cells, grid.origin
        )

    def _mark(self, balls: Array, picture: Picture) -> None:
        silent_views = np.zeros(len(balls))
        for view in self._views:
            if not len(balls):
                return
            seen = view.picture.sighting
            verdicts = _verdicts(
                view.picture.nearest, view.picture.lens, seen.position, seen.world_from_sensor, balls
            )
            balls, silent_views = balls[verdicts >= 0], (silent_views + verdicts)[verdicts >= 0]
        if not len(balls := balls[silent_views >= _LEAST_VIEWS]):
            return
        grid, eye = self._grid, picture.sighting.position
        self.found = balls[np.linalg.norm(balls - eye, axis=1).argmin()]
        points = (balls[:, None] + _BALL).reshape(-1, 3)
        for _ in range(2):  # As repeated hits, which no silence clears.
            mark_hits(
                grid.cells, grid.changed, grid.origin, grid.seen_s, picture.sighting.frame.time_s,
                -grid.origin.astype(np.float64), np.eye(3), points, 0, math.inf, True,
            )  # fmt: skip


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
def _point(lens: Array, eye: Array, r: Array, row: int, column: int, reading_m: float) -> Triple:
    x, y, z = ray_of(lens, row, column)
    return (
        eye[0] + reading_m * (r[0, 0] * x + r[0, 1] * y + r[0, 2] * z),
        eye[1] + reading_m * (r[1, 0] * x + r[1, 1] * y + r[1, 2] * z),
        eye[2] + reading_m * (r[2, 0] * x + r[2, 1] * y + r[2, 2] * z),
    )


@kernel
def _seen_at(lens: Array, eye: Array, r: Array, point: Triple) -> Triple:
    """As `project`, for a point in the world."""
    x, y, z = point[0] - eye[0], point[1] - eye[1], point[2] - eye[2]
    return project(
        lens,
        r[0, 0] * x + r[1, 0] * y + r[2, 0] * z,
        r[0, 1] * x + r[1, 1] * y + r[2, 1] * z,
        r[0, 2] * x + r[1, 2] * y + r[2, 2] * z,
    )


@kernel
def _surfaces(nearest: Floats, lens: Array, eye: Array, r: Array, solid: Mask, stride: int) -> Array:
    points, count = np.empty((nearest.size, 4)), 0
    for row in range(0, nearest.shape[0], stride):
        for column in range(row % 2, nearest.shape[1], 2):
            if solid[row, column]:
                points[count, 0], points[count, 1], points[count, 2] = _point(
                    lens, eye, r, row, column, nearest[row, column]
                )
                points[count, 3], count = nearest[row, column], count + 1
    return points[:count].copy()


@kernel
def _note_hidden(owed_m: Floats, deep: Mask, lens: Array, eye: Array, r: Array, surfaces: Array) -> None:
    """Where those points now lie in a silence, though they are near enough to answer as they did."""
    for x, y, z, then_m in surfaces:
        v, u, now_m = _seen_at(lens, eye, r, (x, y, z))
        in_view = 0 <= v < deep.shape[0] and 0 <= u < deep.shape[1]
        if in_view and deep[int(v), int(u)] and now_m < max(then_m, _FARTHEST_M):
            owed_m[int(v), int(u)] = min(owed_m[int(v), int(u)], now_m)


@kernel
def _verdict(nearest: Floats, lens: Array, eye: Array, r: Array, ball: Triple) -> int:
    """1 if the frame is silent all over the ball, −1 if a ray has returned from beyond it, and else 0."""
    v, u, reading_m = _seen_at(lens, eye, r, ball)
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
) -> Array:
    """The balls that fit on each of those rays, before the surface that it hides or any other."""
    balls, count = np.empty((len(rays) * int(_FARTHEST_M / BALL_M + 1), 3)), 0
    for row, column in rays:
        first, reading_m = count, _NEAREST_M
        while reading_m < min(owed_m[row, column] - _BEFORE_SURFACE_M, _FARTHEST_M):
            ball = _point(lens, eye, r, row, column, reading_m)
            if _count_at(cells, origin, ball[0], ball[1], ball[2]) >= OCCUPIED:
                count = max(first, count - round(_BEFORE_SURFACE_M / BALL_M))
                break
            if _verdict(nearest, lens, eye, r, ball) > 0:
                balls[count, 0], balls[count, 1], balls[count, 2] = ball
                count += 1
            reading_m += BALL_M
    return balls[:count]


@kernel
def _standing(
    nearest: Floats, lens: Array, eye: Array, r: Array, deep: Mask, radius: int, cells: Cells, origin: Index
) -> Array:
    """A stack of balls on each return at which level ground ends in a silence, and goes on at both sides."""
    (rows, columns), balls = nearest.shape, [(0.0, 0.0, 0.0)][:0]
    down = 1 if (r[2, 2] > 0) == (lens[0] > 0) else -1
    for row in range(rows):
        for column in range(columns):
            if not deep[row, column]:
                continue
            under = row + down * (radius + 1)
            if not (0 <= under < rows and _NEAREST_M < nearest[under, column] < _FARTHEST_M):
                continue
            x, y, z = _point(lens, eye, r, under, column, nearest[under, column])
            run_m = math.hypot(x - eye[0], y - eye[1])
            east, north = (x - eye[0]) / run_m, (y - eye[1]) / run_m
            if z > eye[2] or not _is_notch(cells, origin, (x, y, z), east, north):
                continue
            first, height_m = len(balls), 2 * BALL_M
            while height_m < _HIGHEST_M:
                ball = x + BALL_M * east, y + BALL_M * north, z + height_m
                if _verdict(nearest, lens, eye, r, ball) > 0:
                    balls.append(ball)
                elif height_m > 3 * BALL_M:
                    break
                height_m += BALL_M
            if height_m < _LEAST_HEIGHT_M:
                del balls[first:]
    found = np.empty((len(balls), 3))
    for n, ball in enumerate(balls):
        found[n, 0], found[n, 1], found[n, 2] = ball
    return found


@kernel
def _is_notch(cells: Cells, origin: Index, foot: Triple, east: float, north: float) -> bool:
    """Whether the map has ground at the height of `foot`, some way behind it, on both sides."""
    z = foot[2]
    for side in (-1, 1):
        for step in range(1, int(_WIDEST_M / VOXEL_M) + 1):
            x = foot[0] + _BEHIND_FOOT_M * east - side * step * VOXEL_M * north
            y = foot[1] + _BEHIND_FOOT_M * north + side * step * VOXEL_M * east
            ground = max(_count_at(cells, origin, x, y, z), _count_at(cells, origin, x, y, z - VOXEL_M))
            if ground >= OCCUPIED and _count_at(cells, origin, x, y, z + 3 * VOXEL_M) < 0:
                break
        else:
            return False
    return True
