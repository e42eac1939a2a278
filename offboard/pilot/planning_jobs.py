"""The pilot's side of planning: it stamps frames with poses and hands out one job at a time."""

import math
from dataclasses import dataclass

import numpy as np

from constraints.kernel import Array
from mapping.corridor import Corridor
from mapping.frames import Frame
from mapping.grid import OccupancyGrid
from mapping.ground.way_down import WayDown
from mapping.intake import IntakeSettings, SensorReport
from mapping.margin import Margin
from mapping.planner import Planner
from mapping.requests import Plan, PlannerSettings, Reach, Request, Strike, Task
from mapping.sensing.body_mask import Rotors
from offboard.control.facing import steady_attitude
from offboard.control.pacing import prowess_of
from offboard.control.sight import SLOWEST_M_S, Acuity
from offboard.mission.flight_box import flight_box
from offboard.mission.takeoff_column import column_of
from offboard.mission.unseen_space import prior_is_complete, unseen_is_blocked
from offboard.pilot.frame_queue import FrameQueue
from offboard.pilot.stages import SENSOR_FAULTY
from offboard.pilot.supervisor import SENSOR_SILENCE_S
from offboard.sensor_settings import Sensor, title_of
from offboard.sensor_views import leading, mount_of, sees_level, sight_of
from offboard.settings import FlightSettings, VehicleProfile
from offboard.shield.estimate.tracker import StateTracker

_SHORTEST_PERIOD_S = 0.05
_LONGEST_PERIOD_S = 0.15
_OWN_BODY_SPARE_M = 0.08
"""Returns from this far beyond the vehicle's radius are still taken for its own body."""
_ROTOR_SHARE = 0.365
_ROTOR_HEIGHT_SHARE = 0.154
"""Of the vehicle's radius, as on the x500."""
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


def intake_settings(settings: FlightSettings, sensor: Sensor, margin: Margin) -> IntakeSettings:
    return IntakeSettings(
        model=sensor.traits,
        mount=mount_of(sensor),
        range_m=Acuity(settings, margin, of=sensor).mapped_m,
        body_m=settings.vehicle.radius_m + _OWN_BODY_SPARE_M,
        rotors=_rotors_of(settings.vehicle, sensor),
        column_m=sensor.column_m,
    )


def _rotors_of(vehicle: VehicleProfile, sensor: Sensor) -> Rotors:
    """Four, in an X, whose tips reach the vehicle's radius."""
    radius_m = vehicle.rotor_radius_m or _ROTOR_SHARE * vehicle.radius_m
    height_m = (
        _ROTOR_HEIGHT_SHARE * vehicle.radius_m if vehicle.rotor_height_m is None else vehicle.rotor_height_m
    )
    arm_m = (vehicle.radius_m - radius_m) / math.sqrt(2)
    centres = tuple((x, y, height_m) for x in (arm_m, -arm_m) for y in (arm_m, -arm_m))
    return Rotors(centres, radius_m, sensor.mask_rotors)


