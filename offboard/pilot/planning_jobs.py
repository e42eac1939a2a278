"""The pilot's side of planning: it stamps frames with poses and hands out one job at a time."""

import math
import statistics
from collections import deque
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from constraints.kernel import Array
from mapping.corridor import Corridor
from mapping.frames import Frame, PointCloud
from mapping.fusion import Sighting
from mapping.grid import OccupancyGrid
from mapping.ground.way_down import WayDown
from mapping.margin import Margin
from mapping.planner import Planner
from mapping.requests import Plan, PlannerSettings, Reach, Request, Strike, Task
from mapping.sensing.scan import Sweep
from offboard.control.facing import steady_attitude
from offboard.control.pacing import prowess_of
from offboard.control.sight import SLOWEST_M_S, Acuity, ray_spacing_deg, sight_of
from offboard.mission.flight_box import flight_box
from offboard.mission.takeoff_column import column_of
from offboard.mission.unseen_space import prior_is_complete, unseen_is_blocked
from offboard.settings import FlightSettings
from offboard.shield.estimate.tracker import StateTracker

_SHORTEST_PERIOD_S = 0.05
_LONGEST_PERIOD_S = 0.15
_FRAMES_A_JOB = 3
_POSES_A_SCAN = 7
_OWN_BODY_SPARE_M = 0.03
"""Returns from this far beyond the vehicle's radius are still taken for its own body."""
_TIMED_FRAMES = 9
_WAYS_DOWN = 6
_SEED_M = 1.0
_SEED_S = 0.3
_SEED_S2_PER_M = 0.1
"""A polytope is grown along the route for a length with these constant, linear and square terms in speed."""


@dataclass(frozen=True, slots=True)
class PlanningJob:
    planner: Planner
    request: Request

    def run(self) -> Plan:
        """The only part of the pilot that may run on another thread."""
        return self.planner.plan(self.request)


class _Waiting(NamedTuple):
    frame: Frame
    stamp_s: float
    first_s: float
    last_s: float
    """When its scan began and ended, after the stamp."""


