"""Where a route is steeper than the sensor can see, the height is gained on straight legs instead.

In the open, one leg leads out and the route leads back. In a shaft or a pit they cross from wall to wall.
"""

import math
from dataclasses import dataclass

import numpy as np

from constraints.kernel import Array
from mapping.climbing.headroom import room_of
from mapping.climbing.legs import walk
from mapping.climbing.steepness import (
    LEAST_RISE_M,
    RAMP_RAD,
    blind_climb,
    is_too_near,
    unseen_room,
    visible_slope,
)
from mapping.scene import Scene

_BEYOND_M = 0.7
"""A leg may go this far past the height that is sought, since the room beyond that must be seen too."""
_DEEPEST_DIP_M = 0.85
_LINGERING_S = 8.0
_LOOK_POINTS = 20
_BEARINGS = 24
_CHOICE_POINTS = 50
_LEG_POINTS = 35
_SHORTEST_POINTS = 4
_SHORTEST_LEG_M = 1.2
"""A leg that has been begun is flown at least this far, since dithering gains nothing."""
_SPEED_M_S = 2.5
_TURN_RAD_S = 1.2
_STOP_S = 4.0
_LAST_LEG_M = 1.5
"""With less height than this to gain, a leg toward the end is worth more: it shows the room there."""
_WORTH_OF_LENGTH = 0.04
_WORTH_OF_NEARING = 0.3
"""A leg is worth its height, and a little for each metre: the far end has the best view back."""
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
        self._sign, self._end, self._peak_z = 1, np.zeros(3), 0.0
        self.gaze = np.zeros(3)

    def insist(self, time_s: float) -> None:
        """The route has stalled on a change of height that seemed gentle enough."""
        self._insists_until_s = time_s + _STALL_S

    def leg(self, time_s: float, scene: Scene, route: Array, yaw_rad: float) -> Array | None:
        """The way to go instead of `route`, which begins at the lead point. None if the route will do."""
        lead, leg = route[0], self._leg
        insists = time_s < self._insists_until_s
        end = blind_climb(scene, route, leg is not None, insists)
        sign = self._sign if end is None else 1 if end[2] > lead[2] else -1
        if (
            end is None
            and self._has_climbed(time_s, scene)
            and is_too_near(scene, route, sign, leg is not None)
        ):
            end = route[-1]
        if end is None and leg is not None and math.dist(lead[:2], leg.began_at[:2]) < _SHORTEST_LEG_M:
            end = self._end
        if end is None or time_s < self._resting_until_s:
            self._leg = None
            return None
        goes_on = sign == self._sign and time_s - self._climbed_s < _LINGERING_S
        self._peak_z = sign * max(sign * float(lead[2]), sign * self._peak_z if goes_on else -math.inf)
        self._sign, self._climbed_s, self._end = sign, time_s, end
        end = np.append(end[:2], min(max(end[2] + sign * _BEYOND_M, scene.box[0][2]), scene.box[1][2]))
        if sign * (end[2] - lead[2]) < LEAST_RISE_M[True] and leg is None:
            end[2] = lead[2] + sign * LEAST_RISE_M[True]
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
            self._has_climbed(time_s, scene) and len(unseen_room(scene, route[:_LOOK_POINTS], self._sign)) > 0
        )

    def dip_z(self, time_s: float, scene: Scene) -> float | None:
        """To what height it may fall back, to pass under unseen space. None if it has not been climbing."""
        return self._peak_z - self._sign * _DEEPEST_DIP_M if self._has_climbed(time_s, scene) else None

    def _has_climbed(self, time_s: float, scene: Scene) -> bool:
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
        sight, slope = scene.sight, visible_slope(scene.sight, leg.bearing_rad, leg.sign, RAMP_RAD)
        self.gaze = lead + _GAZE_M * np.array(
            [math.cos(leg.bearing_rad), math.sin(leg.bearing_rad), leg.sign * slope]
        )
        turned = abs(math.remainder(leg.bearing_rad - yaw_rad, math.tau)) < _FACING_RAD
        if leg.stalled(time_s, lead, turned or (sight.all_round and leg.sign > 0)):
            return None
        bearing_rad, count = (leg.bearing_rad, _LEG_POINTS) if leg.under_way else (None, _SHORTEST_POINTS)
        dip_z = self.dip_z(time_s, scene)
        way = walk(
            scene, lead, bearing_rad, float(end[2]), slope, count, float(lead[2]) if dip_z is None else dip_z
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
            slope = visible_slope(sight, bearing_rad, sign, RAMP_RAD)
            points = walk(scene, lead, bearing_rad, float(end[2]), slope, _CHOICE_POINTS, None)[
                _SHORTEST_POINTS:
            ]
            if not len(points):
                continue
            out_m, back = np.linalg.norm((points - lead)[:, :2], axis=1), (end - points)[:, :2]
            back_m, back_rad = np.linalg.norm(back, axis=1), math.atan2(back[-1, 1], back[-1, 0])
            seen_m = out_m * visible_slope(sight, bearing_rad, sign, 0.0) - tall_m
            gain_m = np.clip(np.minimum(sign * (points[:, 2] - lead[2]), seen_m), 0, None)
            back_gain_m = np.maximum(back_m * visible_slope(sight, back_rad, sign, RAMP_RAD) - tall_m / 2, 0)
            turns_rad = sum(
                abs(math.remainder(bearing_rad - other, math.tau)) for other in (yaw_rad, back_rad)
            )
            nearing_m = math.dist(lead[:2], goal[:2]) - np.linalg.norm((goal - points)[:, :2], axis=1)
            taken_s = (out_m + back_m - _WORTH_OF_NEARING * nearing_m) / _SPEED_M_S + turns_rad / _TURN_RAD_S
            worth_m = np.minimum(gain_m + back_gain_m + _WORTH_OF_LENGTH * out_m, rise_m)
            if rise_m < _LAST_LEG_M:
                worth_m *= 1 + math.cos(bearing_rad - math.atan2(end[1] - lead[1], end[0] - lead[0])) / 2
            if (rate := float((worth_m / (_STOP_S + taken_s)).max())) > most:
                best, most = float(bearing_rad), rate
        return best
