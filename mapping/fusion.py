"""Fuse depth images and point clouds into the grid. Within a frame, a hit beats any number of misses."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from constraints.kernel import Array, kernel
from mapping.frames import DepthImage, Frame
from mapping.grid import OCCUPIED, PINNED, SUSPECT, UNKNOWN, VOXEL_M, Cells, Index, OccupancyGrid

Floats = NDArray[np.float32]

_HIT = 8
_MOST_OCCUPIED = 16
"""A hit adds the first of these to a voxel's count of evidence, up to the second."""
_MISS_RESOLVED = 4
_MISS_DISTANT = 1
"""A thin obstacle can slip between distant rays, so a distant miss counts for little."""
_FREE = -1
_ALL_FREE = np.uint64(0x8080808080808080)
"""The sign bits of eight voxels. Most of the view is free already, and is skipped eight at a time."""
_WIDEST_IMAGE = 160
_HALF_WIDTH_VOXELS = 0.7
_HALF_DEPTH_VOXELS = 0.9
"""How far a voxel, turned any way, reaches from its centre: across the view and toward the eye."""


@dataclass(frozen=True, slots=True)
class Sighting:
    """A frame, and where the sensor and the body were at its time stamp."""

    frame: Frame
    position: Array
    world_from_sensor: Array
    body_position: Array


