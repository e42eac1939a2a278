"""Counts a miss for each voxel that a lidar's scan sees past. Lengths are in voxels.

The scan is first turned upright, into the spans of slope that are clear at each bearing and level distance.
A column of voxels then needs one look-up, and is cleared eight voxels at a time.
"""

import math

import numpy as np
from numpy.typing import NDArray

from constraints.kernel import Array, kernel
from mapping.grid import PINNED, SUSPECT, Cells, Index, Mask
from mapping.sensing.clearing import wholly_in_view
from mapping.sensing.evidence import (
    HALF_DEPTH_VOXELS,
    HALF_WIDTH_VOXELS,
    MISS_DISTANT,
    MOST_OCCUPIED,
    Floats,
    count_miss,
    miss_weight,
)
from mapping.sensing.octets import ALL_FREE, obstacles_in, unknown_as_free
from mapping.sensing.scan import BIN_RAD, angle_of, bin_of

HIGHEST_VOXELS = 45
"""A lidar clears this far above and below itself. More would cost time, and nothing flies there soon."""
_BEARINGS = 360
_SLOPES = 160
_RISES = (np.arange(_SLOPES) + 0.5) * (2 / _SLOPES) - 1
_RUNS = 1 - np.abs(_RISES)
"""The middle of each slope, as a rise and a run whose sizes add up to 1."""
_RINGS = 2
"""For each voxel of level distance."""
_LEVEL_SHARES = _RINGS * _RUNS / np.hypot(_RUNS, _RISES)
_EDGES = np.linspace(-1, 1, _SLOPES + 1) / np.maximum(1 - np.abs(np.linspace(-1, 1, _SLOPES + 1)), 1e-4)
"""The rise for each unit of run, at the lower edge of each slope."""
_WHOLE = np.uint64(2**64 - 1)

Edges = NDArray[np.uint8]
Starts = NDArray[np.int32]


