"""The control step in the air: estimate, move the reference on, command, and check the barrier."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from constraints.kernel import Array
from constraints.lifted_barrier import Motion, stopping_path
from mapping.margin import Margin
from mapping.planner import BELOW_GROUND_M, Plan, Task
from mapping.reference import Pace, Reference
from mapping.route import resample
from offboard.control.active_polytope import ActivePolytope
from offboard.control.controllers.base import TrackingController
from offboard.control.envelope import cruise_acceleration
from offboard.control.facing import Facing
from offboard.messages import Setpoint, State
from offboard.pilot.landing.contact import may_be_touching
from offboard.pilot.landing.descent import DescentGuidance
from offboard.pilot.mission_progress import bearing_rad
from offboard.rotations import yaw_of

_ASTRAY_M = 1.0
_TOUCHDOWN_SPEED_M_S = 0.45
_RUN_ON_AHEAD_S = 2.0
_SPARE_M = 0.01
_REFERENCE_REST_M_S = 0.25
_VEHICLE_REST_M_S = 0.5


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
        settings, limits = controller.settings, controller.settings.limits
        self._cruise = Pace(limits.speed, limits.climb_speed, cruise_acceleration(settings))
        self._flare = Pace(
            limits.speed, min(_TOUCHDOWN_SPEED_M_S, limits.climb_speed), self._cruise.acceleration
        )
        self._standoff_m = margin.standoff_m + _SPARE_M
        self._lookahead_s = controller.estimator.timing.lookahead_s
        self.reference = self._reference_at(state)
        self._polytope = ActivePolytope(margin, state.position, self._lookahead_s)
        self._confine()
        self._heading_rad = self.reference.yaw_rad
        self._facing = Facing(settings.sensor)
        self._was_braking = self._has_own_way_down = False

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
        """What the next polytope must hold, the vehicle first."""
        here = state.position if self._controller.keeps_inside else self.reference.position
        return np.vstack([here, stopping_path(self._motion(), self._lookahead_s)[1:], self.reference.lead])

    def adopt(self, time_s: float, plan: Plan, braking: bool, mission_heading_rad: float | None) -> None:
        """Take over the plan's polytope if it fits, and with it the route and the way to face."""
        task = plan.request.task
        if plan.free_space is None or not self._polytope.offer(
            time_s, plan.free_space, plan.request.margin, self._motion(), at_once=task is Task.CLIMB
        ):
            return
        self._confine()
        if plan.route is not None and not braking:
            self.reference.follow(plan.route)
        elif task in (Task.TRAVEL, Task.APPROACH):
            self.reference.stop()
        heading_rad = None if plan.gaze is None else bearing_rad(self.reference.position, plan.gaze)
        heading_rad = mission_heading_rad if task is Task.CLIMB else heading_rad
        if heading_rad is not None:
            gust = self._controller.estimator.gust
            self._heading_rad = self._facing.heading_rad(heading_rad, self.reference.yaw_rad, gust)

    def estimate(self, state: State, dt_s: float, measured: bool, descent: DescentGuidance | None) -> None:
        """The ground's push must not pass for a gust."""
        estimator = self._controller.estimator
        if not self._controller.sends_attitude:
            estimator.shadow(state, dt_s)
            return
        if descent is not None and descent.waiting_point is None:
            measured &= not may_be_touching(
                state, descent.lowest_feet_m, estimator.commanded * estimator.scale
            )
        estimator.update(
            state, dt_s, measured, adapt=descent is None or descent.lowest_feet_m > descent.flare_m
        )

    def fly(self, state: State, dt_s: float, braking: bool) -> Command:
        """Any stage but the final descent."""
        if braking and not self._was_braking:
            self.reference.stop()
        self._was_braking = braking
        astray = math.dist(state.position.tolist(), self.reference.position.tolist()) > _ASTRAY_M
        if astray and self._controller.keeps_inside:
            self.restart(state, f"over {_ASTRAY_M:g} m from the reference")
        return self._track(state, dt_s, self._cruise, self._heading_rad)

    def descend(self, state: State, dt_s: float, descent: DescentGuidance, planner_failed: bool) -> Command:
        if descent.waiting_point is not None:
            self.reference.follow(descent.waiting_point[None])
        elif descent.run_on is not None:
            lead, way = self.reference.lead, np.append(descent.run_on, -self._flare.climb_speed)
            self.reference.follow(resample(np.array([lead, lead + _RUN_ON_AHEAD_S * way])))
        if planner_failed and not self._has_own_way_down:
            self._make_own_way_down(descent.feet_height_m)
        flaring = descent.lowest_feet_m <= descent.flare_m and descent.waiting_point is None
        return self._track(
            state, dt_s, self._flare if flaring else self._cruise, descent.heading_rad(self._heading_rad)
        )

    def restart(self, state: State, reason: str) -> None:
        self._note(f"emergency: {reason}; the reference starts afresh")
        self.reference, self._has_own_way_down = self._reference_at(state), False

    def _track(self, state: State, dt_s: float, pace: Pace, heading_rad: float) -> Command:
        self.reference.advance(dt_s, self._polytope.free_space, self._standoff_m, pace)
        self.reference.turn(dt_s, heading_rad)
        setpoint, feasible = self._controller.command(state, self.reference, dt_s)
        barrier_m, inside = self._polytope.assess(state.position, self._controller.estimator.state)
        return Command(setpoint, barrier_m, feasible and inside)

    def _make_own_way_down(self, feet_height_m: float) -> None:
        self._has_own_way_down = True
        self._polytope.open_floor()
        self._confine()
        lead = self.reference.lead
        self.reference.follow(resample(np.array([lead, lead - [0, 0, feet_height_m + BELOW_GROUND_M]])))

    def _reference_at(self, state: State) -> Reference:
        estimator = self._controller.estimator
        start = Motion(state.position + estimator.delay_s * state.velocity, state.velocity, np.zeros(3))
        return Reference(start, yaw_of(state.attitude), estimator.delay_s, self._lookahead_s)

    def _motion(self) -> Motion:
        return (
            self._controller.estimator.predicted
            if self._controller.keeps_inside
            else self.reference.predicted
        )

    def _confine(self) -> None:
        self._controller.confine(self._polytope.free_space)
