"""Counts a miss for each voxel that a frame sees past. Lengths are in voxels."""

import math

import numpy as np

from constraints.kernel import Array, kernel
from mapping.grid import PINNED, SUSPECT, UNKNOWN, Cells, Index, Mask
from mapping.sensing.evidence import (
    FREE,
    HALF_DEPTH_VOXELS,
    HALF_WIDTH_VOXELS,
    MISS_DISTANT,
    Floats,
    count_miss,
    miss_weight,
)
from mapping.sensing.octets import ALL_FREE


@kernel
def clear_view(
    cells: Cells,
    changed: Index,
    origin: Index,
    eye: Array,
    r: Array,
    clear_to: Floats,
    measured: Mask,
    lens: Array,
    reach: float,
    sure: float,
) -> None:
    """Project each voxel in view into the image, and count a miss where the image sees past it.

    Beyond `sure`, the thinnest obstacle may lie between two rays.
    """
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
                if octets[i, j, k >> 3] & ALL_FREE == ALL_FREE:
                    k |= 7
                    continue
                value, dz = cells[i, j, k], k - ez
                x = x0 + r20 * dz
                if value < 0 or value == PINNED or x < 0.5:
                    continue
                inverse = 1.0 / x
                u, v = cx - fx * (y0 + r21 * dz) * inverse, cy - fy * (z0 + r22 * dz) * inverse
                row, column = min(int(v), rows - 1), min(int(u), columns - 1)
                if not x < clear_to[row, column]:
                    continue
                if value == UNKNOWN:
                    cells[i, j, k] = FREE
                elif value == SUSPECT or wholly_in_view(
                    clear_to, u, v, HALF_WIDTH_VOXELS * fx * inverse, x - HALF_DEPTH_VOXELS
                ):
                    weight = miss_weight(value, measured[row, column] and x < sure, fx * inverse > 2)
                    count_miss(cells, changed, origin, i, j, k, weight)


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
def wholly_in_view(clear_to: Floats, u: float, v: float, radius: float, near_side: float) -> bool:
    """An obstacle may only be cleared if no part of its voxel is hidden or out of the picture."""
    if u < radius or v < radius or u + radius >= clear_to.shape[1] or v + radius >= clear_to.shape[0]:
        return False
    for row in range(int(v - radius), int(v + radius) + 1):
        for column in range(int(u - radius), int(u + radius) + 1):
            if not clear_to[row, column] > max(near_side, 0.0):
                return False
    return True


@kernel
def clear_rays(cells: Cells, changed: Index, origin: Index, eye: Array, rays: Array, column: int) -> None:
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
                    count_miss(cells, changed, origin, i, j, k, MISS_DISTANT)
