"""Progress along the waypoints: which one is next, and when the mission is done or must be given up."""

import math
from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np

from constraints.kernel import Array
from mapping.grid import Outline
from mapping.navigator import Obstruction
from offboard.commands.desk import Leg
from offboard.commands.orders import Land, Order
from offboard.mission.flight_box import flight_box, why_out_of_bounds
from offboard.pilot.stages import Cue, Outcome, Stage, Trigger, stop
from offboard.pilot.steering import Course
from offboard.settings import FlightSettings
from offboard.table import Vector

_REACHED_M = 0.15
_NEAR_ENOUGH_M = 0.27
"""For a waypoint on the way, and for a goal that the reference has long rested short of."""
_STUCK_S = 1.0
_OVERHEAD_M = 0.5
_NOTICED_SHIFT_M = 0.1
"""A plan is moved once PX4 puts it this far from where it is flown: a voxel."""
_CAUSES = {
    Obstruction.GOAL_BLOCKED: (Outcome.GOAL_BLOCKED, "lies in an obstacle or too near one"),
    Obstruction.GOAL_UNSEEN: (Outcome.GOAL_BLOCKED, "lies too near space that the sensor could not see"),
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
        self._settings, self._as_placed = settings, settings.mission
        self._shift, self._flies_plan = np.zeros(3), True
        self._why_waiting: str | None = None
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

    @property
    def fences(self) -> tuple[Outline, ...]:
        return self._mission.fences

    def may_start_from(self, position: Array) -> bool:
        """A plan stays where it is, so the vehicle may have been carried out of its bounds."""
        if self._mission.on_earth is None or not self.may_start:
            return self.may_start
        (x, y, z), (low, high) = self._over(position), self._box_round(position)
        why = why_out_of_bounds((x, y, float(np.clip(z, low[2], high[2]))), (low, high), self._mission)
        if why is not None and why != self._why_waiting:
            self._note(f"it does not start: the vehicle, at {point_in_words(position)}, {why}")
        self._why_waiting = why
        return why is None

    def start_from(self, position: Array) -> None:
        if self._mission.on_earth is not None and math.dist(position[:2], self._start[:2]) > _OVERHEAD_M:
            self.box, self.leg_number = self._box_round(position), self.leg_number + 1

    def follow_earth(self, shift: Array, position: Array) -> None:
        """Keep a plan at its latitudes and longitudes, which lie `shift` from where they were placed."""
        on_earth = self._mission.on_earth
        if on_earth is None:
            return
        shift = shift if any(on_earth.above_sea) else np.append(shift[:2], 0.0)
        if (moved_m := math.dist(shift, self._shift)) < _NOTICED_SHIFT_M:
            return
        self._shift, self._mission = shift, self._as_placed.moved(*shift.tolist())
        self._settings = self._settings.model_copy(update={"mission": self._mission})
        if self._flies_plan and self._waypoints:
            self._waypoints = [np.array(point) for point in self._mission.waypoints[-len(self._waypoints) :]]
        self.box, self.leg_number = self._box_round(position), self.leg_number + 1
        if moved_m > _OVERHEAD_M:
            self._note(f"the plan and its fences move by {moved_m:.1f} m, with PX4's global position")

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

    def _over(self, position: Array) -> Vector:
        """The place at a height at which it flies."""
        x, y, z = position.tolist()
        return x, y, max(z, self._mission.start[2] + self._settings.map.takeoff_height_m)

    def _box_round(self, position: Array) -> tuple[Array, Array]:
        goals = [self._over(position), *((x, y, z) for x, y, z in self._waypoints)]
        return flight_box(self._settings, goals)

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
