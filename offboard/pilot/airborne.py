"""The control step in the air: move the reference on, ask the controller, and pass that to the shield."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from constraints.kernel import Array
from constraints.lifted_barrier import Motion
from constraints.polytope import Polytope
from constraints.stopping import BRISK_M_S
from mapping.corridor import Corridor
from mapping.ground.sites import GROUND_LAYER_M
from mapping.margin import Margin
from mapping.reference import Reference
from mapping.requests import Plan, Task
from mapping.steering import Pace
from offboard.causes import Cause
from offboard.control.controllers.base import TrackingController
from offboard.control.facing import Facing
from offboard.control.guarded_lead import GuardedLead, giving_way
from offboard.control.learning.rule import Leave
from offboard.control.pacing import FAST_M_S, cruise_lean_m_s2, cruise_pace
from offboard.messages import State
from offboard.pilot.landing.coming_down import TOUCHDOWN_SPEED_M_S
from offboard.pilot.landing.descent import Guidance
from offboard.pilot.mission_progress import bearing_rad
from offboard.pilot.steering import Course
from offboard.rotations import yaw_of
from offboard.shield.shield import Shield, Tick, Verdict

_BOX_M = 0.3
"""Half the side of the box that is taken to be free round a vehicle for which the planner has no corridor."""
_ASTRAY_M = 1.0
_FEELING_SPEED_M_S = 1.5
"""A descent that feels for the ground sinks no faster, or the flare would come too late."""
_OVER_AIM_M = 0.3
_GAZE_M = 1.2
_SPARE_M = 0.01
_REFERENCE_REST_M_S = 0.25
_VEHICLE_REST_M_S = 0.5
_BY_THE_PLAN = Course()


class Airborne:
    """Lives from lift-off on. It owns the reference, and passes the controller's proposals to the shield."""

    def __init__(
        self,
        shield: Shield,
        controller: TrackingController,
        margin: Margin,
        state: State,
        planned: Corridor | None,
        note: Callable[[str], None],
    ) -> None:
        """`planned` is the corridor of the climb. A vehicle that is taken over in the air has none yet."""
        self._shield, self._estimator, self._controller = shield, shield.estimator, controller
        self._note, self._stopping, settings = note, shield.stopping, shield.settings
        self._cruise = self._pace = cruise_pace(settings)
        self._standoff_m = margin.standoff_m + _SPARE_M
        self.reference = self._reference_at(state)
        box = Polytope.box(state.position - _BOX_M, state.position + _BOX_M)
        ground_m = settings.mission.start[2] + GROUND_LAYER_M
        shield.declare(planned or Corridor(box, margin, state.time_s, ground_m, assumed=True))
        self._heading_rad = self.reference.yaw_rad
        self._facings = [Facing(sensor, settings.limits.speed > FAST_M_S) for sensor in settings.sensors]
        self._was_braking, self.guarded = False, GuardedLead()
        self._must_look = False
        self._own_aim = np.full(2, math.nan)

    @property
    def corridor(self) -> Corridor:
        assert self._shield.corridor is not None
        return self._shield.corridor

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
        """What the next corridor must hold, the vehicle first. A lead point that presses may lie outside."""
        here = state.position if self._controller.keeps_inside else self.reference.position
        path = self._stopping.path(self._motion())
        return np.vstack([here, path[1:], path[-1] if self.guarded.presses else self.reference.lead])

    def adopt(self, plan: Plan, braking: bool, mission_heading_rad: float | None, view_rad: float) -> None:
        """If the shield takes the plan's corridor, its route and its way to face are taken too.

        The sensors look `view_rad` to the left of the nose.
        """
        task = plan.request.task
        if plan.corridor is None:
            return
        if task is Task.CLIMB:
            self._shield.declare(plan.corridor)
        elif refusal := self._shield.offer(plan.corridor, self._motion()):
            if Cause.NO_ROOM_TO_STOP in refusal:
                self._pace = replace(self._pace, speed=min(self._pace.speed, BRISK_M_S))
            return
        self._must_look = plan.must_look
        if task in (Task.TRAVEL, Task.APPROACH, Task.GUARD):
            self._pace = replace(self._cruise, speed=min(plan.request.speed_m_s, plan.failsafe_speed_m_s))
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
            gust = self._estimator.gust - lean_m_s2 * way
            facing, yaw_rad = self._facings[plan.request.leading], self.reference.yaw_rad
            self._heading_rad = facing.heading_rad(heading_rad, yaw_rad, gust, rise_rad) - view_rad

    def estimate(self, tick: Tick) -> None:
        if self._controller.sends_attitude:
            self._estimator.update(*tick, adapt=True)
        else:
            self._estimator.shadow(tick.state, tick.dt_s)

    def fly(self, tick: Tick, leave: Leave, braking: bool, course: Course = _BY_THE_PLAN) -> Verdict:
        """Any stage but the descents."""
        state = tick.state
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
            return self._track(tick, leave, self._pace)
        waits = self._must_look and course.heading_rad is None
        pace = self.guarded.steer(self.reference, course.velocity, self._pace, waits)
        return self._track(tick, leave, pace)

    def descend(
        self,
        tick: Tick,
        leave: Leave,
        descent: Guidance,
        heading: Callable[[float], float],
        planner_failed: bool,
    ) -> Verdict:
        """`heading` turns the last heading into the one for the touchdown."""
        lead, aim, pace = self.reference.lead, descent.aim, self._pace
        if planner_failed and not math.dist(aim[:2], self._own_aim) < _OVER_AIM_M / 2:
            self._own_aim = aim[:2]
            self._open_way_down(lead, aim, tick.state.time_s)
        level = math.dist(lead[:2], aim[:2]) > _OVER_AIM_M and aim[2] < lead[2] - _OVER_AIM_M
        z = lead[2] if level else max(aim[2], lead[2] - _OVER_AIM_M * 4)
        self.reference.follow(np.array([[aim[0], aim[1], z]]))
        if descent.feels:
            most_m_s = TOUCHDOWN_SPEED_M_S if descent.flares else _FEELING_SPEED_M_S
            pace = replace(pace, climb_speed=min(most_m_s, pace.climb_speed))
        self._was_braking, self._heading_rad = False, heading(self._heading_rad)
        return self._track(tick, leave, pace)

    def restart(self, state: State, reason: str | None = None) -> None:
        if reason is not None:
            self._note(f"emergency: {reason}; the reference starts afresh")
        self.reference, self._own_aim = self._reference_at(state), np.full(2, math.nan)

    def _open_way_down(self, start: Array, end: Array, time_s: float) -> None:
        """For a landing with no planner: a box with no floor round a way that is taken to be free."""
        low, high = np.minimum(start, end) - _BOX_M, np.maximum(start, end) + _BOX_M
        box = Polytope.box([*low[:2], -math.inf], high)
        self._shield.declare(Corridor(box, self.corridor.margin, time_s, assumed=True))

    def _track(self, tick: Tick, leave: Leave, pace: Pace) -> Verdict:
        faces, dt_s = self.corridor.faces, tick.dt_s
        if self.guarded.presses:
            lifted = self._stopping.path(self._estimator.predicted)[-1]
            faces = giving_way(faces, lifted, self._standoff_m)
        self.reference.advance(dt_s, faces, self._standoff_m, pace, self._estimator.steady_gust)
        self.reference.turn(dt_s, self._heading_rad)
        proposal = self._controller.propose(tick.state, self.reference, dt_s, leave)
        if isinstance(proposal, np.ndarray):
            return self._shield.step(proposal, self.reference.yaw_rad, near_ground=leave is Leave.REST)
        return self._shield.judge(proposal, near_ground=leave is Leave.REST)

    def _reference_at(self, state: State) -> Reference:
        estimator = self._estimator
        start = Motion(state.position + estimator.delay_s * state.velocity, state.velocity, np.zeros(3))
        return Reference(start, yaw_of(state.attitude), estimator.delay_s, self._stopping.lookahead_s)

    def _motion(self) -> Motion:
        return self._estimator.predicted if self._controller.keeps_inside else self.reference.predicted
