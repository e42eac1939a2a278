"""The pilot's side of planning: it stamps frames with poses and hands out one job at a time."""

import math
from collections import deque
from dataclasses import dataclass

from scipy.spatial.transform import Rotation

from constraints.kernel import Array
from mapping.frames import Frame
from mapping.fusion import Sighting
from mapping.grid import OccupancyGrid
from mapping.margin import Margin
from mapping.planner import Plan, Planner, PlannerSettings, Request, Task
from offboard.mission.flight_box import flight_box
from offboard.pilot.state_tracker import StateTracker
from offboard.settings import FlightSettings

_SHORTEST_PERIOD_S = 0.05
_LONGEST_PERIOD_S = 0.15
_FRAMES_A_JOB = 3
_OWN_BODY_SPARE_M = 0.03
"""Returns from this far beyond the vehicle's radius are still taken for its own body."""
_CLIMB_SHARE_OF_VIEW = 0.27
"""The steepest climb, as a share of the sensor's whole vertical view."""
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


def unseen_is_blocked(settings: FlightSettings) -> bool:
    return settings.map.unseen == "blocked" and settings.map.prior is None


def clear_radius_m(settings: FlightSettings, margin: Margin) -> float:
    """The declared take-off column: by default just wide enough for body and margin to enter the view."""
    sensor = settings.sensor
    half_view = math.radians(min(sensor.horizontal_fov_deg, sensor.vertical_fov_deg)) / 2
    return settings.map.clear_radius_m or margin.route_m / math.sin(half_view) + math.hypot(
        *sensor.position[:2]
    )


class PlanningJobs:
    def __init__(self, settings: FlightSettings, margin: Margin, prior_points: Array | None) -> None:
        sensor, mission, speed = settings.sensor, settings.mission, settings.limits.speed
        self._planner = Planner(
            PlannerSettings(
                margin=margin,
                box=flight_box(settings),
                unseen_blocked=unseen_is_blocked(settings),
                range_m=sensor.range_m,
                body_radius_m=settings.vehicle.radius_m + _OWN_BODY_SPARE_M,
                column_m=sensor.column_m,
                slope=math.tan(math.radians(_CLIMB_SHARE_OF_VIEW * sensor.vertical_fov_deg)),
                clear_radius_m=clear_radius_m(settings, margin),
                seed_length_m=_SEED_M + _SEED_S * speed + _SEED_S2_PER_M * speed**2,
            ),
            OccupancyGrid(prior_points, (mission.fence, *mission.keep_out)),
        )
        self._sensor, self._ground_m = sensor, mission.start[2]
        self._body_from_sensor = Rotation.from_euler("xyz", sensor.rotation_deg, degrees=True).as_matrix()
        self._frames: deque[Frame] = deque(maxlen=2 * _FRAMES_A_JOB)
        self._asked_s, self._asked_for, self._busy = -math.inf, Task.WATCH, False
        self._newest_frame_s = -math.inf
        self.planned_s = -math.inf
        """The time of the request behind the newest plan."""
        self._must_realign = False

    def add_frame(self, frame: Frame) -> None:
        self._frames.append(frame)

    def realign(self) -> None:
        """The heading has been reset, so the next job must forget the distant map."""
        self._must_realign = True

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
    ) -> PlanningJob:
        sightings = []
        while self._has_frame(tracker.measured_s):
            frame = self._frames.popleft()
            pose = tracker.pose_at(frame.time_s + self._sensor.clock_offset_s)
            if pose is not None:
                position, rotation = pose
                eye = position + rotation @ self._sensor.position
                sightings.append(Sighting(frame, eye, rotation @ self._body_from_sensor, position))
        newest = tuple(sightings[-_FRAMES_A_JOB:])
        request = Request(
            time_s, task, target, path, yaw_rad, newest, on_ground, self._ground_m, self._must_realign
        )
        self._asked_s, self._asked_for, self._busy, self._must_realign = time_s, task, True, False
        return PlanningJob(self._planner, request)

    def finish(self, plan: Plan | None) -> None:
        self._busy = False
        if plan is not None:
            self.planned_s = plan.request.time_s
            self._newest_frame_s = plan.newest_frame_s + self._sensor.clock_offset_s

    def _has_frame(self, measured_s: float) -> bool:
        """A frame waits until an estimate from after its stamp has come."""
        return bool(self._frames) and self._frames[0].time_s + self._sensor.clock_offset_s <= measured_s
