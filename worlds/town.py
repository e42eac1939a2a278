"""Seeded towns: worlds with height, each with a start and a goal that can be reached and landed under."""

import functools
import itertools
import math
import random
import re
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

from offboard.errors import InputError
from offboard.table import Vector

LOT_M = 11.0
"""A town is three by three lots. What stands on one keeps to its middle, so streets run between them."""
_BUILT_M = 7.0
_STREET_DEPTH_M = 6.0
_STREET_REACH_M = 60.0
_CLEAR_OF_ENDS_M = 2.2
_LOWEST_GOAL_M = 1.3
_LOWEST_MISSION_M = -1.0
"""The default flight box ends 3 m above the mission, which must leave a way over a pit's rim."""


class Solid(NamedTuple):
    name: str
    kind: Literal["box", "cylinder", "plane"]
    centre: Vector
    size: Vector
    angles_rad: Vector = (0.0, 0.0, 0.0)


@dataclass
class Town:
    solids: list[Solid] = field(default_factory=list)
    pits: list[tuple[float, float, float, float]] = field(default_factory=list)
    """x and y of the middle, side and depth."""
    start: Vector = (0.0, 0.0, 0.0)
    goal: Vector = (0.0, 0.0, 0.0)

    def add(
        self,
        name: str,
        kind: Literal["box", "cylinder", "plane"],
        centre: Vector,
        size: Vector,
        angles_rad: Vector = (0.0, 0.0, 0.0),
    ) -> None:
        self.solids.append(Solid(f"{name}_{len(self.solids)}", kind, centre, size, angles_rad))

    def stand(
        self, name: str, kind: Literal["box", "cylinder"], foot: Vector, size: Vector, yaw_rad: float = 0.0
    ) -> None:
        self.add(name, kind, (foot[0], foot[1], foot[2] + size[2] / 2), size, (0.0, 0.0, yaw_rad))


Lot = Callable[[Town, random.Random, float, float], Vector]
"""Builds on the lot round x and y, and gives a point of its ground that has room above it."""


def town_of(world: object) -> Town | None:
    """None unless `world` is a town's name."""
    if not isinstance(world, str) or not (name := world.strip().lower()).startswith("town:"):
        return None
    if not re.fullmatch(r"town:\d+", name):
        raise InputError(f"{world}: write town:SEED, as in town:7")
    return _generate(int(name[len("town:") :]))


@functools.lru_cache(maxsize=8)
def _generate(seed: int) -> Town:
    town, chance = Town(), random.Random(seed)
    lots = [(i * LOT_M, j * LOT_M) for i in (-1, 0, 1) for j in (-1, 0, 1)]
    first = chance.choice(lots)
    last = chance.choice([lot for lot in lots if 0 < math.dist(lot, first) < 2.1 * LOT_M])
    town.start = chance.choice(_STARTS)(town, chance, *first)
    kind = chance.choice(_GOALS)
    x, y, ground_m = kind(town, chance, *last)
    height_m = chance.uniform(_LOWEST_GOAL_M, 2.5 if chance.random() < 0.7 else 8.0)
    town.goal = (round(x, 3), round(y, 3), round(ground_m + height_m, 3))
    if max(town.start[2] + 1.2, town.goal[2]) < _LOWEST_MISSION_M:
        town.goal = (*town.goal[:2], 0.0)
    if kind is not _slope:
        _litter(town, chance, (x, y, ground_m), 0.0 if kind is _deck_edge else ground_m)
    for lot in lots:
        if lot not in (first, last):
            chance.choice(_OTHERS)(town, chance, *lot)
    for _ in range(chance.randint(1, 3)):
        _wire(town, chance, first, last)
    _streets(town)
    return town


def _square(town: Town, chance: random.Random, x: float, y: float) -> Vector:
    return x + chance.uniform(-2, 2), y + chance.uniform(-2, 2), 0.0


def _building(town: Town, chance: random.Random, x: float, y: float) -> Vector:
    size = chance.uniform(5, _BUILT_M), chance.uniform(5, _BUILT_M), round(chance.uniform(2.5, 10), 2)
    town.stand("building", "box", (x, y, 0.0), size, chance.uniform(-0.1, 0.1))
    return x + chance.uniform(-1.5, 1.5), y + chance.uniform(-1.5, 1.5), size[2]


def _deck(town: Town, chance: random.Random, x: float, y: float) -> Vector:
    side_m, height_m = chance.uniform(2, 4), round(chance.uniform(0.2, 1.5), 2)
    town.stand("deck", "box", (x, y, 0.0), (side_m, side_m, height_m), chance.uniform(0, math.tau))
    return x, y, height_m


def _deck_edge(town: Town, chance: random.Random, x: float, y: float) -> Vector:
    x, y, height_m = _deck(town, chance, x, y)
    half_m, yaw_rad = town.solids[-1].size[0] / 2 - chance.uniform(0, 0.4), town.solids[-1].angles_rad[2]
    return x + half_m * math.cos(yaw_rad), y + half_m * math.sin(yaw_rad), height_m


def _pit(town: Town, chance: random.Random, x: float, y: float) -> Vector:
    depth_m = round(chance.uniform(1, 5), 2)
    town.pits.append((x, y, chance.uniform(6, _BUILT_M + 1), depth_m))
    return x + chance.uniform(-1, 1), y + chance.uniform(-1, 1), -depth_m


