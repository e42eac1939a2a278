"""What a landing site must offer, and the best one on ground that the sensor has measured."""

import functools
import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from constraints.kernel import Array, kernel
from mapping.grid import OCCUPIED, UNKNOWN, VOXEL_M, Cells, Index, Mask, OccupancyGrid
from mapping.ground.heights import Patch
from mapping.margin import Margin

GROUND_LAYER_M = 0.25
"""Voxels up to this height above a take-off or landing site are the ground itself."""
LOWEST_BUMP_M = 0.08
"""By default the guarantee covers bumps this high, and a voxel wide. Rays often miss a part of one."""
MOST_RELIEF_M = 0.035
"""How far the measured ground may lie from a plane, under the gear and its skid."""
STEEPEST_DEG = 10.0
_TIPPING_M_S2 = 4.3
_ALWAYS_LEVEL = 0.045
LANDING_S = 6.0
"""A landing allows for this much drift since the obstacles round it were seen."""
APPROACH_M = 1.2
"""The final descent begins with the body this high above the site."""
_LEAST_SKID_M = 0.25
_RUN_UP_ROOM_M = 0.1
_NOISE_M = 0.018
_DETOUR_PER_RELIEF = 80.0
_DETOUR_PER_SLOPE_M = 4.0
_DETOUR_PER_DROP = 0.05
"""How much farther it goes for each unit less of relief above the noise, of slope, and of depth."""
_FOOTING_M = 0.32
_CREASE_NOISE = 0.02
_DETOUR_PER_CREASE_M = 60.0
"""Patches of the first radius differ in slope from their pad by that noise, and more costs that detour."""
_LEAST_CELLS = 12
_BRIDGED_CELLS = 3
"""A gap in the heights is bridged by measured cells this near on both of its sides."""
_FINE_SEARCH_CELLS = 15
_GOOD, _UNSEEN, _UNFIT = range(3)


@dataclass(frozen=True, slots=True)
class Site:
    point: Array
    gradient: tuple[float, float] = (0.0, 0.0)
    """How much it rises for each metre toward east and north."""
    measured: bool = True
    """If not, its height is a guess."""

    @property
    def slope(self) -> float:
        return math.hypot(*self.gradient)


class Needs(NamedTuple):
    """Lengths are in m."""

    pad: float
    """The radius that must be flat: the body, the position error, and the skid of a touchdown."""
    column: float
    """The radius that must be free above it."""
    layer: float
    """Voxels up to this height are the ground, which drift smears."""
    slope: float
    """The steepest that it can stand on, as rise over run."""
    relief: float

    @staticmethod
    def of(margin: Margin, wind_m_s2: float = 0.0, bump_m: float = LOWEST_BUMP_M) -> "Needs":
        """A slope and the strongest recent wind both push the standing vehicle over."""
        stale_m = float(margin.stale_m(LANDING_S))
        return Needs(
            margin.body_m + skid_m(margin) + stale_m,
            margin.route_m + _RUN_UP_ROOM_M + stale_m,
            GROUND_LAYER_M + 2 * stale_m,
            min(max((_TIPPING_M_S2 - wind_m_s2) / 9.8, _ALWAYS_LEVEL), math.tan(math.radians(STEEPEST_DEG))),
            MOST_RELIEF_M * (bump_m / LOWEST_BUMP_M),
        )


def skid_m(margin: Margin) -> float:
    return max(margin.gust_m, _LEAST_SKID_M)


class Survey(NamedTuple):
    site: Site | None
    unseen: Array | None
    """The nearest place, as x and y, that might be a better site if it were seen."""


def survey(
    grid: OccupancyGrid,
    patch: Patch,
    anchor: Array,
    radius_m: float,
    needs: Needs,
    unfit: Mask,
    looked_at: Mask,
) -> Survey:
    """Within `radius_m` of `anchor`, which is the middle of the patch, and lower than it."""
    offsets = offsets_within(radius_m)
    best, unseen, height_m, gradient = _survey(
        grid.cells, grid.origin, patch.first, patch.top_m, patch.low_m, unfit, looked_at, offsets,
        float(anchor[2]), *needs,
    )  # fmt: skip
    site = None if best < 0 else Site(np.append(anchor[:2] + offsets[best] * VOXEL_M, height_m), gradient)
    return Survey(site, None if unseen < 0 else anchor[:2] + offsets[unseen] * VOXEL_M)