class PlanningJobs:
    def __init__(
        self,
        settings: FlightSettings,
        margin: Margin,
        prior_points: Array | None,
        shows_map: bool = False,
        seeks_ways_down: bool = False,
    ) -> None:
        sensor, mission, speed = settings.sensor, settings.mission, settings.limits.speed
        self._must_see = sensor.source != "none" and not prior_is_complete(settings)
        acuity = Acuity(settings, margin)
        range_m = acuity.mapped_m
        self._planner = Planner(
            PlannerSettings(
                margin=margin,
                box=flight_box(settings),
                floor_sinks=settings.limits.box_min is None and not sensor.column_m,
                unseen_blocked=unseen_is_blocked(settings),
                measures_ground=self._must_see and not sensor.column_m,
                range_m=range_m,
                body_radius_m=settings.vehicle.radius_m + _OWN_BODY_SPARE_M,
                column_m=sensor.column_m,
                seed_length_m=_SEED_M + _SEED_S * speed + _SEED_S2_PER_M * speed**2,
                lowest_bump_m=settings.envelope.lowest_bump_m,
                model=sensor.traits,
                shows_map=shows_map,
                failsafe=settings.failsafe,
                slows_for_failsafe=settings.limits.slow_for_failsafe,
                seeks_ways_down=seeks_ways_down,
                prowess=prowess_of(settings, acuity.speed_m_s),
            ),
            OccupancyGrid(prior_points, mission.fences, range_m),
            None if self._must_see else prior_points,
        )
        self._settings, self._sensor, self._ground_m = settings, sensor, mission.start[2]
        self._body_from_sensor = Rotation.from_euler("xyz", sensor.rotation_deg, degrees=True).as_matrix()
        self._frames: deque[_Waiting] = deque(maxlen=2 * _FRAMES_A_JOB)
        self._asked_s, self._asked_for, self._busy = -math.inf, Task.WATCH, False
        self._newest_frame_s = self._added_s = -math.inf
        self.planned_s = -math.inf
        """The time of the request behind the newest plan."""
        self.route: Array | None = None
        self.obstacles: Array | None = None
        """The newest of each, for those who watch."""
        self.corridor: Corridor | None = None
        """That of the newest plan, whether or not the shield has taken it."""
        self.failsafe_is_clear = False
        self.ways_down: tuple[WayDown, ...] = ()
        self._must_realign = False
        self._strikes: tuple[Strike, ...] = ()
        self._ray_spacing_deg: float | None = None
        self._periods_s: deque[float] = deque(maxlen=_TIMED_FRAMES)

    def add_frame(self, frame: Frame) -> None:
        model, span_s = self._sensor.traits, (0.0, 0.0)
        if isinstance(frame, PointCloud) and model is not None and model.scans and len(frame.points_m):
            if frame.delays_s is None:
                span_s = 0.0, min(max(frame.time_s - self._added_s, 0.0), model.frame_period_s)
            else:
                span_s = float(frame.delays_s.min()), float(frame.delays_s.max())
        if self._ray_spacing_deg is None:
            self._ray_spacing_deg = ray_spacing_deg(frame, self._sensor)
        if 0 < frame.time_s - self._added_s < math.inf:
            self._periods_s.append(frame.time_s - self._added_s)
        self._added_s = frame.time_s
        self._frames.append(_Waiting(frame, frame.time_s + self._sensor.clock_offset_s, *span_s))

    def realign(self) -> None:
        """The heading has been reset, so the next job must forget the distant map."""
        self._must_realign, self.ways_down = True, ()

    def add_strike(self, strike: Strike) -> None:
        self._strikes += (strike,)

    def sensor_age_s(self, time_s: float) -> float:
        return 0.0 if self._sensor.source == "none" else time_s - self._newest_frame_s

    def is_due(self, time_s: float, task: Task, measured_s: float) -> bool:
        waited_s = time_s - self._asked_s
        if self._busy or (waited_s < _SHORTEST_PERIOD_S and task is self._asked_for):
            return False
        return task is not self._asked_for or waited_s > _LONGEST_PERIOD_S or self._has_frame(measured_s)

    def job(
        self,
        time_s: float,
        task: Task,
        target: Array,
        path: Array,
        yaw_rad: float,
        tracker: StateTracker,
        on_ground: bool,
        margin: Margin,
        gust: Array,
        wind_m_s2: float,
        reach: Reach,
        lead_velocity: Array | None = None,
    ) -> PlanningJob:
        sightings = []
        while self._has_frame(tracker.measured_s):
            if (sighting := self._sighting(self._frames.popleft(), tracker)) is not None:
                sightings.append(sighting)
        newest = tuple(sightings[-_FRAMES_A_JOB:])
        acuity = Acuity(
            self._settings, margin, self._ray_spacing_deg, statistics.median(self._periods_s or [0.0])
        )
        request = Request(
            time_s,
            task,
            target,
            path,
            yaw_rad,
            newest,
            on_ground,
            self._ground_m,
            self._must_realign,
            margin,
            column_of(self._settings, margin),
            steady_attitude(gust, yaw_rad) @ self._body_from_sensor,
            sight_of(self._sensor, gust) if self._must_see else None,
            acuity.sure_m,
            max(acuity.speed_m_s, min(SLOWEST_M_S, self._settings.limits.speed)),
            wind_m_s2,
            self._strikes,
            reach,
            np.zeros(3) if lead_velocity is None else lead_velocity.copy(),
            np.zeros(3) if tracker.state is None else tracker.state.velocity,
            gust.copy(),
        )
        self._strikes = ()
        self._asked_s, self._asked_for, self._busy, self._must_realign = time_s, task, True, False
        return PlanningJob(self._planner, request)

    def finish(self, plan: Plan | None) -> None:
        self._busy = False
        if plan is not None:
            self.planned_s, self.route = plan.request.time_s, plan.route
            self.obstacles = self.obstacles if plan.obstacles is None else plan.obstacles
            self.corridor, self.failsafe_is_clear = plan.corridor, plan.failsafe_is_clear
            if plan.way_down is not None:
                self.ways_down = (plan.way_down, *self.ways_down[: _WAYS_DOWN - 1])
            self._newest_frame_s = plan.newest_frame_s + self._sensor.clock_offset_s

    def _sighting(self, waiting: _Waiting, tracker: StateTracker) -> Sighting | None:
        frame, stamp_s, first_s, last_s = waiting
        count = _POSES_A_SCAN if last_s > first_s else 1
        poses = [
            tracker.pose_at(stamp_s + delay_s) for delay_s in np.linspace(first_s, last_s, count).tolist()
        ]
        known = [pose for pose in poses if pose is not None]
        if len(known) < count:
            return None
        eyes = np.array([position + rotation @ self._sensor.position for position, rotation in known])
        rotations = np.array([rotation @ self._body_from_sensor for _, rotation in known])
        sweep = Sweep(first_s, last_s, eyes, rotations) if count > 1 else None
        return Sighting(frame, eyes[count // 2], rotations[count // 2], known[count // 2][0], sweep)

    def _has_frame(self, measured_s: float) -> bool:
        """A frame waits until an estimate from after its stamp, or its whole scan, has come."""
        return bool(self._frames) and self._frames[0].stamp_s + self._frames[0].last_s <= measured_s