def _slope(town: Town, chance: random.Random, x: float, y: float) -> Vector:
    """Some are too steep to land on."""
    angle_rad, yaw_rad, side_m = math.radians(chance.uniform(2, 18)), chance.uniform(0, math.tau), 5.5
    height_m, thick_m = side_m / 2 * math.sin(angle_rad), 2.0
    centre = x, y, height_m - thick_m / 2 / math.cos(angle_rad)
    town.add("slope", "box", centre, (side_m, side_m, thick_m), (0.0, angle_rad, yaw_rad))
    return x, y, height_m


def _tower(town: Town, chance: random.Random, x: float, y: float) -> Vector:
    side_m, yaw_rad = chance.uniform(1.5, 4), chance.uniform(0, math.tau)
    town.stand(
        "tower",
        chance.choice(("box", "cylinder")),
        (x, y, 0.0),
        (side_m, side_m, chance.uniform(12, 30)),
        yaw_rad,
    )
    away_m = side_m / 2 + chance.uniform(1.6, 2.5)
    return x + away_m * math.cos(yaw_rad), y + away_m * math.sin(yaw_rad), 0.0


def _beams(town: Town, chance: random.Random, x: float, y: float) -> Vector:
    """Two gantries, with room between them."""
    for side in (-2.2, 2.2):
        height_m, thick_m = chance.uniform(1, 6), chance.uniform(0.15, 0.5)
        town.add("beam", "box", (x + side, y, height_m), (thick_m, _BUILT_M, thick_m))
        for end in (-0.5, 0.5):
            town.stand("post", "box", (x + side, y + end * _BUILT_M, 0.0), (0.25, 0.25, height_m))
    return x, y + chance.uniform(-1.5, 1.5), 0.0


_STARTS: tuple[Lot, ...] = (_square, _square, _building, _building, _deck, _pit)
_GOALS: tuple[Lot, ...] = (_square, _building, _building, _deck_edge, _pit, _slope, _tower, _beams)
_OTHERS: tuple[Lot, ...] = (
    _building,
    _building,
    _building,
    _tower,
    _tower,
    _beams,
    _beams,
    _deck,
    _slope,
    _pit,
)


def _litter(town: Town, chance: random.Random, under: Vector, foot_m: float) -> None:
    """Half of the goals have some under them. It reaches down to `foot_m`, so none floats beside a deck."""
    for _ in range(chance.choice((0, 0, 0, 1, 3, 6))):
        reach_m = 0.9 if under[2] else 1.5
        x, y = (under[axis] + chance.uniform(-reach_m, reach_m) for axis in range(2))
        size = chance.uniform(0.1, 0.4), chance.uniform(0.1, 0.4), chance.uniform(0.08, 0.3)
        town.stand(
            "litter",
            "box",
            (x, y, foot_m),
            (*size[:2], size[2] + under[2] - foot_m),
            chance.uniform(0, math.tau),
        )


def _wire(town: Town, chance: random.Random, first: tuple[float, float], last: tuple[float, float]) -> None:
    """Between two poles, along a street that the way from `first` to `last` crosses."""
    axis = 0 if abs(last[0] - first[0]) > abs(last[1] - first[1]) else 1
    street_m = first[axis] + math.copysign(LOT_M / 2, last[axis] - first[axis]) + chance.uniform(-0.5, 0.5)
    along_m, length_m = (first[1 - axis] + last[1 - axis]) / 2 + chance.uniform(-3, 3), chance.uniform(8, 16)
    height_m, thick_m = (
        max(chance.uniform(-1, 3) + chance.choice((town.start[2], town.goal[2], 2.0)), 1.0),
        chance.uniform(0.04, 0.12),
    )
    if any(abs(end[axis] - street_m) < _CLEAR_OF_ENDS_M for end in (town.start, town.goal)):
        return

    def place(offset_m: float, z: float) -> Vector:
        return (street_m, along_m + offset_m, z) if axis == 0 else (along_m + offset_m, street_m, z)

    town.add(
        "wire",
        "cylinder",
        place(0.0, height_m),
        (thick_m, thick_m, length_m),
        (math.pi / 2, 0.0, axis * math.pi / 2),
    )
    for end in (-0.5, 0.5):
        town.stand("pole", "cylinder", place(end * length_m, 0.0), (0.2, 0.2, height_m + 0.3))


def _streets(town: Town) -> None:
    """A level plane; or with pits, slabs round them over a lower one."""
    town.add("ground", "plane", (0.0, 0.0, -_STREET_DEPTH_M if town.pits else 0.0), (100.0, 100.0, 0.0))

    def slab(west: float, east: float, south: float, north: float, top_m: float) -> None:
        size = east - west, north - south, top_m + _STREET_DEPTH_M
        town.stand("street", "box", ((west + east) / 2, (south + north) / 2, -_STREET_DEPTH_M), size)

    edges = sorted(
        {
            *(x + side * side_m / 2 for x, _, side_m, _ in town.pits for side in (-1, 1)),
            -_STREET_REACH_M,
            _STREET_REACH_M,
        }
    )
    for west, east in itertools.pairwise(edges if town.pits else ()):
        south = -_STREET_REACH_M
        for _, y, side_m, _ in sorted(
            (pit for pit in town.pits if abs((west + east) / 2 - pit[0]) < pit[2] / 2), key=lambda pit: pit[1]
        ):
            slab(west, east, south, y - side_m / 2, 0.0)
            south = y + side_m / 2
        slab(west, east, south, _STREET_REACH_M, 0.0)
    for x, y, side_m, depth_m in town.pits:
        slab(x - side_m / 2, x + side_m / 2, y - side_m / 2, y + side_m / 2, -depth_m)
