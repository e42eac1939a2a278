"""Whether a route climbs or descends into space that the sensor will not have seen in time."""

import math

import numpy as np

from constraints.kernel import Array
from mapping.climbing.headroom import room_of
from mapping.scene import Scene
from mapping.sensing.view import Sight

_WINDOW_POINTS = 5
_TOO_STEEP_RAD = math.radians(7)
RAMP_RAD = math.radians(12)
"""A route within the first angle of the view's edge needs a leg, until it is the second away from it."""
_FLATTEST_RAD = math.radians(7)
_STEEPEST_RAD = math.radians(42)
_BEGINS_POINTS = (5, 15)
_BLIND_POINTS = (13, 60)
"""How soon the steep part must begin, and lead into unseen space: for a new leg, and to stay on one."""
LEAST_RISE_M = (0.35, 0.12)
_NEAR_END_POINTS = (12, 25)
_RIM = 0.95 * np.array(
    [
        [math.sin(tilt) * math.cos(turn), math.sin(tilt) * math.sin(turn), math.cos(tilt)]
        for tilt, count in ((0.0, 1), (0.45, 6), (0.9, 8))
        for turn in np.arange(count) * math.tau / count
    ]
)
"""Points on the cap of the room that the body needs."""


def visible_slope(sight: Sight, bearing_rad: float, sign: int, spare_rad: float) -> float:
    return math.tan(min(max(sight.limit_rad(bearing_rad, sign) - spare_rad, _FLATTEST_RAD), _STEEPEST_RAD))


def blind_climb(scene: Scene, route: Array, on_leg: bool, insists: bool) -> Array | None:
    """The end of a steep part of the route, if one begins soon and leads into unseen space."""
    steps = route[np.minimum(np.arange(len(route)) + _WINDOW_POINTS, len(route) - 1)] - route
    runs_m, rises_m = np.hypot(steps[:, 0], steps[:, 1]), steps[:, 2]
    if np.abs(rises_m[: _BEGINS_POINTS[on_leg]]).max() < LEAST_RISE_M[True]:
        return None
    spare_rad = math.pi if insists else RAMP_RAD if on_leg else _TOO_STEEP_RAD

    def steep_sign(n: int) -> int:
        sign = 1 if rises_m[n] > 0 else -1
        slope = visible_slope(scene.sight, math.atan2(steps[n, 1], steps[n, 0]), sign, spare_rad)
        return sign * bool(abs(rises_m[n]) > slope * runs_m[n])

    first = next((n for n in range(min(_BEGINS_POINTS[on_leg], len(route))) if steep_sign(n)), None)
    if first is None:
        return None
    sign = steep_sign(first)
    last = next((n for n in range(first, len(route)) if steep_sign(n) != sign), len(route))
    last = min(last + _WINDOW_POINTS // 2, len(route) - 1)
    if sign * (route[last, 2] - route[0, 2]) < LEAST_RISE_M[on_leg or insists]:
        return None
    blind = insists or len(unseen_room(scene, route[first : min(last + 1, _BLIND_POINTS[on_leg])], sign))
    return route[last] if blind else None


def is_too_near(scene: Scene, route: Array, sign: int, on_leg: bool) -> bool:
    """Whether the room at the route's end is unseen, and too near to come into view by turning."""
    if len(route) > _NEAR_END_POINTS[on_leg]:
        return False
    lines = unseen_room(scene, route[-1:], sign) - route[0]
    return any(
        sign * (z - scene.sight.above_m)
        > visible_slope(scene.sight, math.atan2(y, x), sign, on_leg * _TOO_STEEP_RAD)
        * scene.sight.run_m(math.hypot(x, y))
        for x, y, z in lines.tolist()
    )


def unseen_room(scene: Scene, points: Array, sign: int) -> Array:
    wide_m, tall_m = room_of(scene.margin)
    room = (points[:, None] + _RIM * [wide_m, wide_m, sign * tall_m]).reshape(-1, 3)
    return np.asarray(room[scene.grid.is_unseen(room)])
