"""The whole pipeline with no I/O and no clock: stamped inputs in, a setpoint and a record out."""

import math
from dataclasses import replace

import numpy as np

from constraints.kernel import Array
from constraints.lifted_barrier import stopping_path
from mapping.frames import Frame
from mapping.planner import Plan
from offboard.airborne import Airborne
from offboard.controllers.catalogue import make_controller
from offboard.envelope import EnvelopeMonitor, check_envelope, derive_margin
from offboard.ground_contact import LONGEST_PX4_SPOOL_S, LONGEST_SPOOL_S, has_lifted_off, spool_lift
from offboard.itinerary import Itinerary
from offboard.planning import Planning, PlanningJob
from offboard.recorder import Recorder
from offboard.rotations import yaw_of
from offboard.settings import GRAVITY, FlightSettings
from offboard.settling import Settling
from offboard.signals import Phase, PositionSetpoint, Setpoint, State, Status, Step
from offboard.state_tracker import Reset, StateTracker
from offboard.supervisor import HandOver, Outcome, Supervisor

_READY_AGE_S = 1.0
_CERTIFIED_AGE_S = 0.1
_HARMLESS_TURN_RAD, _FATAL_TURN_RAD = math.radians(3), math.radians(10)
_NOWHERE = np.full(3, np.nan)


