"""Where a route is steeper than the sensor can see, the height is gained on straight legs instead.

In the open, one leg leads out and the route leads back. In a shaft or a pit they cross from wall to wall.
"""

import math
from dataclasses import dataclass

import numpy as np

from constraints.kernel import Array, kernel
from mapping.clearance_field import Clearances, clearance_at
from mapping.climbing.headroom import ease, headroom_m, limited_m, room_of
from mapping.grid import Cells, Index
from mapping.route import SPACING_M
from mapping.scene import Scene
from mapping.sensing.view import Sight

_WINDOW_POINTS = 5
_TOO_STEEP_RAD = math.radians(7)
_RAMP_RAD = math.radians(12)
"""A route within the first angle of the view's edge needs a leg, until it is the second away from it."""
_FLATTEST_RAD = math.radians(7)
_STEEPEST_RAD = math.radians(42)
_BEGINS_POINTS = (5, 15)
_BLIND_POINTS = (13, 60)
"""How soon the steep part must begin, and lead into unseen space: for a new leg, and to stay on one."""
_LEAST_RISE_M = (0.35, 0.12)
_BEYOND_M = 0.7
"""A leg may go this far past the height that is sought, since the room beyond that must be seen too."""
_LINGERING_S = 8.0
_LOOK_POINTS = 20
_NEAR_END_POINTS = (12, 25)
_BEARINGS = 24
_CHOICE_POINTS = 50
_LEG_POINTS = 35
_SHORTEST_POINTS = 4
_SHORTEST_LEG_M = 1.2
"""A leg that has been begun is flown at least this far, since dithering gains nothing."""
_SLIDES_RAD = (0.0, 0.45, -0.45, 0.9, -0.9)
_MOST_SLID_POINTS = 7
_SPEED_M_S = 2.5
_TURN_RAD_S = 1.2
_STOP_S = 4.0
_WORTH_OF_LENGTH = 0.04
_WORTH_OF_NEARING = 0.3
"""A leg is worth its height, and a little for each metre: the far end has the best view back."""
_ROOM_M = 0.04
_FACING_RAD = 0.45
_LONGEST_TURN_S = 3.5
_AT_END_M = 0.22
_MOVED_M = 0.15
_STALL_S = 1.5
_SAME_PLACE_M = 0.8
_SAME_BEARING_RAD = 0.4
_GAINED_M = 0.25
_PATIENCE_S = 25.0
_REST_S = 8.0
"""If it gains nothing for the first time, it leaves the route to find another way for the second."""
_GAZE_M = 3.0
_SENSOR_AHEAD_M = 0.15
_RIM = 0.95 * np.array(
    [
        [math.sin(tilt) * math.cos(turn), math.sin(tilt) * math.sin(turn), math.cos(tilt)]
        for tilt, count in ((0.0, 1), (0.45, 6), (0.9, 8))
        for turn in np.arange(count) * math.tau / count
    ]
)
"""Points on the cap of the room that the body needs."""


@dataclass(slots=True)
class _Leg:
    bearing_rad: float
    sign: int
    began_at: Array
    began_s: float
    anchor: Array
    moved_s: float
    under_way: bool = False

    def stalled(self, time_s: float, lead: Array, turned: bool) -> bool:
        self.under_way = self.under_way or turned or time_s - self.began_s > _LONGEST_TURN_S
        if not self.under_way or math.dist(lead, self.anchor) > _MOVED_M:
            self.anchor, self.moved_s = lead, time_s
        return time_s - self.moved_s > _STALL_S