@kernel
def clear_around(
    cells: Cells,
    changed: Index,
    origin: Index,
    eye: Array,
    r: Array,
    clear_to: Floats,
    measured: Mask,
    lowest_rad: float,
    reach: float,
    sure: float,
) -> None:
    """As `clear_view`, for a lidar's bins of elevation and azimuth."""
    starts, edges = _clear_spans(clear_to, r, lowest_rad, reach)
    octets, ex, ey, ez = cells.view(np.uint64), eye[0], eye[1], eye[2]
    lowest, highest = max(ez - HIGHEST_VOXELS, 0.0), min(ez + HIGHEST_VOXELS, cells.shape[2] - 1.0)
    runs, places = np.empty(cells.shape[1]), np.empty(cells.shape[1], np.int32)
    for i in range(max(0, math.ceil(ex - reach)), min(cells.shape[0], int(ex + reach) + 1)):
        half = math.sqrt(max(reach * reach - (i - ex) ** 2, 0.0))
        first, last = max(0, math.ceil(ey - half)), min(cells.shape[1], int(ey + half) + 1)
        _place_row(i - ex, first - ey, len(starts) // _BEARINGS, runs[: max(last - first, 0)], places)
        for n in range(max(last - first, 0)):
            run, j, edge = runs[n], np.uint64(first + n), np.uint64(starts[np.uint64(places[n])])
            while edges[edge] != edges[edge + np.uint64(1)]:
                low = int(np.ceil(max(ez + run * _EDGES[edges[edge]], lowest)))
                high = int(np.floor(min(ez + run * _EDGES[edges[edge + np.uint64(1)]], highest)))
                edge += np.uint64(2)
                mask, top, blocked = _WHOLE << np.uint64(8 * (low & 7)), high >> 3, np.uint64(0)
                for octet in range(low >> 3, top + 1):
                    value = octets[np.uint64(i), j, np.uint64(octet)]
                    mask &= _WHOLE >> np.uint64(8 * (7 - (high & 7)) * (octet == top))
                    if ~value & mask & ALL_FREE:
                        octets[np.uint64(i), j, np.uint64(octet)] = value | (unknown_as_free(value) & mask)
                        blocked |= obstacles_in(value) & mask
                    mask = _WHOLE
                for k in range(low, high + 1 if blocked else low):
                    count = cells[i, first + n, k]
                    if SUSPECT <= count < (PINNED if run < sure else MOST_OCCUPIED):
                        line = i - ex, first + n - ey, k - ez
                        weight = _miss(count, line, r, clear_to, measured, lowest_rad)
                        if weight:
                            count_miss(cells, changed, origin, i, first + n, k, weight)


@kernel
def _place_row(dx: float, first_dy: float, rings: int, runs: Array, places: Starts) -> None:
    """The level distance of each column of a row, and its place among the bearings and the rings."""
    for n in range(len(runs)):
        dy = first_dy + np.int32(n)
        runs[n] = math.sqrt(dx * dx + dy * dy)
        bearing = min((angle_of(dy, dx) + math.pi) * (_BEARINGS / math.tau), _BEARINGS - 1.0)
        places[n] = np.int32(bearing) * np.int32(rings) + np.int32(min(_RINGS * runs[n], rings - 1.0))


@kernel
def _clear_spans(clear_to: Floats, r: Array, lowest_rad: float, reach: float) -> tuple[Starts, Edges]:
    """For each bearing and each ring, where its spans start among the edges.

    A span is two edges of slopes, and two zeros end the list. Most rings share the list of the one before.
    """
    rings = int(_RINGS * reach) + 1
    starts, edges = (
        np.empty(_BEARINGS * rings, np.int32),
        np.empty(_BEARINGS * _SLOPES * (_SLOPES + 2), np.uint8),
    )
    clear, ends, count = np.empty(_SLOPES, np.int32), np.empty(rings + 1, np.bool_), 0
    bins, turns = np.empty(_SLOPES, np.int32), np.empty((_SLOPES + 1, 3), np.int32)
    for bearing in range(_BEARINGS):
        _upright(clear_to, r, lowest_rad, reach, bearing, bins, clear)
        ends[:], ends[0], before, changes = False, True, 0, 0
        for slope in range(_SLOPES + 1):
            now = clear[slope] if slope < _SLOPES else 0
            turns[changes, 0], turns[changes, 1], turns[changes, 2] = (
                slope,
                min(now, before),
                max(now, before),
            )
            changes, before, ends[now] = changes + (now != before), now, True
        start = count
        for ring in range(rings):
            if ends[ring]:
                start = count
                for n in range(changes):
                    edges[np.uint64(count)] = turns[n, 0]
                    count += (turns[n, 1] <= ring) & (ring < turns[n, 2])
                edges[count], edges[count + 1], count = 0, 0, count + 2
            starts[bearing * rings + ring] = start
    return starts, edges


@kernel
def _upright(
    clear_to: Floats, r: Array, lowest_rad: float, reach: float, bearing: int, bins: Starts, clear: Starts
) -> None:
    """How many whole rings are clear at each slope of one bearing in the world."""
    angle, (rows, columns) = (bearing + 0.5) * math.tau / _BEARINGS - math.pi, clear_to.shape
    east, north, up_x, up_y, up_z = math.cos(angle), math.sin(angle), r[2, 0], r[2, 1], r[2, 2]
    x, y, z = (
        r[0, 0] * east + r[1, 0] * north,
        r[0, 1] * east + r[1, 1] * north,
        r[0, 2] * east + r[1, 2] * north,
    )
    for slope in range(len(bins)):
        run, rise = _RUNS[slope], _RISES[slope]
        v, u = bin_of(run * x + rise * up_x, run * y + rise * up_y, run * z + rise * up_z, lowest_rad)
        place = np.int32(v) * np.int32(columns) + np.int32(min(u, columns - 1.0))
        bins[slope] = place if (v >= 0) & (v < rows) else -1
    flat = clear_to.ravel()
    for slope in range(len(bins)):
        length = min(flat[np.uint64(max(bins[slope], 0))], reach) * (bins[slope] >= 0)
        clear[slope] = max(length, 0.0) * _LEVEL_SHARES[slope]


@kernel
def _miss(
    value: int,
    line: tuple[float, float, float],
    r: Array,
    clear_to: Floats,
    measured: Mask,
    lowest_rad: float,
) -> int:
    """The weight of the miss of an obstacle that lies along `line`."""
    if value == SUSPECT:
        return MISS_DISTANT
    dx, dy, dz = line
    x, y = r[0, 0] * dx + r[1, 0] * dy + r[2, 0] * dz, r[0, 1] * dx + r[1, 1] * dy + r[2, 1] * dz
    v, u = bin_of(x, y, r[0, 2] * dx + r[1, 2] * dy + r[2, 2] * dz, lowest_rad)
    distance = math.sqrt(dx * dx + dy * dy + dz * dz)
    radius = HALF_WIDTH_VOXELS / (distance * BIN_RAD) + 1  # A bin has few rays, and they may all pass by.
    if not wholly_in_view(clear_to, u, v, radius, distance - HALF_DEPTH_VOXELS):
        return 0
    return miss_weight(value, measured[int(v), int(u)], False)
