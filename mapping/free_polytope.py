"""Grow a convex polytope that holds no occupied or unseen voxel round a chain of seed points."""

import itertools
import math

import numpy as np

from constraints.kernel import Array, kernel
from constraints.polytope import Polytope
from mapping.grid import OCCUPIED, UNKNOWN, VOXEL_M, Cells, Index, OccupancyGrid, voxel_of
from mapping.margin import Margin

_ROOM_M = 0.7
"""Space sought round the seeds, beyond the margin."""
_COMFORT_M = 0.15
"""Clearance beyond the margin that is not given up to reach farther along the route."""
_FLATNESS_M = 0.01
"""Each face moves in by this much, so that one face serves a nearly flat wall."""
_MOST_FACES = 96
_SPARE_NORMALS = np.array(
    [np.divide(n, math.hypot(*n)) for n in itertools.product((-1, 0, 1), repeat=3) if any(n)]
)
"""A ragged map can use up the faces that are fitted to it. Faces with these normals cut off the rest."""
_ESSENTIAL_SHARE = 0.5
"""The stopping path is kept whole as long as it has this share of the margin."""
_NARROW_M = 0.04
_HULL_LOSS_M = 0.03
"""Within the first of the margin, a run of seeds may come nearer than any one seed by the second."""
_GAP_ITERATIONS = 40
_GAP_TOLERANCE_M = 1e-3


def free_polytope(
    grid: OccupancyGrid,
    seeds: Array,
    essential: int,
    margin: Margin,
    unseen_blocked: bool = True,
    ignore_below_m: float = -math.inf,
    time_s: float = 0.0,
) -> Polytope:
    """The space that the body's centre may use.

    `seeds` starts at the vehicle. The first `essential` of them are its stopping path, and are given
    up only for an obstacle that lies across it. The rest are kept as far as convexity allows.
    Voxels below `ignore_below_m` are the ground of a take-off or a landing.
    Obstacles grow with their age at `time_s`.
    """
    reach = margin.route_m + _ROOM_M
    most_growth = round(float(margin.stale_m(math.inf)) / VOXEL_M)
    low = np.maximum(voxel_of(seeds.min(axis=0) - reach) - most_growth, grid.origin + 1)
    high = np.minimum(voxel_of(seeds.max(axis=0) + reach) + most_growth, grid.origin + grid.cells.shape - 2)
    lower, upper = (low + most_growth) * VOXEL_M, (high - most_growth) * VOXEL_M
    if ignore_below_m > lower[2]:
        low[2], lower[2] = math.ceil(ignore_below_m / VOXEL_M), -math.inf
    points = _surface_voxels(grid.cells, grid.origin, low, high, UNKNOWN if unseen_blocked else OCCUPIED)
    radii = margin.stale_m(grid.ages_s(points, time_s)) if most_growth else np.zeros(len(points))
    normals, offsets = separate(points, radii, seeds, essential, margin.route_m, margin.vertical_scale)
    faces = Polytope(normals, offsets).intersect(Polytope.box(lower, upper))
    half_voxel = 0.5 * VOXEL_M * np.abs(faces.normals).sum(axis=1)
    return Polytope(
        faces.normals, faces.offsets - half_voxel - margin.body_m - margin.gust_allowance(faces.normals)
    )


@kernel
def _surface_voxels(cells: Cells, origin: Index, low: Index, high: Index, blocked: int) -> Array:
    """Centres of the blocked voxels in [low, high] that touch an open one, or the box's underside."""
    points = np.empty((max(0, (high[0] - low[0] + 1) * (high[1] - low[1] + 1) * (high[2] - low[2] + 1)), 3))
    count = 0
    bottom = low[2] - origin[2]
    for i in range(low[0] - origin[0], high[0] - origin[0] + 1):
        for j in range(low[1] - origin[1], high[1] - origin[1] + 1):
            for k in range(bottom, high[2] - origin[2] + 1):
                if cells[i, j, k] >= blocked and (
                    k == bottom
                    or min(cells[i, j, k - 1], cells[i, j, k + 1], cells[i, j - 1, k], cells[i, j + 1, k])
                    < blocked
                    or min(cells[i - 1, j, k], cells[i + 1, j, k]) < blocked
                ):
                    points[count, 0] = (i + origin[0]) * VOXEL_M
                    points[count, 1] = (j + origin[1]) * VOXEL_M
                    points[count, 2] = (k + origin[2]) * VOXEL_M
                    count += 1
    return points[:count]


