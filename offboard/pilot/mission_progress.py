"""Progress along the waypoints: which one is next, and when the mission is done or must be given up."""

import math
from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np

from constraints.kernel import Array
from mapping.navigator import Obstruction
from offboard.commands.desk import Leg
from offboard.commands.orders import Land, Order
from offboard.mission.flight_box import flight_box
from offboard.pilot.stages import Cue, Outcome, Stage, Trigger, stop
from offboard.pilot.steering import Course
from offboard.settings import FlightSettings

_REACHED_M = 0.15
_NEAR_ENOUGH_M = 0.27
"""For a waypoint on the way, and for a goal that the reference has long rested short of."""
_STUCK_S = 1.0
_OVERHEAD_M = 0.5
_CAUSES = {
    Obstruction.GOAL_BLOCKED: (Outcome.GOAL_BLOCKED, "lies in an obstacle or too near one"),
    Obstruction.BURIED: (Outcome.GOAL_BLOCKED, "lies under the ground; z points up"),
    Obstruction.NO_ROUTE: (Outcome.NO_ROUTE, "cannot be reached: obstacles or fences close every way"),
    Obstruction.BOXED_IN: (
        Outcome.NO_ROUTE,
        "cannot be reached inside the flight box; widen limits.box_min and box_max",
    ),
}


class Moment(NamedTuple):
    time_s: float
    position: Array
    resting: bool
    """The reference has stopped."""
    yaw_rad: float = 0.0


def bearing_rad(position: Array, point: Array) -> float | None:
    """None if the point is about overhead or underfoot."""
    if math.dist(point[:2], position[:2]) > _OVERHEAD_M:
        return math.atan2(point[1] - position[1], point[0] - position[0])
    return None


def point_in_words(point: Iterable[float]) -> str:
    return f"({', '.join(f'{round(value, 2):g}' for value in point)})"


def cause_of(obstruction: Obstruction, target: Array) -> tuple[Outcome, str]:
    outcome, words = _CAUSES[obstruction]
    return outcome, f"{point_in_words(target)} {words}"


class MissionProgress:
    """A mission from a file. Of all orders, it only takes the one to land."""

    def __init__(self, settings: FlightSettings, note: Callable[[str], None]) -> None:
        self._mission, self._on_stop, self._note = settings.mission, settings.control.on_stop, note
        self._waypoints = [np.array(point) for point in self._mission.waypoints]
        self._start, self._resting_since_s = np.array(self._mission.start), math.inf
        self._landing: Cue | None = None
        self.may_start, self.box, self.leg_number = True, flight_box(settings), 0
        self.legs: list[Leg] = []
        self.measure(self._start)

    @property
    def target(self) -> Array:
        return self._waypoints[0] if self._waypoints else self._start

    @property
    def goal(self) -> Array | None:
        return self._waypoints[-1] if self._waypoints else None

    @property
    def on_last_leg(self) -> bool:
        return len(self._waypoints) == 1

    def heading_rad(self, position: Array) -> float | None:
        """Toward the next waypoint that is not overhead."""
        bearings = (bearing_rad(position, point) for point in self._waypoints)
        return next((bearing for bearing in bearings if bearing is not None), None)

    def measure(self, position: Array) -> None:
        goal = self.goal
        self.goal_distance_m = 0.0 if goal is None else math.dist(position.tolist(), goal.tolist())

    def take(self, order: Order, time_s: float) -> None:
        if isinstance(order, Land):
            self._landing = stop("land", Outcome.INTERRUPTED, "asked to land")

    def course(self, stage: Stage, yaw_rad: float) -> Course:
        return Course()

    def watch_orders(self, stage: Stage, outcome: Outcome, time_s: float) -> list[Cue]:
        """An order to land waits while PX4 may be arming."""
        if self._landing is None or stage is Stage.WAITING:
            return []
        cue, self._landing = self._landing, None
        return [cue]

    def watch_cruise(self, moment: Moment) -> list[Cue]:
        return [Cue(Trigger.ARRIVED, outcome=Outcome.ARRIVED)] if self._reaches_goal(moment) else []

    def watch_hover(self, hovered_s: float) -> list[Cue]:
        return [Cue(Trigger.HOVERED)] if hovered_s >= self._mission.hold_s else []

    def watch_time(self, since_takeoff_s: float) -> list[Cue]:
        if since_takeoff_s <= self._mission.timeout_s:
            return []
        return [stop(self._on_stop, Outcome.TIMEOUT, f"no arrival within {self._mission.timeout_s:g} s")]

    def watch_route(self, obstruction: Obstruction | None) -> list[Cue]:
        return [] if obstruction is None else [stop(self._on_stop, *cause_of(obstruction, self.target))]

    def _reaches_goal(self, moment: Moment) -> bool:
        """It ticks off the waypoints on the way."""
        time_s, is_goal = moment.time_s, len(self._waypoints) == 1
        self._resting_since_s = min(self._resting_since_s, time_s) if moment.resting else math.inf
        stuck = time_s - self._resting_since_s >= _STUCK_S
        radius_m = _REACHED_M if is_goal and not stuck else _NEAR_ENOUGH_M
        if math.dist(moment.position.tolist(), self.target.tolist()) > radius_m:
            return False
        if not is_goal:
            self._note(f"passed {np.round(self._waypoints.pop(0), 1).tolist()}")
        return is_goal
