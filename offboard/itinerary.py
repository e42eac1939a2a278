"""Progress through the mission: what to fly toward now, and when that is done."""

import math

import numpy as np

from constraints.kernel import Array
from mapping.planner import Plan, Task
from mapping.reference import Reference
from offboard.ground_contact import TouchdownDetector
from offboard.landing_gate import WAITING_HEIGHT_M, LandingGate
from offboard.settings import FlightSettings
from offboard.signals import Phase, State
from offboard.supervisor import Outcome, Supervisor

_REACHED_M, _NEAR_ENOUGH_M = 0.15, 0.27
_REST_SPEED = 0.25
_LONGEST_SETTLING_S = 6.0
_WINDY, _WIND_MEMORY_S, _DOWNWIND_M = 1.5, 4.0, 0.3
_LONGEST_LANDING_S, _LANDING_S_PER_M = 30.0, 4.0


class Itinerary:
    def __init__(self, settings: FlightSettings, supervisor: Supervisor) -> None:
        self._settings, self._supervisor = settings, supervisor
        self._waypoints = [np.array(point) for point in settings.mission.waypoints]
        self._ground_m = settings.mission.start[2]
        self._climb_to = self._waypoints[0]
        self._site: Array | None = None
        self._descent: Task | None = None
        self._wind, self._wind_s = np.zeros(2), -math.inf
        self._upwind_rad: float | None = None
        """Set once the landing has allowed for a wind."""
        self._detector, self.gate = TouchdownDetector(), LandingGate()
        self._climbed_s = self._land_by_s = math.inf
        self.goal_distance_m = math.dist(settings.mission.start, self._waypoints[-1])

    def begin(self, position: Array, airborne: bool) -> None:
        height_m = min(self._settings.map.takeoff_height_m, max(self._waypoints[0][2] - self._ground_m, 0.9))
        self._climb_to = np.append(
            position[:2], max(self._ground_m + height_m, position[2] if airborne else -math.inf)
        )

    def heading_rad(self, position: Array) -> float | None:
        """Toward the next waypoint that is not overhead."""
        for point in self._waypoints:
            if math.dist(point[:2], position[:2]) > 0.5:
                return math.atan2(point[1] - position[1], point[0] - position[0])
        return None

    def task(self) -> tuple[Task, Array]:
        phase = self._supervisor.phase
        if phase is Phase.TAKEOFF or (phase is Phase.BRAKE and self._supervisor.takeoff_end_s is None):
            return Task.CLIMB, self._climb_to
        if phase is Phase.CRUISE:
            return Task.TRAVEL, self._waypoints[0]
        if phase is Phase.LANDING:
            if self._descent is not None and self._site is not None:
                return self._descent, self._site
            return Task.APPROACH, np.array(self._settings.mission.start)
        return Task.STAY if self._supervisor.flying else Task.WATCH, self._waypoints[0]

    @property
    def on_last_leg(self) -> bool:
        return len(self._waypoints) == 1

    def feet_height_m(self, position: Array) -> float:
        """Above the landing site; infinite until the final descent."""
        if self._descent is None or self._site is None:
            return math.inf
        return float(position[2] - self._site[2]) - self._settings.vehicle.leg_height_m

    def landing_heading_rad(self, heading_rad: float) -> float:
        """The nearest heading that puts the wind on a corner of the gear, from where it is hardest to tip."""
        if self._upwind_rad is None:
            return heading_rad
        return heading_rad + math.remainder(self._upwind_rad + math.pi / 4 - heading_rad, math.pi / 2)

    def waiting_point(self) -> Array | None:
        """Where to hover while the final descent waits for quieter air."""
        if not self.gate.waiting or self._site is None:
            return None
        return np.append(
            self._site[:2], self._site[2] + self._settings.vehicle.leg_height_m + WAITING_HEIGHT_M
        )

    def learn(self, plan: Plan) -> None:
        if plan.request.task is Task.APPROACH and self._descent is None:
            self._site = plan.landing_site
            if plan.obstruction is not None:
                self._supervisor.release(Outcome.NO_ROUTE, "hold", "there is no place to land here")
        elif plan.obstruction is not None:
            x, y, z = plan.request.target
            blocked = plan.obstruction.value == Outcome.GOAL_BLOCKED.value
            cause = (
                "lies in an obstacle or too near one"
                if blocked
                else "cannot be reached inside the flight box"
            )
            self._supervisor.stop(Outcome(plan.obstruction.value), f"({x:g}, {y:g}, {z:g}) {cause}")

    def advance(self, state: State, reference: Reference, gust: Array, tracks_closely: bool) -> None:
        supervisor = self._supervisor
        if math.hypot(*gust.tolist()[:2]) > _WINDY:
            self._wind, self._wind_s = gust[:2].copy(), state.time_s
        position = state.position.tolist()
        self.goal_distance_m = math.dist(position, self._waypoints[-1].tolist())
        resting = (
            math.hypot(*reference.predicted.velocity.tolist(), *reference.lead_velocity.tolist())
            < _REST_SPEED
        )
        if supervisor.phase is Phase.TAKEOFF:
            self._finish_climb(state, reference, resting)
        elif supervisor.phase is Phase.CRUISE:
            self._pass_waypoint(math.dist(position, self._waypoints[0].tolist()), resting)
        elif supervisor.phase is Phase.HOLD and supervisor.phase_age_s >= self._settings.mission.hold_s:
            supervisor.land()
        elif supervisor.phase is Phase.BRAKE:
            supervisor.braked(resting and math.hypot(*state.velocity.tolist()) < 2 * _REST_SPEED)
        elif supervisor.phase is Phase.LANDING:
            self._land(state, reference, resting, tracks_closely)

    def _finish_climb(self, state: State, reference: Reference, resting: bool) -> None:
        if not resting or self._supervisor.phase_age_s < 0.3 or state.position[2] < self._ground_m + 0.5:
            return
        self._climbed_s = min(self._climbed_s, state.time_s)
        there = abs(state.position[2] - self._climb_to[2]) < 0.1 and abs(reference.yaw_rate) < 0.3
        if there or state.time_s - self._climbed_s > _LONGEST_SETTLING_S:
            self._supervisor.end_takeoff()

    def _pass_waypoint(self, distance_m: float, resting: bool) -> None:
        last = self.on_last_leg
        if distance_m > (_REACHED_M if last and not resting else _NEAR_ENOUGH_M):
            return
        if last:
            self._supervisor.arrive()
        else:
            self._supervisor.note(f"passed {np.round(self._waypoints.pop(0), 1).tolist()}")

    def _land(self, state: State, reference: Reference, resting: bool, tracks_closely: bool) -> None:
        supervisor = self._supervisor
        allowed_s = _LONGEST_LANDING_S + _LANDING_S_PER_M * float(state.position[2] - self._ground_m)
        self._land_by_s = (
            min(self._land_by_s, state.time_s + allowed_s) if self._descent is None else self._land_by_s
        )
        if self._descent is not None:
            self._descend(state, reference, tracks_closely)
        elif self._site is not None and resting and math.dist(self._site[:2], reference.lead[:2]) < 0.2:
            self._descent, self._land_by_s = Task.DESCEND, state.time_s + allowed_s
        elif supervisor.fault is not None or supervisor.outcome is Outcome.ESTIMATOR_RESET:
            self._descent, self._site = Task.DESCEND_BLIND, np.append(reference.lead[:2], self._ground_m)
            self._land_by_s = state.time_s + allowed_s
            supervisor.note("descending here, with no view of the ground")
        if state.time_s > self._land_by_s:
            supervisor.release(Outcome.TIMEOUT, "hold", "found no way down")

    def _descend(self, state: State, reference: Reference, tracks_closely: bool) -> None:
        supervisor, gate, feet_m = self._supervisor, self.gate, self.feet_height_m(state.position)
        self._step_downwind(state.time_s, feet_m)
        was_waiting = gate.waiting
        gate.update(state, feet_m, may_wait=self._descent is Task.DESCEND and not supervisor.must_land)
        if gate.waiting and not was_waiting:
            supervisor.note("waiting above the ground for the gust to steady")
        if not gate.waiting and self._detector.touched(
            state, float(reference.position[2]), feet_m, not tracks_closely
        ):
            supervisor.touch_down()

    def _step_downwind(self, time_s: float, feet_m: float) -> None:
        """Settling in a wind carries the vehicle upwind, and goes wrong if the wind changes meanwhile.

        A little downwind of a gust's edge, the air is either calm or steady.
        """
        windy = time_s - self._wind_s < _WIND_MEMORY_S
        if windy and self._upwind_rad is None and self._site is not None and feet_m > _DOWNWIND_M:
            self._site = self._site + np.append(self._wind * _DOWNWIND_M / np.linalg.norm(self._wind), 0.0)
            self._upwind_rad = math.atan2(-self._wind[1], -self._wind[0])