def why_unfit(grid: OccupancyGrid, patch: Patch, below_m: float, needs: Needs, must_see: bool) -> str | None:
    """What `survey` holds against the middle of the patch, in words."""
    middle = len(patch.top_m) // 2
    height_m, east, north, relief_m = fit_plane(patch.top_m, patch.low_m, middle, middle, needs.pad)
    slope, unseen = math.hypot(east, north), "the sensor could not see all of the ground there"
    if math.isnan(height_m):
        return unseen if must_see else None
    if relief_m > needs.relief:
        return f"the ground there is not flat over the {2 * needs.pad:.1f} m across that a landing needs"
    if slope > needs.slope:
        return f"the ground there slopes by {math.degrees(math.atan(slope)):.0f}°, too much in this wind"
    i, j = (patch.first + middle).tolist()
    floor_m, ceiling_m = height_m + needs.layer + slope * needs.column, min(height_m + APPROACH_M, below_m)
    column = _column(grid.cells, grid.origin, i, j, needs.column, floor_m, ceiling_m)
    if column == _UNFIT:
        return f"something stands within the {needs.column:.1f} m that a landing needs round it"
    is_seen = _is_covered(patch.top_m, middle, middle, needs.pad) and column == _GOOD
    return unseen if must_see and not is_seen else None


@functools.lru_cache(maxsize=8)
def offsets_within(radius_m: float) -> Index:
    """In cells, nearest first. Farther out it takes every second one."""
    reach = int(radius_m / VOXEL_M)
    offsets = np.indices((2 * reach + 1,) * 2).reshape(2, -1).T - reach
    distances = np.linalg.norm(offsets, axis=1)
    kept = (distances <= reach) & ((distances <= _FINE_SEARCH_CELLS) | (offsets % 2 == 0).all(axis=1))
    return np.ascontiguousarray(offsets[kept][np.argsort(distances[kept], kind="stable")])


@kernel
def roughness_cost_m(relief_m: float, slope: float) -> float:
    return _DETOUR_PER_RELIEF * max(relief_m - _NOISE_M, 0.0) + _DETOUR_PER_SLOPE_M * slope


@kernel
def fit_plane(top: Array, low: Array, i: int, j: int, radius_m: float) -> tuple[float, float, float, float]:
    """Height, slopes along x and y, and relief of the measured cells in a disc. NaN if there are too few."""
    span, limit = int(radius_m / VOXEL_M), (radius_m / VOXEL_M) ** 2
    n = sa = sb = sz = saa = sab = sbb = saz = sbz = 0.0
    for a in range(-span, span + 1):
        for b in range(-span, span + 1):
            z = (top[i + a, j + b] + low[i + a, j + b]) / 2
            if a * a + b * b <= limit and not math.isnan(z):
                n, sa, sb, sz = n + 1, sa + a, sb + b, sz + z
                saa, sab, sbb, saz, sbz = saa + a * a, sab + a * b, sbb + b * b, saz + a * z, sbz + b * z
    if n < _LEAST_CELLS:
        return np.nan, 0.0, 0.0, 0.0
    # The added ones keep a single row of cells from giving a slope across it.
    saa, sab, sbb = saa - sa * sa / n + 1, sab - sa * sb / n, sbb - sb * sb / n + 1
    saz, sbz, determinant = saz - sa * sz / n, sbz - sb * sz / n, saa * sbb - sab * sab
    east, north = (saz * sbb - sbz * sab) / determinant, (sbz * saa - saz * sab) / determinant
    height, relief = (sz - east * sa - north * sb) / n, 0.0
    for a in range(-span, span + 1):
        for b in range(-span, span + 1):
            if a * a + b * b <= limit and not math.isnan(top[i + a, j + b]):
                plane = height + east * a + north * b
                relief = max(relief, top[i + a, j + b] - plane, plane - low[i + a, j + b])
    return height, east / VOXEL_M, north / VOXEL_M, relief - (abs(east) + abs(north)) / 2


@kernel
def crease_cost_m(top: Array, low: Array, i: int, j: int, pad_m: float, east: float, north: float) -> float:
    """The plane through a pad on the foot of a ramp is gentler than the part on which the gear may stand."""
    reach, crease = int(pad_m / VOXEL_M) - int(_FOOTING_M / VOXEL_M), 0.0
    for eighth in range(8 if reach > 0 else 0):
        a, b = round(reach * math.cos(eighth * math.pi / 4)), round(reach * math.sin(eighth * math.pi / 4))
        height, part_east, part_north, _ = fit_plane(top, low, i + a, j + b, _FOOTING_M)
        if not math.isnan(height):
            crease = max(crease, math.hypot(part_east - east, part_north - north))
    return _DETOUR_PER_CREASE_M * max(crease - _CREASE_NOISE, 0.0)


