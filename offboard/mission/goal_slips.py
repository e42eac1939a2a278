"""Positions that are probably not what the user meant: degrees typed as metres, or z counted downward."""

import itertools
import math
from collections.abc import Iterator

from offboard.settings import Mission
from offboard.table import Vector

_LEAST_DECIMALS = 3
_MOST_TYPED_DECIMALS = 9
"""Nobody types a goal to the millimetre, and a number with more decimals than this was computed."""
_ONE_SITE_DEG = 0.1


def in_words(point: Vector) -> str:
    return f"({', '.join(f'{value:.10g}' for value in point)})"


def notes_on_degrees(mission: Mission) -> Iterator[str]:
    """For positions that the user has typed. Such a goal may be meant, so it is not refused."""
    waypoints = mission.waypoints
    one_site = all(math.dist(a[:2], b[:2]) < _ONE_SITE_DEG for a, b in itertools.pairwise(waypoints))
    if point := next((point for point in waypoints if _looks_like_degrees(point, one_site)), None):
        yield (
            f"the goal or waypoint {in_words(point)} looks like latitude and longitude, but is flown as "
            f"metres east and north, {math.dist(point[:2], mission.start[:2]):.0f} m from the start. "
            "For places on the earth, give a QGroundControl plan"
        )


def notes_on_depth(mission: Mission) -> Iterator[str]:
    lowest = min(mission.waypoints, key=lambda point: point[2], default=None)
    if lowest is not None and lowest[2] <= mission.start[2]:
        yield (
            f"the goal or waypoint {in_words(lowest)} is no higher than the start, so it lies under the "
            "ground unless that falls away there; z points up"
        )


def _looks_like_degrees(point: Vector, one_site: bool) -> bool:
    """In either order. Maps copy degrees with all their decimals, so those count if all points are close."""
    smaller, larger = sorted(map(abs, point[:2]))
    fewest, most = sorted(_decimals(value) for value in point[:2])
    is_fine = fewest >= _LEAST_DECIMALS or (most > _LEAST_DECIMALS and fewest > 0)
    return smaller <= 90 and 1 < larger <= 180 and is_fine and (one_site or most <= _MOST_TYPED_DECIMALS)


def _decimals(value: float) -> int:
    return len(f"{value:.12f}".rstrip("0").partition(".")[2])