def fuse(
    grid: OccupancyGrid, sighting: Sighting, range_m: float, body_m: float, column_m: float = 0.0
) -> None:
    """Returns within `body_m` of the body's centre are the vehicle itself: they neither hit nor clear."""
    frame, rotation = sighting.frame, sighting.world_from_sensor
    eye = sighting.position / VOXEL_M - grid.origin
    body = rotation.T @ (sighting.body_position - sighting.position)
    if isinstance(frame, DepthImage):
        pool = -(-frame.depth_m.shape[1] // _WIDEST_IMAGE)
        lens = np.array([frame.pinhole.fx, frame.pinhole.fy, frame.pinhole.cx, frame.pinhole.cy])
        depth = np.require(frame.depth_m, np.float32, ["C", "W"])
        clear_to, points = _pool(depth, lens, pool, range_m, body, body_m)
        pooled_lens = np.append(lens[:2] / pool, (lens[2:] + 0.5) / pool)
        _clear_view(
            grid.cells, grid.changed, grid.origin, eye, rotation, clear_to, pooled_lens, range_m / VOXEL_M
        )
        _mark_hits(grid.cells, grid.changed, grid.origin, eye, rotation, points, 0)
        return
    points = frame.points_m[np.isfinite(frame.points_m).all(axis=1)].astype(np.float64)
    distance = np.linalg.norm(points, axis=1)
    outside = (np.linalg.norm(points - body, axis=1) > body_m) & (distance > 0)
    column = round(column_m / VOXEL_M)
    ends = points[outside] * np.minimum(1.0, range_m / distance[outside, None])
    _clear_rays(grid.cells, grid.changed, grid.origin, eye, ends @ rotation.T / VOXEL_M, column)
    _mark_hits(
        grid.cells, grid.changed, grid.origin, eye, rotation, points[outside & (distance <= range_m)], column
    )


@kernel
def _pool(
    depth: Floats, lens: Array, pool: int, range_m: float, body: Array, body_m: float
) -> tuple[Floats, Array]:
    """For each block of pixels: how far all of it is clear, in voxels, and its nearest return."""
    rows, columns = depth.shape[0] // pool, depth.shape[1] // pool
    clear_to = np.zeros((rows, columns), np.float32)
    points = np.empty((rows * columns, 3))
    count = 0
    near_body = body_m + math.sqrt(body[0] ** 2 + body[1] ** 2 + body[2] ** 2)
    for row in range(rows):
        for column in range(columns):
            nearest, at_row, at_column, all_read = np.inf, 0, 0, True
            for v in range(row * pool, (row + 1) * pool):
                for u in range(column * pool, (column + 1) * pool):
                    x = depth[v, u]
                    if not x > 0 or (x < near_body and _distance_squared(x, u, v, lens, body) <= body_m**2):
                        all_read = False
                    elif x < nearest:
                        nearest, at_row, at_column = x, v, u
            if all_read:
                clear_to[row, column] = nearest / VOXEL_M
            if nearest <= range_m:
                points[count, 0] = nearest
                points[count, 1] = (lens[2] - at_column) / lens[0] * nearest
                points[count, 2] = (lens[3] - at_row) / lens[1] * nearest
                count += 1
    return clear_to, points[:count]


@kernel
def _distance_squared(x: float, u: int, v: int, lens: Array, point: Array) -> float:
    y, z = (lens[2] - u) / lens[0] * x, (lens[3] - v) / lens[1] * x
    return float((x - point[0]) ** 2 + (y - point[1]) ** 2 + (z - point[2]) ** 2)


@kernel
def _clear_view(
    cells: Cells,
    changed: Index,
    origin: Index,
    eye: Array,
    r: Array,
    clear_to: Floats,
    lens: Array,
    reach: float,
) -> None:
    """Project each voxel in view into the image, and count a miss where the image sees past it."""
    rows, columns = clear_to.shape
    fx, fy, cx, cy = lens[0], lens[1], lens[2], lens[3]
    sides = np.empty((4, 3))  # Inward normals of the view's four sides, in the world frame.
    for axis in range(3):
        sides[0, axis] = cx * r[axis, 0] - fx * r[axis, 1]
        sides[1, axis] = (columns - cx) * r[axis, 0] + fx * r[axis, 1]
        sides[2, axis] = cy * r[axis, 0] - fy * r[axis, 2]
        sides[3, axis] = (rows - cy) * r[axis, 0] + fy * r[axis, 2]
    for side in range(4):  # From here on: the height of that side above (dx, dy), and which way it faces.
        slope = sides[side, 2] if abs(sides[side, 2]) > 1e-9 else 1e-9
        sides[side, 0], sides[side, 1], sides[side, 2] = (
            -sides[side, 0] / slope,
            -sides[side, 1] / slope,
            slope,
        )
    lowest = _lowest_sight(r, clear_to, lens, reach)
    octets = cells.view(np.uint64)
    ex, ey, ez, r20, r21, r22 = eye[0], eye[1], eye[2], r[2, 0], r[2, 1], r[2, 2]
    for i in range(max(0, int(ex - reach)), min(cells.shape[0], int(ex + reach) + 1)):
        for j in range(max(0, int(ey - reach)), min(cells.shape[1], int(ey + reach) + 1)):
            dx, dy = i - ex, j - ey
            low, high = max(lowest, -ez), cells.shape[2] - 1 - ez
            for side in range(4):
                bound = sides[side, 0] * dx + sides[side, 1] * dy
                low, high = (max(low, bound), high) if sides[side, 2] > 0 else (low, min(high, bound))
            if low > high or dx * dx + dy * dy >= reach * reach:
                continue
            half_height = math.sqrt(reach * reach - dx * dx - dy * dy)
            k, last = math.ceil(ez + max(low, -half_height)) - 1, math.floor(ez + min(high, half_height))
            x0, y0, z0 = r[0, 0] * dx + r[1, 0] * dy, r[0, 1] * dx + r[1, 1] * dy, r[0, 2] * dx + r[1, 2] * dy
            while k < last:
                k += 1
                if octets[i, j, k >> 3] & _ALL_FREE == _ALL_FREE:
                    k |= 7
                    continue
                value, dz = cells[i, j, k], k - ez
                x = x0 + r20 * dz
                if value < 0 or value == PINNED or x < 0.5:
                    continue
                inverse = 1.0 / x
                u, v = cx - fx * (y0 + r21 * dz) * inverse, cy - fy * (z0 + r22 * dz) * inverse
                if not x < clear_to[min(int(v), rows - 1), min(int(u), columns - 1)]:
                    continue
                if value == UNKNOWN:
                    cells[i, j, k] = _FREE
                elif value == SUSPECT or _wholly_in_view(
                    clear_to, u, v, _HALF_WIDTH_VOXELS * fx * inverse, x - _HALF_DEPTH_VOXELS
                ):
                    _miss(
                        cells, changed, origin, i, j, k, _MISS_RESOLVED if fx * inverse > 2 else _MISS_DISTANT
                    )


@kernel
def _lowest_sight(r: Array, clear_to: Floats, lens: Array, reach: float) -> float:
    """How far below the eye any ray ends. Half of the view is often underground, and need not be visited."""
    lowest = 0.0
    for row in range(clear_to.shape[0]):
        level = r[2, 0] + r[2, 2] * (lens[3] - row - 0.5) / lens[1]
        for column in range(clear_to.shape[1]):
            slope = level + r[2, 1] * (lens[2] - column - 0.5) * (1 / lens[0])
            lowest = min(lowest, slope * min(clear_to[row, column], reach))
    return lowest - 1.0


@kernel
def _wholly_in_view(clear_to: Floats, u: float, v: float, radius: float, near_side: float) -> bool:
    """An obstacle may only be cleared if no part of its voxel is hidden or out of the picture."""
    if u < radius or v < radius or u + radius >= clear_to.shape[1] or v + radius >= clear_to.shape[0]:
        return False
    for row in range(int(v - radius), int(v + radius) + 1):
        for column in range(int(u - radius), int(u + radius) + 1):
            if not clear_to[row, column] > max(near_side, 0.0):
                return False
    return True


@kernel
def _clear_rays(cells: Cells, changed: Index, origin: Index, eye: Array, rays: Array, column: int) -> None:
    """Count one miss for each voxel that a ray crosses, however many rays cross it."""
    crossed = np.zeros(cells.shape, np.bool_)
    for ray in range(len(rays)):
        length = math.sqrt(rays[ray, 0] ** 2 + rays[ray, 1] ** 2 + rays[ray, 2] ** 2)
        for step in range(int(2 * length) - 1):
            share = 0.5 * step / length
            i, j = round(eye[0] + share * rays[ray, 0]), round(eye[1] + share * rays[ray, 1])
            middle = round(eye[2] + share * rays[ray, 2])
            if not (0 <= i < cells.shape[0] and 0 <= j < cells.shape[1]):
                break
            for k in range(max(0, middle - column), min(cells.shape[2], middle + column + 1)):
                if 0 <= cells[i, j, k] < PINNED and not crossed[i, j, k]:
                    crossed[i, j, k] = True
                    _miss(cells, changed, origin, i, j, k, _MISS_DISTANT)


@kernel
def _miss(cells: Cells, changed: Index, origin: Index, i: int, j: int, k: int, weight: int) -> None:
    value = cells[i, j, k]
    if value - weight >= OCCUPIED:
        cells[i, j, k] = value - weight
        return
    cells[i, j, k] = _FREE
    if value >= SUSPECT:
        _touch(changed, origin, i, j, k)


@kernel
def _mark_hits(
    cells: Cells, changed: Index, origin: Index, eye: Array, r: Array, points: Array, column: int
) -> None:
    """One return is enough to make a voxel occupied, however often it was seen free."""
    for n in range(len(points)):
        x, y, z = points[n, 0] / VOXEL_M, points[n, 1] / VOXEL_M, points[n, 2] / VOXEL_M
        i = math.floor(eye[0] + r[0, 0] * x + r[0, 1] * y + r[0, 2] * z + 0.5)
        j = math.floor(eye[1] + r[1, 0] * x + r[1, 1] * y + r[1, 2] * z + 0.5)
        middle = math.floor(eye[2] + r[2, 0] * x + r[2, 1] * y + r[2, 2] * z + 0.5)
        if not (0 <= i < cells.shape[0] and 0 <= j < cells.shape[1]):
            continue
        for k in range(max(0, middle - column), min(cells.shape[2], middle + column + 1)):
            value = cells[i, j, k]
            if value < SUSPECT:
                _touch(changed, origin, i, j, k)
            if value != PINNED:
                cells[i, j, k] = min(max(value, 0) + _HIT, _MOST_OCCUPIED)


@kernel
def _touch(changed: Index, origin: Index, i: int, j: int, k: int) -> None:
    for axis, index in enumerate((i, j, k)):
        changed[0, axis] = min(changed[0, axis], origin[axis] + index)
        changed[1, axis] = max(changed[1, axis], origin[axis] + index)