@kernel
def separate(
    points: Array, radii: Array, seeds: Array, essential: int, needed_m: float, vertical_scale: float
) -> tuple[Array, Array]:
    """Planes that leave every ball outside: take the nearest, cut it off from the seeds, repeat."""
    distance, nearest = _distances_to_segment(points, radii, seeds[0], seeds[-1])
    remaining = np.arange(len(points))
    count, kept, faces = len(points), len(seeds), 0
    normals, offsets = (
        np.empty((_MOST_FACES + len(_SPARE_NORMALS), 3)),
        np.empty(_MOST_FACES + len(_SPARE_NORMALS)),
    )
    while count > 0 and faces < _MOST_FACES:
        normal, point = normals[faces], points[nearest]
        kept = _best_plane(point, seeds, kept, essential, needed_m + radii[nearest], vertical_scale, normal)
        nx, ny, nz = normal[0], normal[1], normal[2]
        offset = nx * point[0] + ny * point[1] + nz * point[2] - radii[nearest] - _FLATNESS_M
        left, least = 0, np.inf
        for n in range(count):
            index = remaining[n]
            along = nx * points[index, 0] + ny * points[index, 1] + nz * points[index, 2] - radii[index]
            if along < offset:
                remaining[left] = index
                left += 1
                if distance[index] < least:
                    least, nearest = distance[index], index
        offsets[faces] = offset
        count, faces = left, faces + 1
    spare = _cut_off_the_rest(points, radii, remaining[:count], seeds[:essential])
    for side in range(len(spare)):
        if spare[side] < np.inf:
            for axis in range(3):
                normals[faces, axis] = _SPARE_NORMALS[side, axis]
            offsets[faces], faces = spare[side], faces + 1
    return normals[:faces], offsets[:faces]


@kernel
def _cut_off_the_rest(points: Array, radii: Array, rest: Index, seeds: Array) -> Array:
    """Offsets of the spare faces, or +inf. Each ball goes to the one that leaves the seeds the most room."""
    offsets, reach = np.full(len(_SPARE_NORMALS), np.inf), np.full(len(_SPARE_NORMALS), -np.inf)
    for side in range(len(reach)):
        for seed in seeds:
            reach[side] = max(reach[side], _along(side, seed))
    for index in rest:
        best, most = 0, -np.inf
        for side in range(len(reach)):
            if _along(side, points[index]) - reach[side] > most:
                best, most = side, _along(side, points[index]) - reach[side]
        offsets[best] = min(offsets[best], most + reach[best] - radii[index])
    return offsets


@kernel
def _along(side: int, point: Array) -> float:
    normal = _SPARE_NORMALS[side]
    return float(normal[0] * point[0] + normal[1] * point[1] + normal[2] * point[2])


@kernel
def _distances_to_segment(points: Array, radii: Array, start: Array, end: Array) -> tuple[Array, int]:
    """From each ball's surface, and the index of the least."""
    ex, ey, ez = end[0] - start[0], end[1] - start[1], end[2] - start[2]
    inverse = 1.0 / max(ex * ex + ey * ey + ez * ez, 1e-12)
    distance = np.empty(len(points))
    least, nearest = np.inf, 0
    for n in range(len(points)):
        x, y, z = points[n, 0] - start[0], points[n, 1] - start[1], points[n, 2] - start[2]
        share = min(max((x * ex + y * ey + z * ez) * inverse, 0.0), 1.0)
        distance[n] = (
            math.sqrt((x - share * ex) ** 2 + (y - share * ey) ** 2 + (z - share * ez) ** 2) - radii[n]
        )
        if distance[n] < least:
            least, nearest = distance[n], n
    return distance, nearest


@kernel
def _best_plane(
    point: Array,
    seeds: Array,
    kept: int,
    essential: int,
    needed_m: float,
    vertical_scale: float,
    normal: Array,
) -> int:
    """Face `point` from the longest run of seeds that keeps its clearance. Returns that length."""
    own_gap = np.inf
    while kept > 1:
        gap = _gap(point, seeds, kept, normal)
        needed = needed_m * (1 + (1 / vertical_scale - 1) * normal[2] ** 2)
        if gap >= (_ESSENTIAL_SHARE * needed if kept <= essential else needed + _COMFORT_M):
            return kept
        if kept > essential and gap >= needed - _NARROW_M:
            # In a narrow place, ask only for the clearance that the seeds would have one by one.
            if own_gap == np.inf:
                own_gap = _gap(point, seeds, essential, np.empty(3))
            best = own_gap
            for n in range(essential, kept):
                x, y, z = seeds[n, 0] - point[0], seeds[n, 1] - point[1], seeds[n, 2] - point[2]
                best = min(best, math.sqrt(x * x + y * y + z * z))
            if gap >= best - _HULL_LOSS_M:
                return kept
        kept -= 1
    _gap(point, seeds, kept, normal)
    return kept


@kernel
def _gap(point: Array, seeds: Array, count: int, normal: Array) -> float:
    """From the first seeds' hull to `point`, by Gilbert's method. Sets `normal` to that direction."""
    x, y, z = point[0] - seeds[0, 0], point[1] - seeds[0, 1], point[2] - seeds[0, 2]
    best = -np.inf
    normal[0], normal[1], normal[2] = 1.0, 0.0, 0.0
    for _ in range(_GAP_ITERATIONS):
        length = math.sqrt(x * x + y * y + z * z)
        if length < 1e-9:
            break
        gap, sx, sy, sz = np.inf, 0.0, 0.0, 0.0
        for n in range(count):
            dx, dy, dz = point[0] - seeds[n, 0], point[1] - seeds[n, 1], point[2] - seeds[n, 2]
            along = (x * dx + y * dy + z * dz) / length
            if along < gap:
                gap, sx, sy, sz = along, dx - x, dy - y, dz - z
        if gap > best:
            best, normal[0], normal[1], normal[2] = gap, x / length, y / length, z / length
        if length - gap < _GAP_TOLERANCE_M:
            break
        share = min(1.0, -(x * sx + y * sy + z * sz) / (sx * sx + sy * sy + sz * sz))
        x, y, z = x + share * sx, y + share * sy, z + share * sz
    return best
