"""The way along one bearing that changes height as fast as the map allows."""

import math

import numpy as np

from constraints.kernel import Array, kernel
from mapping.clearance_field import Clearances, clearance_at
from mapping.climbing.headroom import ease, headroom_m, limited_m, room_of
from mapping.grid import Cells, Index
from mapping.route import SPACING_M
from mapping.scene import Scene

_SLIDES_RAD = (0.0, 0.45, -0.45, 0.9, -0.9)
_MOST_SLID_POINTS = 7
_ROOM_M = 0.04


def walk(
    scene: Scene,
    lead: Array,
    bearing_rad: float | None,
    level_z: float,
    slope: float,
    count: int,
    dip_z: float | None,
) -> Array:
    """With no bearing it stays on the spot. With `dip_z` it keeps to seen space, dipping that far at most."""
    step = (
        np.zeros(2)
        if bearing_rad is None
        else SPACING_M * np.array([math.cos(bearing_rad), math.sin(bearing_rad)])
    )
    return _walked(
        scene.grid.cells, scene.grid.origin, scene.field.values, scene.field.origin, lead, step, level_z,
        slope, count, scene.least_m + _ROOM_M, *scene.box, math.nan if dip_z is None else dip_z,
        *room_of(scene.margin),
    )  # fmt: skip


@kernel
def _walked(
    cells: Cells,
    origin: Index,
    values: Clearances,
    field_origin: Index,
    lead: Array,
    step: Array,
    level_z: float,
    slope: float,
    count: int,
    least_m: float,
    low: Array,
    high: Array,
    dip_z: float,
    wide_m: float,
    tall_m: float,
) -> Array:
    """Points toward `level_z`, up to the last gain. It slides along floors and ceilings, and into corners."""
    points, useful, slid, sign = np.empty((count, 3)), 1, 0, 1 if level_z > lead[2] else -1
    x, y, z = lead[0], lead[1], lead[2]
    points[0, 0], points[0, 1], points[0, 2] = x, y, z
    needed_m = min(least_m, clearance_at(values, field_origin, x, y, z) - _ROOM_M / 2)
    for n in range(1, count):
        for turn in _SLIDES_RAD:
            next_x = x + step[0] * math.cos(turn) - step[1] * math.sin(turn)
            next_y = y + step[0] * math.sin(turn) + step[1] * math.cos(turn)
            inside = low[0] <= next_x <= high[0] and low[1] <= next_y <= high[1]
            if inside and clearance_at(values, field_origin, next_x, next_y, z) >= needed_m:
                break
        else:
            break
        slid += turn != 0
        if slid > _MOST_SLID_POINTS:
            break
        x, y, room, seen = next_x, next_y, np.inf, False
        if not math.isnan(dip_z):
            room, seen = headroom_m(cells, origin, x, y, z, sign, wide_m, tall_m)
        wanted = sign * min(sign * z + SPACING_M * (1.0 if seen else slope), sign * level_z)
        next_z = wanted if math.isnan(dip_z) else limited_m(z, wanted, room, sign, dip_z)
        if clearance_at(values, field_origin, x, y, next_z) >= needed_m:
            z, useful = next_z, n + 1
        points[n, 0], points[n, 1], points[n, 2] = x, y, z
    ease(points[:useful], sign)
    return points[:useful]