class Ramps:
    def __init__(self) -> None:
        self._leg: _Leg | None = None
        self._failed: list[_Leg] = []
        self._best_z, self._gained_s, self._resting_until_s = math.nan, 0.0, -math.inf
        self._insists_until_s = self._climbed_s = -math.inf
        self._sign, self._end = 1, np.zeros(3)
        self.gaze = np.zeros(3)

    def insist(self, time_s: float) -> None:
        """The route has stalled on a change of height that seemed gentle enough."""
        self._insists_until_s = time_s + _STALL_S

    def leg(self, time_s: float, scene: Scene, route: Array, yaw_rad: float) -> Array | None:
        """The way to go instead of `route`, which begins at the lead point. None if the route will do."""
        lead, leg = route[0], self._leg
        insists = time_s < self._insists_until_s
        end = _blind_climb(scene, route, leg is not None, insists)
        sign = self._sign if end is None else 1 if end[2] > lead[2] else -1
        if (
            end is None
            and self.has_climbed(time_s, scene)
            and _is_too_near(scene, route, sign, leg is not None)
        ):
            end = route[-1]
        if end is None and leg is not None and math.dist(lead[:2], leg.began_at[:2]) < _SHORTEST_LEG_M:
            end = self._end
        if end is None or time_s < self._resting_until_s:
            self._leg = None
            return None
        self._sign, self._climbed_s, self._end = sign, time_s, end
        end = np.append(end[:2], min(max(end[2] + sign * _BEYOND_M, scene.box[0][2]), scene.box[1][2]))
        if sign * (end[2] - lead[2]) < _LEAST_RISE_M[True] and leg is None:
            end[2] = lead[2] + sign * _LEAST_RISE_M[True]
        if not self._is_gaining(time_s, float(lead[2]), sign):
            return None
        if leg is not None and leg.sign == sign:
            if (way := self._follow(time_s, leg, scene, lead, end, yaw_rad)) is not None:
                return way
            if math.dist(lead, leg.began_at) < _SAME_PLACE_M:
                self._failed = [*self._failed[-_BEARINGS:], leg]
        bearing_rad = self._best_bearing(scene, lead, end, route[-1], yaw_rad, sign)
        self._leg = None if bearing_rad is None else _Leg(bearing_rad, sign, lead, time_s, lead, time_s)
        return None if self._leg is None else self._follow(time_s, self._leg, scene, lead, end, yaw_rad)

    def must_look(self, time_s: float, scene: Scene, route: Array) -> bool:
        """After a leg, the room along the way back has mostly not been seen yet."""
        return (
            self.has_climbed(time_s, scene) and len(_unseen_room(scene, route[:_LOOK_POINTS], self._sign)) > 0
        )

    def has_climbed(self, time_s: float, scene: Scene) -> bool:
        """Lately, and so the space round the vehicle has been seen only in part."""
        return scene.unseen_blocked and time_s - self._climbed_s < _LINGERING_S

    def _is_gaining(self, time_s: float, z: float, sign: int) -> bool:
        begins = math.isnan(self._best_z) or time_s - self._gained_s > _PATIENCE_S + _REST_S
        if begins or sign * (z - self._best_z) > _GAINED_M or abs(z - self._best_z) > 4 * _GAINED_M:
            self._best_z, self._gained_s = z, time_s
        if time_s - self._gained_s > _PATIENCE_S:
            self._leg, self._best_z, self._resting_until_s = None, math.nan, time_s + _REST_S
        return time_s >= self._resting_until_s

    def _follow(
        self, time_s: float, leg: _Leg, scene: Scene, lead: Array, end: Array, yaw_rad: float
    ) -> Array | None:
        """While it turns, it only uses the room straight above or below. None once the leg is over."""
        sight, slope = scene.sight, _slope(scene.sight, leg.bearing_rad, leg.sign, _RAMP_RAD)
        self.gaze = lead + _GAZE_M * np.array(
            [math.cos(leg.bearing_rad), math.sin(leg.bearing_rad), leg.sign * slope]
        )
        turned = abs(math.remainder(leg.bearing_rad - yaw_rad, math.tau)) < _FACING_RAD
        if leg.stalled(time_s, lead, turned or (sight.all_round and leg.sign > 0)):
            return None
        way = _walk(
            scene,
            lead,
            leg.bearing_rad,
            float(end[2]),
            slope,
            _LEG_POINTS if leg.under_way else 4,
            leg.under_way,
            True,
        )
        return None if leg.under_way and math.dist(way[-1, :2], lead[:2]) < _AT_END_M else way

    def _best_bearing(
        self, scene: Scene, lead: Array, end: Array, goal: Array, yaw_rad: float, sign: int
    ) -> float | None:
        """Whichever gains height the fastest, counting the turns and the way back to `end`."""
        best, most, rise_m, sight = None, 0.0, abs(end[2] - lead[2]), scene.sight
        failed = [leg.bearing_rad for leg in self._failed if math.dist(leg.began_at, lead) < _SAME_PLACE_M]
        tall_m = room_of(scene.margin)[1]
        for bearing_rad in np.arange(_BEARINGS) * math.tau / _BEARINGS:
            if any(abs(math.remainder(bearing_rad - old, math.tau)) < _SAME_BEARING_RAD for old in failed):
                continue
            slope = _slope(sight, bearing_rad, sign, _RAMP_RAD)
            points = _walk(scene, lead, bearing_rad, float(end[2]), slope, _CHOICE_POINTS, True, False)[
                _SHORTEST_POINTS:
            ]
            if not len(points):
                continue
            out_m, back = np.linalg.norm((points - lead)[:, :2], axis=1), (end - points)[:, :2]
            back_m, back_rad = np.linalg.norm(back, axis=1), math.atan2(back[-1, 1], back[-1, 0])
            seen_m = out_m * _slope(sight, bearing_rad, sign, 0.0) - tall_m
            gain_m = np.clip(np.minimum(sign * (points[:, 2] - lead[2]), seen_m), 0, None)
            back_gain_m = np.maximum(back_m * _slope(sight, back_rad, sign, _RAMP_RAD) - tall_m / 2, 0)
            turns_rad = sum(
                abs(math.remainder(bearing_rad - other, math.tau)) for other in (yaw_rad, back_rad)
            )
            nearing_m = math.dist(lead[:2], goal[:2]) - np.linalg.norm((goal - points)[:, :2], axis=1)
            taken_s = (out_m + back_m - _WORTH_OF_NEARING * nearing_m) / _SPEED_M_S + turns_rad / _TURN_RAD_S
            worth_m = np.minimum(gain_m + back_gain_m + _WORTH_OF_LENGTH * out_m, rise_m)
            if (rate := float((worth_m / (_STOP_S + taken_s)).max())) > most:
                best, most = float(bearing_rad), rate
        return best


