"""All that is mapped under the vehicle, seen from above, and a site that keeps off it.

This serves where the ground cannot be measured: unseen ground is taken to be level. The pilot keeps the
newest overlook, so that it still has one if the planner dies.
"""

import math
from dataclasses import dataclass

import numpy as np

from constraints.kernel import Array, kernel
from mapping.grid import VOXEL_M, Index, Mask, OccupancyGrid, voxel_of
from mapping.ground.heights import HeightMap, Patch
from mapping.ground.sites import (
    GROUND_LAYER_M,
    Needs,
    Site,
    crease_cost_m,
    fit_plane,
    offsets_within,
    roughness_cost_m,
)

_OVERHEAD_M = 0.3
"""Things up to this far above the body's centre stand in its way."""
_PASSING_M = 0.45
"""On its way to a site it keeps this far above and beside what is mapped."""
_MAPPED_SHARE = 0.6
_DETOUR_FOR_UNSEEN_M = 0.8
_DETOUR_PER_STEP = 100.0
_DETOUR_PER_SMEAR = 20.0
"""A step that drift may have made of level ground may also be a thing, so it is fit but worth a detour."""
_EDGE_CELLS = 4


@dataclass(frozen=True, slots=True)
class Overlook:
    patch: Patch
    tops_m: Array
    """Of the highest occupied voxel in each column of the patch, or −inf."""

    @staticmethod
    def of(grid: OccupancyGrid, heights: HeightMap, position: Array, reach_m: float) -> "Overlook":
        reach = math.ceil(reach_m / VOXEL_M) + _EDGE_CELLS
        first, side = voxel_of(position)[:2] - reach, 2 * reach + 1
        return Overlook(heights.patch(first, side), grid.tops_m(first, side, position[2] + _OVERHEAD_M))

    def site(
        self, position: Array, radius_m: float, needs: Needs, ground_m: float, unfit: Mask | None = None
    ) -> tuple[Site, bool]:
        """The least bad site, and whether it is fit. `ground_m` is the height of unseen ground.

        With no `unfit` places, the way there must be straight and level, and seen ground is worth a detour.
        """
        offsets, here = offsets_within(radius_m), voxel_of(position)[:2] - self.patch.first
        barred = np.zeros(self.tops_m.shape, np.bool_) if unfit is None else unfit
        best, height_m, gradient, mapped, fit = _least_bad(
            self.tops_m, self.patch.top_m, self.patch.low_m, barred, here, offsets, float(position[2]),
            ground_m, unfit is None, needs.pad, needs.column, needs.layer, needs.slope, needs.relief,
        )  # fmt: skip
        return Site(np.append(position[:2] + offsets[best] * VOXEL_M, height_m), gradient, mapped), fit


@kernel
def _least_bad(
    tops: Array,
    fine_top: Array,
    fine_low: Array,
    unfit: Mask,
    here: Index,
    offsets: Index,
    level_m: float,
    ground_m: float,
    blind: bool,
    pad_m: float,
    column_m: float,
    layer_m: float,
    most_slope: float,
    most_relief_m: float,
) -> tuple[int, float, tuple[float, float], bool, bool]:
    best, least, found = 0, np.inf, (ground_m, (0.0, 0.0), False, False)
    edge = int(max(pad_m, column_m) / VOXEL_M) + 1
    for n in range(len(offsets)):
        i, j = here[0] + offsets[n, 0], here[1] + offsets[n, 1]
        cost = VOXEL_M * math.hypot(offsets[n, 0], offsets[n, 1])
        if cost >= least:
            break
        if min(i, j) < edge or max(i, j) + edge >= len(tops) or unfit[i, j]:
            continue
        share, lowest, _ = _within(tops, i, j, pad_m)
        _, lowest_near, highest = _within(tops, i, j, column_m)
        height, east, north, relief = fit_plane(fine_top, fine_low, i, j, pad_m)
        mapped, slope = share >= _MAPPED_SHARE, math.hypot(east, north)
        measured = mapped and abs(height - lowest) < layer_m
        if not measured:
            height = lowest if mapped else ground_m
        rise = max(highest - height, height - (lowest if mapped else lowest_near))
        if measured:
            rise -= slope * column_m
        step = max(rise - layer_m, slope - most_slope if measured else 0.0, 0.0)
        smear = max(min(rise, layer_m) - GROUND_LAYER_M, 0.0)
        cost += (
            _DETOUR_PER_STEP * min(step, 1.0) + _DETOUR_PER_SMEAR * smear + roughness_cost_m(relief, slope)
        )
        cost += _DETOUR_FOR_UNSEEN_M * blind * (not mapped)
        if measured and cost < least:
            cost += crease_cost_m(fine_top, fine_low, i, j, pad_m, east, north)
        if cost < least and not (blind and _is_barred(tops, here, offsets[n], level_m)):
            fit = step == 0 and relief < 2 * most_relief_m
            best, least, found = n, cost, (height, (east * measured, north * measured), measured, fit)
    return best, found[0], found[1], found[2], found[3]


@kernel
def _within(tops: Array, i: int, j: int, radius_m: float) -> tuple[float, float, float]:
    """The share of a disc that is mapped, and its lowest and its highest top."""
    span, limit = int(radius_m / VOXEL_M), (radius_m / VOXEL_M) ** 2
    count, mapped, lowest, highest = 0, 0, np.inf, -np.inf
    for a in range(-span, span + 1):
        for b in range(-span, span + 1):
            if a * a + b * b <= limit:
                count, top = count + 1, tops[i + a, j + b]
                if top > -np.inf:
                    mapped, lowest, highest = mapped + 1, min(lowest, top), max(highest, top)
    return mapped / count, lowest, highest


@kernel
def _is_barred(tops: Array, here: Index, offset: Index, level_m: float) -> bool:
    steps = max(abs(offset[0]), abs(offset[1])) // 2
    for step in range(1, steps + 1):
        i, j = here[0] + offset[0] * step // steps, here[1] + offset[1] * step // steps
        inside = min(i, j) >= _EDGE_CELLS and max(i, j) + _EDGE_CELLS < len(tops)
        if not inside or _within(tops, i, j, _PASSING_M)[2] > level_m - _PASSING_M:
            return True
    return False