@kernel
def _survey(
    cells: Cells,
    origin: Index,
    first: Index,
    top: Array,
    low: Array,
    unfit: Mask,
    looked_at: Mask,
    offsets: Index,
    below_m: float,
    pad_m: float,
    column_m: float,
    layer_m: float,
    most_slope: float,
    most_relief_m: float,
) -> tuple[int, int, float, tuple[float, float]]:
    best, unseen, least, best_height, gradient = -1, -1, np.inf, 0.0, (0.0, 0.0)
    for n in range(len(offsets)):
        i, j = len(top) // 2 + offsets[n, 0], len(top) // 2 + offsets[n, 1]
        distance = VOXEL_M * math.hypot(offsets[n, 0], offsets[n, 1])
        if distance >= least:
            break
        if unfit[i, j]:
            continue
        height, east, north, relief = fit_plane(top, low, i, j, pad_m)
        slope, verdict = math.hypot(east, north), _UNSEEN
        if relief > most_relief_m or height > below_m:
            continue
        if not math.isnan(height):
            covered = _is_covered(top, i, j, pad_m)
            cost = distance + roughness_cost_m(relief, slope) + _DETOUR_PER_DROP * (below_m - height)
            if covered and cost < least and slope <= most_slope:
                cost += crease_cost_m(top, low, i, j, pad_m, east, north)
            if covered and (cost >= least or slope > most_slope):
                continue
            if not covered and (unseen >= 0 or looked_at[i, j]):
                continue
            floor_m, ceiling_m = height + layer_m + slope * column_m, min(height + APPROACH_M, below_m)
            verdict = _column(cells, origin, first[0] + i, first[1] + j, column_m, floor_m, ceiling_m)
            if verdict == _GOOD and covered:
                best, least, best_height, gradient = n, cost, height, (east, north)
                continue
        if verdict != _UNFIT and unseen < 0 and not looked_at[i, j]:
            unseen = n
    return best, unseen, best_height, gradient


@kernel
def _is_covered(top: Array, i: int, j: int, radius_m: float) -> bool:
    """What lies beyond an edge is often not seen at all, so no gap may be open to one side."""
    span, limit = int(radius_m / VOXEL_M), (radius_m / VOXEL_M) ** 2
    for a in range(i - span, i + span + 1):
        for b in range(j - span, j + span + 1):
            gap = (a - i) ** 2 + (b - j) ** 2 <= limit and math.isnan(top[a, b])
            if gap and not (_is_bridged(top, a, b, 1, 0) or _is_bridged(top, a, b, 0, 1)):
                return False
    return True


@kernel
def _is_bridged(top: Array, i: int, j: int, di: int, dj: int) -> bool:
    before = after = np.nan
    for step in range(_BRIDGED_CELLS, 0, -1):
        if not math.isnan(top[i - step * di, j - step * dj]):
            before = top[i - step * di, j - step * dj]
        if not math.isnan(top[i + step * di, j + step * dj]):
            after = top[i + step * di, j + step * dj]
    return bool(abs(before - after) < LOWEST_BUMP_M)


@kernel
def _column(cells: Cells, origin: Index, i: int, j: int, radius_m: float, low_m: float, high_m: float) -> int:
    span, limit, verdict = int(radius_m / VOXEL_M), (radius_m / VOXEL_M) ** 2, _GOOD
    i, j = i - origin[0], j - origin[1]
    bottom = math.ceil(low_m / VOXEL_M) - origin[2]
    end = max(math.ceil(high_m / VOXEL_M) - origin[2], bottom) + 1
    if min(i, j) < span or max(i, j) + span >= len(cells) or bottom < 0 or end > cells.shape[2]:
        return _UNSEEN
    for a in range(-span, span + 1):
        for b in range(-span, span + 1):
            for k in range(bottom, end if a * a + b * b <= limit else bottom):
                if cells[i + a, j + b, k] >= OCCUPIED:
                    return _UNFIT
                if cells[i + a, j + b, k] >= UNKNOWN:
                    verdict = _UNSEEN
    return verdict
