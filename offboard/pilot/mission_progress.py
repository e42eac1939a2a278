"""Progress along the waypoints: which one is next, and when the mission is done or must be given up."""

import math
from collections.abc import Callable

import numpy as np

from constraints.kernel import Array
from mapping.navigator import Obstruction
from offboard.pilot.stages import Cue, Outcome, Trigger, stop
from offboard.settings import FlightSettings

_REACHED_M = 0.15
_NEAR_ENOUGH_M = 0.27
"""For a waypoint on the way, and for a goal that the reference has long rested short of."""
_STUCK_S = 1.0
_OVERHEAD_M = 0.5
_CAUSES = {
    Obstruction.GOAL_BLOCKED: (Outcome.GOAL_BLOCKED, "lies in an obstacle or too near one"),
    Obstruction.NO_ROUTE: (Outcome.NO_ROUTE, "cannot be reached: obstacles or fences close every way"),
    Obstruction.BOXED_IN: (
        Outcome.NO_ROUTE,
        "cannot be reached inside the flight box; widen limits.box_min and box_max",
    ),
}


def bearing_rad(position: Array, point: Array) -> float | None:
    """None if the point is about overhead or underfoot."""
    if math.dist(point[:2], position[:2]) > _OVERHEAD_M:
        return math.atan2(point[1] - position[1], point[0] - position[0])
    return None


class MissionProgress:
    def __init__(self, settings: FlightSettings, note: Callable[[str], None]) -> None:
        self._mission, self._on_stop, self._note = settings.mission, settings.control.on_stop, note
        self._waypoints = [np.array(point) for point in self._mission.waypoints]
        self._resting_since_s = math.inf
        self.goal_distance_m = math.dist(self._mission.start, self._waypoints[-1])

    @property
    def target(self) -> Array:
        return self._waypoints[0]

    @property
    def on_last_leg(self) -> bool:
        return len(self._waypoints) == 1

    def heading_rad(self, position: Array) -> float | None:
        """Toward the next waypoint that is not overhead."""
        bearings = (bearing_rad(position, point) for point in self._waypoints)
        return next((bearing for bearing in bearings if bearing is not None), None)

    def measure(self, position: Array) -> None:
        self.goal_distance_m = math.dist(position.tolist(), self._waypoints[-1].tolist())

    def watch_cruise(self, time_s: float, position: Array, resting: bool) -> list[Cue]:
        self._resting_since_s = min(self._resting_since_s, time_s) if resting else math.inf
        stuck = time_s - self._resting_since_s >= _STUCK_S
        radius_m = _REACHED_M if self.on_last_leg and not stuck else _NEAR_ENOUGH_M
        if math.dist(position.tolist(), self.target.tolist()) > radius_m:
            return []
        if self.on_last_leg:
            return [Cue(Trigger.ARRIVED, outcome=Outcome.ARRIVED)]
        self._note(f"passed {np.round(self._waypoints.pop(0), 1).tolist()}")
        return []

    def watch_hover(self, hovered_s: float) -> list[Cue]:
        return [Cue(Trigger.HOVERED)] if hovered_s >= self._mission.hold_s else []

    def watch_time(self, since_takeoff_s: float) -> list[Cue]:
        if since_takeoff_s <= self._mission.timeout_s:
            return []
        return [stop(self._on_stop, Outcome.TIMEOUT, f"no arrival within {self._mission.timeout_s:g} s")]

    def watch_route(self, obstruction: Obstruction | None) -> list[Cue]:
        if obstruction is None:
            return []
        (x, y, z), (outcome, words) = self.target, _CAUSES[obstruction]
        return [stop(self._on_stop, outcome, f"({x:g}, {y:g}, {z:g}) {words}")]