def _slope(sight: Sight, bearing_rad: float, sign: int, spare_rad: float) -> float:
    return math.tan(min(max(sight.limit_rad(bearing_rad, sign) - spare_rad, _FLATTEST_RAD), _STEEPEST_RAD))


def _blind_climb(scene: Scene, route: Array, on_leg: bool, insists: bool) -> Array | None:
    """The end of a steep part of the route, if one begins soon and leads into unseen space."""
    steps = route[np.minimum(np.arange(len(route)) + _WINDOW_POINTS, len(route) - 1)] - route
    runs_m, rises_m = np.hypot(steps[:, 0], steps[:, 1]), steps[:, 2]
    if np.abs(rises_m[: _BEGINS_POINTS[on_leg]]).max() < _LEAST_RISE_M[True]:
        return None
    spare_rad = math.pi if insists else _RAMP_RAD if on_leg else _TOO_STEEP_RAD

    def steep_sign(n: int) -> int:
        sign = 1 if rises_m[n] > 0 else -1
        slope = _slope(scene.sight, math.atan2(steps[n, 1], steps[n, 0]), sign, spare_rad)
        return sign * bool(abs(rises_m[n]) > slope * runs_m[n])

    first = next((n for n in range(min(_BEGINS_POINTS[on_leg], len(route))) if steep_sign(n)), None)
    if first is None:
        return None
    sign = steep_sign(first)
    last = next((n for n in range(first, len(route)) if steep_sign(n) != sign), len(route))
    last = min(last + _WINDOW_POINTS // 2, len(route) - 1)
    if sign * (route[last, 2] - route[0, 2]) < _LEAST_RISE_M[on_leg or insists]:
        return None
    blind = insists or len(_unseen_room(scene, route[first : min(last + 1, _BLIND_POINTS[on_leg])], sign))
    return route[last] if blind else None


def _is_too_near(scene: Scene, route: Array, sign: int, on_leg: bool) -> bool:
    """Whether the room at the route's end is unseen, and too near to come into view by turning."""
    if len(route) > _NEAR_END_POINTS[on_leg]:
        return False
    lines = _unseen_room(scene, route[-1:], sign) - route[0]
    return any(
        sign * z
        > _slope(scene.sight, math.atan2(y, x), sign, on_leg * _TOO_STEEP_RAD)
        * (math.hypot(x, y) - _SENSOR_AHEAD_M)
        for x, y, z in lines.tolist()
    )


def _unseen_room(scene: Scene, points: Array, sign: int) -> Array:
    wide_m, tall_m = room_of(scene.margin)
    room = (points[:, None] + _RIM * [wide_m, wide_m, sign * tall_m]).reshape(-1, 3)
    return np.asarray(room[scene.grid.is_unseen(room)])


def _walk(
    scene: Scene,
    lead: Array,
    bearing_rad: float,
    level_z: float,
    slope: float,
    count: int,
    moves: bool,
    heeds_unseen: bool,
) -> Array:
    step = moves * SPACING_M * np.array([math.cos(bearing_rad), math.sin(bearing_rad)])
    return _walked(
        scene.grid.cells, scene.grid.origin, scene.field.values, scene.field.origin, lead, step, level_z,
        slope, count, scene.least_m + _ROOM_M, *scene.box, heeds_unseen, *room_of(scene.margin),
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
    heeds_unseen: bool,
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
        if heeds_unseen:
            room, seen = headroom_m(cells, origin, x, y, z, sign, wide_m, tall_m)
        wanted = sign * min(sign * z + SPACING_M * (1.0 if seen else slope), sign * level_z)
        next_z = limited_m(lead[2], z, wanted, room, sign)
        if clearance_at(values, field_origin, x, y, next_z) >= needed_m:
            z, useful = next_z, n + 1
        points[n, 0], points[n, 1], points[n, 2] = x, y, z
    ease(points[:useful], sign)
    return points[:useful]
