"""The control step in the air: estimate, move the reference on, command, and check the barrier."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from constraints.kernel import Array
from constraints.lifted_barrier import Motion
from constraints.stopping import BRISK_M_S
from mapping.margin import Margin
from mapping.reference import Reference
from mapping.requests import Plan, Task
from mapping.steering import Pace
from offboard.control.controllers.base import TrackingController
from offboard.control.facing import Facing
from offboard.control.guarded_lead import GuardedLead, giving_way
from offboard.control.pacing import FAST_M_S, cruise_lean_m_s2, cruise_pace
from offboard.messages import Setpoint, State
from offboard.pilot.landing.contact import may_be_touching
from offboard.pilot.landing.descent import Guidance
from offboard.pilot.mission_progress import bearing_rad
from offboard.pilot.steering import Course
from offboard.rotations import yaw_of
from offboard.shield.active_polytope import ActivePolytope
from offboard.shield.authority import stopping_of

_ASTRAY_M = 1.0
_TOUCHDOWN_SPEED_M_S = 0.45
_FEELING_SPEED_M_S = 1.5
"""A descent that feels for the ground sinks no faster, or the flare would come too late."""
_OVER_AIM_M = 0.3
_GAZE_M = 1.2
_SPARE_M = 0.01
_REFERENCE_REST_M_S = 0.25
_VEHICLE_REST_M_S = 0.5
_BY_THE_PLAN = Course()


class Command(NamedTuple):
    setpoint: Setpoint
    barrier_m: float
    """The least barrier value."""
    keeps_barrier: bool
    """The input meets every row of U_t, and the vehicle is where the guarantee says it must be."""


class Airborne:
    """Lives from lift-off on. It owns the reference and the polytope in force."""

    def __init__(
        self, controller: TrackingController, margin: Margin, state: State, note: Callable[[str], None]
    ) -> None:
        self._controller, self._note = controller, note
        settings = controller.settings
        self._cruise = self._pace = cruise_pace(settings)
        self._standoff_m = margin.standoff_m + _SPARE_M
        self._stopping = stopping_of(settings)
        self.reference = self._reference_at(state)
        self._polytope = ActivePolytope(margin, state.position, self._stopping)
        self._confine()
        self._heading_rad = self.reference.yaw_rad
        self._facing = Facing(settings.sensor, settings.limits.speed > FAST_M_S)
        self._was_braking, self.guarded = False, GuardedLead()
        self._must_look = False
        self._own_aim = np.full(2, math.nan)

    @property
    def resting(self) -> bool:
        """The reference has stopped."""
        reference = self.reference
        speeds = *reference.predicted.velocity.tolist(), *reference.lead_velocity.tolist()
        return math.hypot(*speeds) < _REFERENCE_REST_M_S

    def has_stopped(self, state: State) -> bool:
        """So has the vehicle."""
        return self.resting and math.hypot(*state.velocity.tolist()) < _VEHICLE_REST_M_S

    def seeds(self, state: State) -> Array:
        """What the next polytope must hold, the vehicle first. A lead point that presses may lie outside."""
        here = state.position if self._controller.keeps_inside else self.reference.position
        path = self._stopping.path(self._motion())
        return np.vstack([here, path[1:], path[-1] if self.guarded.presses else self.reference.lead])

    def adopt(self, time_s: float, plan: Plan, braking: bool, mission_heading_rad: float | None) -> None:
        """Take over the plan's polytope if it fits, and with it the route and the way to face."""
        task, free_space, reference = plan.request.task, plan.free_space, self.reference
        if free_space is None:
            return
        too_fast = not self._stopping.can_brake(free_space, reference.lead, reference.lead_velocity)
        if not self._polytope.offer(
            time_s, free_space, plan.request.margin, self._motion(), task is Task.CLIMB, too_fast
        ):
            if too_fast:
                self._pace = replace(self._pace, speed=min(self._pace.speed, BRISK_M_S))
            return
        self._confine()
        self._must_look = plan.must_look
        if task in (Task.TRAVEL, Task.APPROACH, Task.GUARD):
            self._pace = replace(self._cruise, speed=plan.request.speed_m_s)
        elif task in (Task.DESCEND, Task.DESCEND_BLIND):
            return
        if plan.route is not None and not braking and task is not Task.GUARD:
            self.reference.follow(plan.route)
        elif task in (Task.TRAVEL, Task.APPROACH):
            self.reference.stop()
        here, heading_rad, rise_rad = (
            self.reference.lead,
            mission_heading_rad if task is Task.CLIMB else None,
            0.0,
        )
        if plan.gaze is not None:
            heading_rad = bearing_rad(self.reference.position, plan.gaze)
            rise_rad = math.atan2(plan.gaze[2] - here[2], max(math.dist(plan.gaze[:2], here[:2]), _GAZE_M))
        if heading_rad is not None:
            way = np.array([math.cos(heading_rad), math.sin(heading_rad), 0.0])
            lean_m_s2 = cruise_lean_m_s2(self._pace) if task in (Task.CLIMB, Task.TRAVEL) else 0.0
            gust = self._controller.estimator.gust - lean_m_s2 * way
            self._heading_rad = self._facing.heading_rad(heading_rad, self.reference.yaw_rad, gust, rise_rad)

    def estimate(self, state: State, dt_s: float, reading_s: float, descent: Guidance | None) -> None:
        """The ground's push must not pass for a gust."""
        estimator = self._controller.estimator
        if not self._controller.sends_attitude:
            estimator.shadow(state, dt_s)
            return
        if descent is not None and descent.feels:
            thrust_m_s2 = estimator.commanded * estimator.scale
            if may_be_touching(state, descent.lowest_feet_m, thrust_m_s2):
                reading_s = 0.0
        estimator.update(state, dt_s, reading_s, adapt=descent is None or not descent.flares)

    def fly(self, state: State, dt_s: float, braking: bool, course: Course = _BY_THE_PLAN) -> Command:
        """Any stage but the descents."""
        if braking and not self._was_braking:
            self.reference.stop()
        self._was_braking = braking
        astray = math.dist(state.position.tolist(), self.reference.position.tolist()) > _ASTRAY_M
        if astray and self._controller.keeps_inside:
            self.restart(state, f"over {_ASTRAY_M:g} m from the reference")
        if course.heading_rad is not None:
            self._heading_rad = course.heading_rad
        if course.velocity is None:
            self.guarded.let_go()
            return self._track(state, dt_s, self._pace, self._heading_rad)
        waits = self._must_look and course.heading_rad is None
        pace = self.guarded.steer(self.reference, course.velocity, self._pace, waits)
        return self._track(state, dt_s, pace, self._heading_rad)

    def descend(
        self,
        state: State,
        dt_s: float,
        descent: Guidance,
        heading: Callable[[float], float],
        planner_failed: bool,
    ) -> Command:
        """`heading` turns the last heading into the one for the touchdown."""
        lead, aim, pace = self.reference.lead, descent.aim, self._pace
        if planner_failed and not math.dist(aim[:2], self._own_aim) < _OVER_AIM_M / 2:
            self._own_aim = aim[:2]
            self._polytope.open_way_down(lead, aim)
            self._confine()
        level = math.dist(lead[:2], aim[:2]) > _OVER_AIM_M and aim[2] < lead[2] - _OVER_AIM_M
        z = lead[2] if level else max(aim[2], lead[2] - _OVER_AIM_M * 4)
        self.reference.follow(np.array([[aim[0], aim[1], z]]))
        if descent.feels:
            most_m_s = _TOUCHDOWN_SPEED_M_S if descent.flares else _FEELING_SPEED_M_S
            pace = replace(pace, climb_speed=min(most_m_s, pace.climb_speed))
        self._was_braking, self._heading_rad = False, heading(self._heading_rad)
        return self._track(state, dt_s, pace, self._heading_rad)

    def assess(self, state: State) -> tuple[float, bool]:
        """The least barrier value, and whether the vehicle is where the guarantee says it must be."""
        return self._polytope.assess(state.position, self._controller.estimator.state)

    def restart(self, state: State, reason: str | None = None) -> None:
        if reason is not None:
            self._note(f"emergency: {reason}; the reference starts afresh")
        self.reference, self._own_aim = self._reference_at(state), np.full(2, math.nan)

    def _track(self, state: State, dt_s: float, pace: Pace, heading_rad: float) -> Command:
        faces = self._polytope.free_space
        if self.guarded.presses:
            lifted = self._stopping.path(self._controller.estimator.predicted)[-1]
            faces = giving_way(faces, lifted, self._standoff_m)
        self.reference.advance(dt_s, faces, self._standoff_m, pace, self._controller.estimator.steady_gust)
        self.reference.turn(dt_s, heading_rad)
        setpoint, feasible = self._controller.command(state, self.reference, dt_s)
        barrier_m, inside = self.assess(state)
        return Command(setpoint, barrier_m, feasible and inside)

    def _reference_at(self, state: State) -> Reference:
        estimator = self._controller.estimator
        start = Motion(state.position + estimator.delay_s * state.velocity, state.velocity, np.zeros(3))
        return Reference(start, yaw_of(state.attitude), estimator.delay_s, self._stopping.lookahead_s)

    def _motion(self) -> Motion:
        return (
            self._controller.estimator.predicted
            if self._controller.keeps_inside
            else self.reference.predicted
        )

    def _confine(self) -> None:
        self._controller.confine(self._polytope.free_space)