class PlanningJobs:
    def __init__(
        self,
        settings: FlightSettings,
        margin: Margin,
        prior_points: Array | None,
        shows_map: bool = False,
        seeks_ways_down: bool = False,
    ) -> None:
        mission, speed = settings.mission, settings.limits.speed
        self._must_see = settings.has_sensor and not prior_is_complete(settings)
        is_planar = leading(settings.sensors).column_m > 0
        intakes = tuple(intake_settings(settings, sensor, margin) for sensor in settings.sensors)
        self._planner = Planner(
            PlannerSettings(
                margin=margin,
                box=flight_box(settings),
                floor_sinks=settings.limits.box_min is None and not is_planar,
                unseen_blocked=unseen_is_blocked(settings),
                measures_ground=self._must_see and not is_planar,
                is_planar=is_planar,
                sensors=intakes,
                body_radius_m=settings.vehicle.radius_m + _OWN_BODY_SPARE_M,
                seed_length_m=_SEED_M + _SEED_S * speed + _SEED_S2_PER_M * speed**2,
                lowest_bump_m=settings.envelope.lowest_bump_m,
                shows_map=shows_map,
                failsafe=settings.failsafe,
                slows_for_failsafe=settings.limits.slow_for_failsafe,
                seeks_ways_down=seeks_ways_down,
                prowess=prowess_of(settings, Acuity(settings, margin).speed_m_s),
            ),
            OccupancyGrid(prior_points, mission.fences, max(intake.range_m for intake in intakes)),
            None if self._must_see else prior_points,
        )
        self._settings, self._ground_m = settings, mission.start[2]
        self._queues = [FrameQueue(sensor) for sensor in settings.sensors]
        self._show_the_way = [queue for queue in self._queues if sees_level(queue.sensor)]
        self._were_sighted = self._queues
        self._posed_s = -math.inf
        self.view_rad = 0.0
        """Where the sensors that work look, to the left of the nose."""
        self._asked_s, self._asked_for, self._busy = -math.inf, Task.WATCH, False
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

    def add_frame(self, frame: Frame) -> None:
        self._queues[frame.sensor].add(frame)

    def realign(self) -> None:
        """The heading has been reset, so the next job must forget the distant map."""
        self._must_realign, self.ways_down = True, ()

    def add_strike(self, strike: Strike) -> None:
        self._strikes += (strike,)

    @property
    def misalignment_m(self) -> float:
        """What the margin must add for sensors that are not mounted or timed as declared."""
        return max(queue.report.room_m for queue in self._queues)

    def sensor_age_s(self, time_s: float) -> float:
        """Of the newest sound frame of any sensor."""
        return min(self._ages_s(self._queues, time_s))

    def way_age_s(self, time_s: float) -> float:
        """The same for those that can show the way."""
        return min(self._ages_s(self._show_the_way, time_s), default=0.0)

    def oldest_sensor_s(self, time_s: float) -> float:
        """A flight begins only with all of them."""
        return max(self._ages_s(self._queues, time_s))

    def _ages_s(self, queues: list[FrameQueue], time_s: float) -> list[float]:
        return [queue.age_s(time_s) for queue in queues] if self._settings.has_sensor else [0.0]

    def is_due(self, time_s: float, task: Task, measured_s: float) -> bool:
        waited_s = time_s - self._asked_s
        if self._busy or (waited_s < _SHORTEST_PERIOD_S and task is self._asked_for):
            return False
        if task is not self._asked_for or waited_s > _LONGEST_PERIOD_S:
            return True
        return any(queue.has_frame(measured_s) for queue in self._queues)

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
        queues = self._queues
        sightings = [sighting for queue in queues for sighting in queue.take(tracker)]
        sighted = self._sighted(self.planned_s)
        sensors = [queue.sensor for queue in sighted]
        first = sighted[sensors.index(leading(sensors))]
        sight = sight_of(sensors, gust)
        ahead = [queue for queue in sighted if queue in self._show_the_way] or [first]
        speed_m_s = min(self._acuity(queue, margin).speed_m_s for queue in ahead)
        request = Request(
            time_s=time_s,
            task=task,
            target=target,
            stopping_path=path,
            yaw_rad=yaw_rad + sight.bearing_rad,
            sightings=tuple(sorted(sightings, key=lambda sighting: sighting.frame.time_s)),
            on_ground=on_ground,
            ground_m=self._ground_m,
            realign=self._must_realign,
            margin=margin,
            column=column_of(self._settings, margin),
            steady_view=steady_attitude(gust, yaw_rad) @ first.report.mount.body_from_sensor,
            sight=sight if self._must_see else None,
            leading=queues.index(first),
            mounts=tuple(queue.report.mount for queue in queues),
            sure_m=tuple(self._acuity(queue, margin).sure_m for queue in queues),
            speed_m_s=max(speed_m_s, min(SLOWEST_M_S, self._settings.limits.speed)),
            wind_m_s2=wind_m_s2,
            strikes=self._strikes,
            poses=tracker.poses_since(self._posed_s),
            reach=reach,
            lead_velocity=np.zeros(3) if lead_velocity is None else lead_velocity.copy(),
            velocity=np.zeros(3) if tracker.state is None else tracker.state.velocity,
            gust=gust.copy(),
        )
        self.view_rad, self._posed_s = sight.bearing_rad, tracker.measured_s
        self._strikes = ()
        self._asked_s, self._asked_for, self._busy, self._must_realign = time_s, task, True, False
        return PlanningJob(self._planner, request)

    def finish(self, plan: Plan | None) -> list[str]:
        """Gives the news of the sensors."""
        self._busy = False
        if plan is not None:
            self.planned_s, self.route = plan.request.time_s, plan.route
            self.obstacles = self.obstacles if plan.obstacles is None else plan.obstacles
            self.corridor, self.failsafe_is_clear = plan.corridor, plan.failsafe_is_clear
            if plan.way_down is not None:
                self.ways_down = (plan.way_down, *self.ways_down[: _WAYS_DOWN - 1])
            return self._hear(plan.sensors)
        return []

    def _hear(self, reports: tuple[SensorReport, ...]) -> list[str]:
        news, sensors = [], self._settings.sensors
        for index, (queue, report) in enumerate(zip(self._queues, reports, strict=True)):
            if report.defect not in (None, queue.report.defect):
                which = "" if len(sensors) == 1 else f"{title_of(sensors, index)}: "
                news.append(f"{SENSOR_FAULTY}: {which}{report.defect}")
            news += [
                f"{title_of(sensors, index)}: {text}"
                for text in report.findings
                if text not in queue.report.findings
            ]
            queue.hear(report)
        sighted = self._sighted(self.planned_s)
        if self._asked_for is not Task.WATCH and self.sensor_age_s(self.planned_s) <= SENSOR_SILENCE_S:
            for index, queue in enumerate(self._queues):
                if queue in self._were_sighted and queue not in sighted:
                    news.append(f"{title_of(sensors, index)} is lost, so the view is narrower")
                elif queue in sighted and queue not in self._were_sighted:
                    news.append(f"{title_of(sensors, index)} is back")
            self._were_sighted = sighted
        return news

    def _sighted(self, time_s: float) -> list[FrameQueue]:
        """The sensors that work. If none does, all of them, since the vehicle then stops anyway."""
        return [queue for queue in self._queues if queue.age_s(time_s) <= SENSOR_SILENCE_S] or self._queues

    def _acuity(self, queue: FrameQueue, margin: Margin) -> Acuity:
        return Acuity(self._settings, margin, queue.ray_spacing_deg, queue.period_s, queue.sensor)