class Pilot:
    """Call `step` on each new state, and with None at least every 20 ms when none comes.

    Everything runs on one thread, but for the jobs that `next_job` hands out.
    """

    def __init__(
        self, settings: FlightSettings, prior_points: Array | None = None, recorder: Recorder | None = None
    ) -> None:
        check_envelope(settings.vehicle, settings.envelope, settings.limits)
        self.settings, self.margin = settings, derive_margin(settings)
        self.envelope = EnvelopeMonitor(settings.envelope)
        self._recorder = recorder
        self._supervisor = Supervisor(settings)
        self._itinerary = Itinerary(settings, self._supervisor)
        self._tracker = StateTracker(settings)
        self._planning = Planning(settings, self.margin, prior_points)
        self._controller = make_controller(settings)
        self._airborne: Airborne | None = None
        self._settling: Settling | None = None
        self._setpoint: Setpoint | None = None
        self._called_s, self._stepped_s = math.inf, -math.inf
        self._on_ground, self._yaw_rad = True, 0.0
        self._sensor_defect: str | None = None

    @property
    def phase(self) -> Phase:
        return self._supervisor.phase

    @property
    def outcome(self) -> str:
        return self._supervisor.outcome.value

    @property
    def takeoff_end_s(self) -> float | None:
        return self._supervisor.takeoff_end_s

    @property
    def hand_over(self) -> HandOver | None:
        """Once released: the mode to ask PX4 for, if any."""
        return self._supervisor.hand_over

    @property
    def events(self) -> list[tuple[float, str]]:
        return self._supervisor.events

    @property
    def goal_distance_m(self) -> float:
        return self._itinerary.goal_distance_m

    @property
    def on_last_leg(self) -> bool:
        return self._itinerary.on_last_leg

    def request_stop(self) -> None:
        """Brake, then land or hand over."""
        if self._recorder:
            self._recorder.stop()
        self._supervisor.stop(Outcome.INTERRUPTED, "asked to stop")

    def emergency_stop(self) -> None:
        """Brake, then go on."""
        if self._recorder:
            self._recorder.emergency_stop()
        self._supervisor.brake("emergency stop")

    def add_frame(self, frame: Frame) -> None:
        if self._recorder:
            self._recorder.frame(frame)
        self._planning.add_frame(frame)

    def next_job(self) -> PlanningJob | None:
        """The next planning job, if one is due. Its result must go to `deliver` before another comes."""
        state, (task, target) = self._tracker.state, self._itinerary.task()
        if state is None or not self._planning.is_due(state.time_s, task, self._tracker.measured_s):
            return None
        if self._recorder:
            self._recorder.job()
        path = (
            stopping_path(self._controller.estimator.predicted)
            if self._airborne is None
            else self._airborne.seeds(state)
        )
        return self._planning.job(
            state.time_s, task, target, path, yaw_of(state.attitude), self._tracker, self._on_ground
        )

    def deliver(self, plan: Plan | None) -> None:
        """None says that the job raised."""
        if self._recorder:
            self._recorder.plan(plan)
        self._planning.finish(plan)
        if plan is None:
            self._supervisor.brake("the planner failed")
            return
        if plan.sensor_defect not in (None, self._sensor_defect) and self._settling is None:
            self._supervisor.note(f"the sensor is faulty: {plan.sensor_defect}")
        self._sensor_defect = plan.sensor_defect
        task, target = self._itinerary.task()
        current = plan.request.task is task and np.array_equal(plan.request.target, target)
        if self._airborne is not None and current:
            self._airborne.adopt(plan)
            self._itinerary.learn(plan)

    def step(self, state: State | None, status: Status, now_s: float) -> Step:
        """`now_s` is the driver's best knowledge of PX4's clock."""
        supervisor, tracker = self._supervisor, self._tracker
        gap_s, self._called_s, supervisor.time_s = now_s - self._called_s, now_s, now_s
        standing = supervisor.phase is Phase.WAITING and status.landed
        measured = tracker.accept(state if status.estimate_valid else None, now_s, standing)
        if not measured and self._airborne is not None:
            tracker.coast(
                now_s - self.settings.envelope.latency_s / 2, self._setpoint, self._controller.estimator
            )
        supervisor.watch_control(status, gap_s, now_s - tracker.measured_s)
        step = self._answer(status, measured)
        self._setpoint = step.setpoint
        if isinstance(step.setpoint, PositionSetpoint):
            step = replace(
                step, setpoint=replace(step.setpoint, position=step.setpoint.position - tracker.offset)
            )
        if self._recorder:
            self._recorder.step(state, status, now_s, step)
        return step

    def _answer(self, status: Status, measured: bool) -> Step:
        supervisor, state = self._supervisor, self._tracker.state
        if state is None or supervisor.phase in (Phase.DONE, Phase.RELEASED):
            return self._idle_step(None)
        dt_s = min(max(state.time_s - self._stepped_s, 0.0), 0.1)
        self._stepped_s = max(state.time_s, self._stepped_s)
        self._answer_reset(self._tracker.take_reset(), state)
        if supervisor.phase is Phase.WAITING:
            return self._idle_step(self._wait(state, status, dt_s))
        blind_s = supervisor.time_s - self._tracker.measured_s
        plan_age_s = supervisor.time_s - self._planning.planned_s
        supervisor.watch_health(
            status, blind_s, self._planning.sensor_age_s(self._planning.planned_s), plan_age_s
        )
        if supervisor.phase is Phase.TOUCHDOWN:
            if self._airborne is None or self._settling is None or not self._settling.is_falling(state):
                return self._settle(state, dt_s)
            self._settling = None
            self._airborne.restart(state, "that was not the ground")
            supervisor.land()
        if self._airborne is None:
            return self._idle_step(self._spool_up(state, dt_s))
        setpoint, barrier_m, certified = self._airborne.fly(state, dt_s, measured)
        gust = self._controller.estimator.gust
        # Near the ground the estimate holds the ground's push, which is no gust.
        if supervisor.takeoff_end_s is not None and self._itinerary.feet_height_m(state.position) > 0.3:
            certified &= self.envelope.holds(state.time_s, gust)
        if self._itinerary.gate.forced:
            certified = self.envelope.held = False
        return Step(
            state.time_s, supervisor.phase, None if self.phase is Phase.RELEASED else setpoint,
            state.position, self._airborne.reference.position.copy(), gust.copy(), barrier_m,
            certified and blind_s < _CERTIFIED_AGE_S, self._controller.free_space,
        )  # fmt: skip

    def _idle_step(self, setpoint: Setpoint | None) -> Step:
        state, supervisor = self._tracker.state, self._supervisor
        position = _NOWHERE if state is None else state.position
        return Step(
            supervisor.time_s,
            supervisor.phase,
            setpoint,
            position,
            position,
            np.zeros(3),
            math.nan,
            False,
            None,
        )

    def _wait(self, state: State, status: Status, dt_s: float) -> Setpoint | None:
        """A setpoint that changes nothing. With a bad sensor or state, none: PX4 then refuses offboard."""
        supervisor, controller = self._supervisor, self._controller
        self._on_ground, self._yaw_rad = status.landed, yaw_of(state.attitude)
        if status.landed:
            controller.estimator.update(state, dt_s, measured=False, adapt=False)
        else:
            controller.estimator.shadow(state, dt_s)
        ages_s = self._planning.sensor_age_s(supervisor.time_s), supervisor.time_s - self._tracker.measured_s
        if max(*ages_s, supervisor.time_s - self._planning.planned_s) > _READY_AGE_S:
            return None
        if status.armed and status.offboard:
            supervisor.begin("taking off" if status.landed else "taking over in the air")
            self._itinerary.begin(state.position, not status.landed)
            if not status.landed:
                self._leave_ground(state)
        if not controller.sends_attitude:
            return _vertical_setpoint(state, 0.0)
        if status.landed:
            return controller.law.level(0.0, self._yaw_rad)
        return controller.law.direct([0, 0, GRAVITY] - controller.estimator.gust, self._yaw_rad)

    def _spool_up(self, state: State, dt_s: float) -> Setpoint:
        supervisor, controller = self._supervisor, self._controller
        controller.estimator.update(state, dt_s, measured=False, adapt=False)
        patience_s = LONGEST_SPOOL_S if controller.sends_attitude else LONGEST_PX4_SPOOL_S
        if supervisor.phase is Phase.BRAKE or supervisor.phase_age_s > patience_s:
            supervisor.stop(supervisor.fault or Outcome.TAKEOFF_FAILED, "the vehicle has not lifted off")
            supervisor.touch_down()
        elif has_lifted_off(state, supervisor.phase_age_s):
            if controller.sends_attitude:
                controller.estimator.lift_off(state)
            self._leave_ground(state)
        if controller.sends_attitude:
            return controller.law.level(spool_lift(supervisor.phase_age_s), self._yaw_rad)
        return _vertical_setpoint(state, 1.0)

    def _settle(self, state: State, dt_s: float) -> Step:
        if not self._controller.sends_attitude:
            return self._idle_step(_vertical_setpoint(state, -1.0))
        self._settling = self._settling or Settling(self._controller, state, self._airborne is not None)
        step = self._idle_step(self._settling.command(state, dt_s))
        if not self._settling.upset:
            return step
        self.envelope.held = False
        return replace(step, polytope=self._controller.free_space)  # Which makes it count, as uncertified.

    def _leave_ground(self, state: State) -> None:
        self._on_ground = False
        self._airborne = Airborne(self._controller, self.margin, self._supervisor, self._itinerary, state)

    def _answer_reset(self, reset: Reset | None, state: State) -> None:
        """The tracker has absorbed a jump in position. One in heading turns the map against the world."""
        if reset is None or self._airborne is None or not self._supervisor.flying:
            return
        text = f"PX4's estimate was reset by {reset.distance_m:.2f} m and {math.degrees(reset.yaw_rad):.0f}°"
        self._supervisor.note(text)
        self._airborne.reference.yaw_rad += reset.yaw_rad
        if abs(reset.yaw_rad) > _HARMLESS_TURN_RAD:
            self._planning.realign = True
            self._supervisor.brake("the map no longer lines up")
        if abs(reset.yaw_rad) > _FATAL_TURN_RAD:
            self._airborne.restart(state, "the heading jumped")
            self._supervisor.stop(Outcome.ESTIMATOR_RESET, text)


def _vertical_setpoint(state: State, speed: float) -> PositionSetpoint:
    velocity = np.array([0.0, 0.0, speed])
    return PositionSetpoint(state.position + 0.2 * velocity, velocity, np.zeros(3), yaw_of(state.attitude))
