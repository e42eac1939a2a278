"""The control step in the air: estimate, move the reference on, command, and certify."""

import math

import numpy as np

from constraints.kernel import Array
from constraints.lifted_barrier import Motion, stopping_path
from mapping.margin import Margin
from mapping.planner import Plan, Task
from mapping.reference import Pace, Reference
from mapping.route import resample
from offboard.controllers.base import Controller
from offboard.corridor import Corridor
from offboard.envelope import horizontal_authority
from offboard.ground_contact import may_be_touching
from offboard.itinerary import Itinerary
from offboard.rotations import yaw_of
from offboard.signals import Phase, Setpoint, State
from offboard.supervisor import Outcome, Supervisor

_ASTRAY_M = 1.0
_TOUCHDOWN_SPEED, _FLARE_HEIGHT_M = 0.45, 1.2
_SPARE_M = 0.01


class Airborne:
    def __init__(
        self,
        controller: Controller,
        margin: Margin,
        supervisor: Supervisor,
        itinerary: Itinerary,
        state: State,
    ) -> None:
        self._controller, self._supervisor, self._itinerary = controller, supervisor, itinerary
        settings, limits = controller.settings, controller.settings.limits
        spare = horizontal_authority(settings.vehicle, limits) - settings.envelope.gust
        self._cruise = Pace(limits.speed, limits.climb_speed, min(limits.acceleration, spare))
        self._flare = Pace(limits.speed, min(_TOUCHDOWN_SPEED, limits.climb_speed), self._cruise.acceleration)
        self._standoff_m = margin.standoff_m + _SPARE_M
        self.reference = self._reference_at(state)
        self._corridor = Corridor(margin, state.position)
        self._confine()
        self._heading_rad = self.reference.yaw_rad
        self._phase, self._floor_open = supervisor.phase, False

    def seeds(self, state: State) -> Array:
        """What the next polytope must hold, the vehicle first."""
        reference = self.reference
        path = stopping_path(self._motion())
        return np.vstack(
            [
                state.position if self._controller.keeps_inside else reference.position,
                path[1:],
                reference.lead,
            ]
        )

    def adopt(self, plan: Plan) -> None:
        if plan.free_space is None:
            return
        task, supervisor = plan.request.task, self._supervisor
        if not self._corridor.offer(
            supervisor.time_s, plan.free_space, self._motion(), at_once=task is Task.CLIMB
        ):
            return
        self._confine()
        if plan.route is not None and supervisor.phase is not Phase.BRAKE:
            self.reference.follow(plan.route)
        elif task in (Task.TRAVEL, Task.APPROACH):
            self.reference.stop()
        position = self.reference.position
        if task is Task.CLIMB:
            heading_rad = self._itinerary.heading_rad(position)
            self._heading_rad = self._heading_rad if heading_rad is None else heading_rad
        elif plan.gaze is not None and math.dist(plan.gaze[:2], position[:2]) > 0.5:
            self._heading_rad = math.atan2(plan.gaze[1] - position[1], plan.gaze[0] - position[0])

    def fly(self, state: State, dt_s: float, measured: bool) -> tuple[Setpoint, float, bool]:
        """The setpoint, the least barrier value, and whether the step is certified."""
        controller, estimator = self._controller, self._controller.estimator
        feet_m, waiting_point = self._itinerary.feet_height_m(state.position), self._itinerary.waiting_point()
        if controller.sends_attitude:
            lift = estimator.commanded * estimator.scale
            measured &= waiting_point is not None or not may_be_touching(state, feet_m, lift)
            estimator.update(state, dt_s, measured, adapt=feet_m > _FLARE_HEIGHT_M)
        else:
            estimator.shadow(state, dt_s)
        if waiting_point is not None:
            self.reference.follow(waiting_point[None])
        self._react(state, feet_m)
        pace = self._cruise if feet_m > _FLARE_HEIGHT_M or waiting_point is not None else self._flare
        self.reference.advance(dt_s, self._corridor.free_space, self._standoff_m, pace)
        self.reference.turn(dt_s, self._itinerary.landing_heading_rad(self._heading_rad))
        setpoint, feasible = controller.command(state, self.reference, dt_s)
        barrier_m, inside = self._corridor.assess(state.position, estimator.state)
        self._itinerary.advance(state, self.reference, estimator.gust, controller.sends_attitude)
        return setpoint, barrier_m, feasible and inside

    def restart(self, state: State, reason: str) -> None:
        self._supervisor.note(f"emergency: {reason}; the reference starts afresh")
        self.reference, self._floor_open = self._reference_at(state), False

    def _react(self, state: State, feet_m: float) -> None:
        supervisor = self._supervisor
        if supervisor.phase is Phase.BRAKE and self._phase is not Phase.BRAKE:
            self.reference.stop()
        self._phase = supervisor.phase
        astray = math.dist(state.position.tolist(), self.reference.position.tolist()) > _ASTRAY_M
        if astray and self._controller.keeps_inside and feet_m == math.inf:
            self.restart(state, f"over {_ASTRAY_M:g} m from the reference")
        if feet_m < math.inf and supervisor.fault is Outcome.PLANNER_FAILED and not self._floor_open:
            self._floor_open = True
            self._corridor.open_floor()
            self._confine()
            lead = self.reference.lead
            self.reference.follow(resample(np.array([lead, lead - [0, 0, feet_m + 3]])))

    def _reference_at(self, state: State) -> Reference:
        estimator = self._controller.estimator
        start = Motion(state.position + estimator.delay_s * state.velocity, state.velocity, np.zeros(3))
        return Reference(start, yaw_of(state.attitude), estimator.delay_s)

    def _motion(self) -> Motion:
        return (
            self._controller.estimator.predicted
            if self._controller.keeps_inside
            else self.reference.predicted
        )

    def _confine(self) -> None:
        self._controller.confine(self._corridor.free_space)
