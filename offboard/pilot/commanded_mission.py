"""A mission that is made up of orders as they come: legs to goals, guarded flight, and hovering between."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from constraints.kernel import Array
from mapping.navigator import Obstruction
from offboard.commands.desk import Leg
from offboard.commands.orders import GoTo, Hold, Land, Order, Steer, Sticks, TakeOff
from offboard.mission.flight_box import FLOOR_M, flight_box, lowest_ground_m, why_out_of_bounds
from offboard.pilot.mission_progress import MissionProgress, Moment, cause_of, point_in_words
from offboard.pilot.stages import TAKES_ORDERS, Cue, Outcome, Stage, Trigger, stop
from offboard.pilot.steering import Course, Steering
from offboard.settings import FlightSettings

_FACING_RAD = math.radians(5)
_FLIGHT_ENDED = "the flight has ended"
_TO_STAGE = {Stage.CRUISE: Trigger.GO, Stage.GUARDED: Trigger.STEER, Stage.LOITER: Trigger.WAIT}


class _Underway(NamedTuple):
    order: GoTo
    began_s: float
    longest_s: float


class CommandedMission(MissionProgress):
    """Orders only change what is wanted. `watch_orders` cues the stage for that, whenever one may begin."""

    def __init__(
        self, settings: FlightSettings, note: Callable[[str], None], prior_points: Array | None
    ) -> None:
        super().__init__(settings, note)
        self._steering = Steering(settings.limits)
        self.may_start = False
        self._lowest_m = min(lowest_ground_m(settings, prior_points) + FLOOR_M, float(self.box[0][2]))
        self._leg: _Underway | None = None
        self._time_s = self._busy_s = 0.0
        self._heading_rad: float | None = None
        self._reached = self._brakes = self._has_climbed = False
        if self._waypoints:
            self._leg = _Underway(GoTo(settings.mission.waypoints[-1]), math.inf, settings.mission.timeout_s)

    @property
    def on_last_leg(self) -> bool:
        return False

    def take(self, order: Order, time_s: float) -> None:
        self._time_s = time_s
        if isinstance(order, TakeOff):
            self.may_start = True
        elif isinstance(order, Land):
            self._end("cancelled", "it was told to land")
            outcome = Outcome.INTERRUPTED if order.interrupted else Outcome.LANDED
            self._landing = self._landing or stop("land", outcome, "asked to land")
        elif isinstance(order, GoTo):
            self._begin(order)
        elif isinstance(order, Sticks) and not self._has_climbed:
            return  # They were arming the vehicle, or flying it in another mode.
        elif isinstance(order, Steer | Sticks):
            self._steering.take(order, time_s)
            if self._steering.active:
                self._end("replaced", "guarded flight took its place")
                self._heading_rad, self._brakes = None, True
        elif self._holds(order):
            self._end("cancelled", "it was told to hold")
            self._steering.cancel()
            self._heading_rad, self._busy_s = order.yaw_rad, time_s

    def course(self, stage: Stage, yaw_rad: float) -> Course:
        if stage is Stage.GUARDED:
            return self._steering.course(yaw_rad)
        if stage is Stage.LOITER:
            return Course(np.zeros(3) if self._brakes else None, self._heading_rad)
        return Course(None, self._heading_rad if stage is Stage.CRUISE else None)

    def watch_orders(self, stage: Stage, outcome: Outcome, time_s: float) -> list[Cue]:
        self._time_s = time_s
        self._has_climbed |= stage in TAKES_ORDERS
        self._steering.let_lapse(time_s)
        if outcome not in (Outcome.NOT_STARTED, Outcome.FLYING):
            self._end(outcome.value, _FLIGHT_ENDED)
        if landing := super().watch_orders(stage, outcome, time_s):
            return landing
        wanted = Stage.CRUISE if self._leg else Stage.GUARDED if self._steering.active else Stage.LOITER
        self._busy_s = self._busy_s if stage is wanted is Stage.LOITER else time_s
        if (patience_s := self._settings.commands.patience_s) and time_s - self._busy_s > patience_s:
            return [stop("land", Outcome.LANDED, f"no order has come for {patience_s:g} s")]
        return [Cue(_TO_STAGE[wanted])] if stage in TAKES_ORDERS and stage is not wanted else []

    def measure(self, position: Array) -> None:
        super().measure(position)
        self._position = position

    def watch_cruise(self, moment: Moment) -> list[Cue]:
        if self._leg is None:
            return []
        self._reached = self._reached or self._reaches_goal(moment)
        self._heading_rad = yaw_rad = self._leg.order.yaw_rad if self._reached else None
        turned = yaw_rad is None or abs(math.remainder(yaw_rad - moment.yaw_rad, math.tau)) < _FACING_RAD
        if not (self._reached and turned):
            return []
        self._end("arrived", f"arrived at {point_in_words(self._leg.order.goal)}")
        return [Cue(Trigger.WAIT)]

    def watch_time(self, since_takeoff_s: float) -> list[Cue]:
        """Each leg has its own time, which begins no sooner than the end of take-off."""
        leg = self._leg
        if leg is not None and leg.began_s > self._time_s:
            self._leg = leg._replace(began_s=self._time_s)
            self._note(f"flying to {point_in_words(leg.order.goal)}")
        elif leg is not None and min(self._time_s - leg.began_s, since_takeoff_s) > leg.longest_s:
            place = point_in_words(leg.order.goal)
            self._end("timeout", f"no arrival at {place} within {leg.longest_s:.0f} s")
            return [Cue(Trigger.WAIT)]
        return []

    def watch_route(self, obstruction: Obstruction | None) -> list[Cue]:
        if obstruction is None or self._leg is None or self._reached:
            return []
        outcome, words = cause_of(obstruction, self.target)
        self._end(outcome.value, words)
        return [Cue(Trigger.WAIT)]

    def _holds(self, order: Hold) -> bool:
        return not order.ticket or (self._leg is not None and self._leg.order.ticket == order.ticket)

    def _begin(self, order: GoTo) -> None:
        """A goal that is refused ends the leg before it all the same: its sender no longer wants that."""
        mission, goal, place = self._settings.mission, order.goal, point_in_words(order.goal)
        self._end("replaced", "another goal took its place")
        self._steering.cancel()
        longest_s = max(mission.timeout_s, mission.timeout_s_per_m * math.dist(self._position, goal))
        self._leg, self._heading_rad = _Underway(order, self._time_s, longest_s), None
        x, y, z = self._position.tolist()
        box = flight_box(self._settings, [goal, (x, y, max(z, goal[2]))])
        if self._steering.by_sticks:
            self._end("replaced", "the sticks have the vehicle")
        elif goal[2] < self._lowest_m:
            words = f"{place} is under {self._lowest_m:g} m, and no sensor shows the ground; z points up"
            self._end("out_of_bounds", words)
        elif why := why_out_of_bounds(goal, box, mission):
            self._end("out_of_bounds", f"{place} {why}")
        else:
            self._waypoints, self.box = [np.array(goal)], box
            self._resting_since_s = math.inf
            self.leg_number += 1
            self._note(f"flying to {place}")

    def _end(self, outcome: str, reason: str) -> None:
        if (leg := self._leg) is None:
            return
        duration_s = max(self._time_s - leg.began_s, 0.0)
        self.legs.append(Leg(leg.order.goal, outcome, reason, duration_s, self._time_s, leg.order.ticket))
        self._leg, self._waypoints, self._reached, self._brakes = None, [], False, outcome != "arrived"
        self._flies_plan = False
        if outcome != "replaced" and reason != _FLIGHT_ENDED:  # These have events of their own.
            self._note(reason)
