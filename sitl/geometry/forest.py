"""Seeded forests with a given narrowest gap, by default 2 m."""

import math
import random
from collections.abc import Sequence

from offboard.errors import InputError
from sitl.geometry.shapes import ground_plane, upright
from sitl.geometry.world import World

DEFAULT_DENSITY = 10.0
"""Trunks for each 100 m²."""
MAX_DENSITY = 13.0
"""Trunks thrown at random do not fit more tightly with their gaps."""
WEST_M = -6.0
LENGTH_M = 20.0
LENGTH_RANGE_M = (5.0, 1000.0)
"""How far east of the origin it ends."""
Y_RANGE_M = (-16.0, 16.0)
RADIUS_RANGE_M = (0.1, 0.35)
HEIGHT_M = 8.0
GAP_M = 2.0
GAP_RANGE_M = (0.5, 10.0)
CLEARINGS = ((0.0, 0.0, 1.6), (10.0, 10.0, 1.3), (14.0, -10.0, 1.3))
"""The start and the two goals: x, y and the distance to the nearest bark."""

Trunk = tuple[float, float, float]
"""x, y and radius."""


def generate_forest(
    seed: int,
    density: float = DEFAULT_DENSITY,
    planted: Sequence[Trunk] = (),
    gap_m: float = GAP_M,
    length_m: float = LENGTH_M,
) -> World:
    """A forest of `density` trunks for each 100 m², grown round any that are already `planted`."""
    if not GAP_RANGE_M[0] <= gap_m <= GAP_RANGE_M[1]:
        raise InputError(
            f"forest:{seed}:{density:g}:{gap_m:g}: give a gap from {GAP_RANGE_M[0]:g} to {GAP_RANGE_M[1]:g} m"
        )
    if not LENGTH_RANGE_M[0] <= length_m <= LENGTH_RANGE_M[1]:
        raise InputError(
            f"forest:{seed}:{density:g}:{gap_m:g}:{length_m:g}: give a length from {LENGTH_RANGE_M[0]:g} to "
            f"{LENGTH_RANGE_M[1]:g} m"
        )
    room = ((GAP_M + sum(RADIUS_RANGE_M)) / (gap_m + sum(RADIUS_RANGE_M))) ** 2
    most = math.floor(10 * MAX_DENSITY * room) / 10
    if not 0 < density <= most:
        raise InputError(
            f"forest:{seed}:{density:g}: give a density above 0 and at most {most:g} trunks for each "
            f"100 m², which is all that gaps of {gap_m:g} m leave room for"
        )
    area_m2 = (length_m - WEST_M) * (Y_RANGE_M[1] - Y_RANGE_M[0])
    count, chance = math.ceil(density * area_m2 / 100), random.Random(seed)
    trunks, failures = list(planted), 0
    while len(trunks) < count:
        # Half of the trunks stand at the least gap from another, and a dense forest needs more of those.
        close = bool(trunks) and (len(trunks) % 2 == 1 or density > DEFAULT_DENSITY * room)
        trunk = _propose(chance, chance.choice(trunks) if close else None, gap_m, length_m)
        if _fits(trunk, trunks, gap_m, length_m):
            trunks.append(trunk)
            failures = 0
        elif (failures := failures + 1) > 5000:
            trunks, failures = list(planted), 0
    shapes = [
        upright(f"trunk_{index}", "cylinder", (x, y, HEIGHT_M / 2), (2 * radius, 2 * radius, HEIGHT_M))
        for index, (x, y, radius) in enumerate(trunks)
    ]
    return World(f"forest_{seed}", (ground_plane(), *shapes))


def _propose(chance: random.Random, neighbour: Trunk | None, gap_m: float, length_m: float) -> Trunk:
    radius = chance.uniform(*RADIUS_RANGE_M)
    if neighbour is None:
        x, y = chance.uniform(WEST_M, length_m), chance.uniform(*Y_RANGE_M)
    else:
        apart, angle = neighbour[2] + radius + gap_m + chance.uniform(0, 0.1), chance.uniform(0, math.tau)
        x, y = neighbour[0] + apart * math.cos(angle), neighbour[1] + apart * math.sin(angle)
    return round(x, 3), round(y, 3), round(radius, 3)


def _fits(trunk: Trunk, others: Sequence[Trunk], gap_m: float, length_m: float) -> bool:
    x, y, radius = trunk
    return (
        WEST_M <= x <= length_m
        and Y_RANGE_M[0] <= y <= Y_RANGE_M[1]
        and all(math.hypot(x - ox, y - oy) - radius >= other + gap_m for ox, oy, other in others)
        and all(math.hypot(x - cx, y - cy) - radius >= clear for cx, cy, clear in CLEARINGS)
    )
