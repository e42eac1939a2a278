"""The whole pipeline with no I/O and no clock: stamped inputs in, a setpoint and a record out.

On each step the pilot asks the part that flies the present stage for a setpoint and for cues, and passes the
cues to the state machine. No part changes the stage itself.
"""

import math
from dataclasses import replace

import numpy as np

from constraints.kernel import Array
from constraints.lifted_barrier import stopping_path
from mapping.frames import Frame
from mapping.planner import Plan, Task
from offboard.control.controllers.catalogue import make_controller
from offboard.control.envelope import EnvelopeMonitor, check_envelope
from offboard.control.margins import Margins
from offboard.messages import ControlStep, Phase, PositionSetpoint, Setpoint, State, Status
from offboard.pilot.airborne import Airborne
from offboard.pilot.landing.descent import Descent
from offboard.pilot.landing.settling import Settling
from offboard.pilot.mission_progress import MissionProgress
from offboard.pilot.planning_jobs import PlanningJob, PlanningJobs
from offboard.pilot.recorder import Recorder
from offboard.pilot.stages import (
    BRAKING,
    ENDED,
    FINAL_DESCENT,
    FLYING,
    TOUCHDOWN,
    Cue,
    HandOver,
    Outcome,
    Stage,
    Trigger,
    stop,
)
from offboard.pilot.state_machine import StateMachine
from offboard.pilot.state_tracker import Reset, StateTracker
from offboard.pilot.supervisor import Ages, Supervisor, watch_control
from offboard.pilot.takeoff import Takeoff, spool_thrust_m_s2
from offboard.rotations import yaw_of
from offboard.settings import GRAVITY, FlightSettings

_READY_AGE_S = 1.0
_CERTIFIED_AGE_S = 0.1
_LONGEST_STEP_S = 0.1
_GROUND_PUSH_HEIGHT_M = 0.3
"""With the feet lower than this, the force estimate may hold the ground's push, which is no gust."""
_HARMLESS_TURN_RAD = math.radians(3)
_FATAL_TURN_RAD = math.radians(10)
_PX4_VERTICAL_M_S = 1.0
_PX4_AHEAD_S = 0.2
"""Under PX4's position loop it leaves and meets the ground at that speed, toward a point this far ahead."""
_NOWHERE = np.full(3, np.nan)


class Pilot:
    """Call `step` on each new state, and with None at least every 20 ms when none comes.

    Everything runs on one thread, but for the jobs that `next_job` hands out.
    """

    def __init__(
        self, settings: FlightSettings, prior_points: Array | None = None, recorder: Recorder | None = None
    ) -> None:
        check_envelope(settings.vehicle, settings.envelope, settings.limits)
        self.settings, self._margins = settings, Margins(settings)
        self.margin = self._margins.least
        """That of the newest planning job."""
        self.envelope = EnvelopeMonitor(settings.envelope)
        self._recorder = recorder
        self._machine = StateMachine()
        self._supervisor = Supervisor(settings)
        self._tracker = StateTracker(settings)
        self._planning = PlanningJobs(settings, self.margin, prior_points)
        self._controller = make_controller(settings)
        self._takeoff = Takeoff(settings, self._controller.sends_attitude)
        self._mission = MissionProgress(settings, self._machine.note)
        self._descent = Descent(settings, self._controller.sends_attitude)
        self._airborne: Airborne | None = None
        self._settling: Settling | None = None
        self._setpoint: Setpoint | None = None
        self._called_s, self._stepped_s = math.inf, -math.inf
        self._on_ground, self._yaw_rad = True, 0.0
        self._sensor_defect: str | None = None

    @property
    def stage(self) -> Stage:
        return self._machine.stage

    @property
    def phase(self) -> Phase:
        return self._machine.phase

    @property
    def outcome(self) -> str:
        return self._machine.outcome.value

    @property
    def takeoff_end_s(self) -> float | None:
        return self._machine.takeoff_end_s

    @property
    def hand_over(self) -> HandOver | None:
        """Once released: the mode to ask PX4 for, if any."""
        return self._machine.hand_over

    @property
    def events(self) -> list[tuple[float, str]]:
        return self._machine.events

    @property
    def goal_distance_m(self) -> float:
        return self._mission.goal_distance_m

    @property
    def on_last_leg(self) -> bool:
        return self._mission.on_last_leg

    def request_stop(self) -> None:
        """Brake, then land or hand over."""
        if self._recorder:
            self._recorder.stop()
        self._machine.take(stop(self.settings.control.on_stop, Outcome.INTERRUPTED, "asked to stop"))

    def emergency_stop(self) -> None:
        """Brake, then go on."""
        if self._recorder:
            self._recorder.emergency_stop()
        self._machine.take(Cue(Trigger.BRAKE, "emergency stop"))

    def add_frame(self, frame: Frame) -> None:
        if self._recorder:
            self._recorder.frame(frame)
        self._planning.add_frame(frame)

    def next_job(self) -> PlanningJob | None:
        """The next planning job, if one is due. Its result must go to `deliver` before another comes."""
        state, (task, target) = self._tracker.state, self._task()
        if state is None or not self._planning.is_due(state.time_s, task, self._tracker.measured_s):
            return None
        if self._recorder:
            self._recorder.job()
        estimator = self._controller.estimator
        self.margin = self._margins.at(estimator.bandwidth.filters_s, state.accuracy_m)
        path = (
            stopping_path(estimator.predicted, estimator.timing.lookahead_s)
            if self._airborne is None
            else self._airborne.seeds(state)
        )
        return self._planning.job(
            state.time_s,
            task,
            target,
            path,
            yaw_of(state.attitude),
            self._tracker,
            self._on_ground,
            self.margin,
            estimator.gust,
        )

    def deliver(self, plan: Plan | None) -> None:
        """None says that the job raised."""
        machine, airborne = self._machine, self._airborne
        if self._recorder:
            self._recorder.plan(plan)
        self._planning.finish(plan)
        if plan is None:
            machine.take(Cue(Trigger.BRAKE, "the planner failed"))
            return
        if plan.sensor_defect not in (None, self._sensor_defect) and self._settling is None:
            machine.note(f"the sensor is faulty: {plan.sensor_defect}")
        self._sensor_defect = plan.sensor_defect
        task, target = self._task()
        if (
            airborne is None
            or plan.request.task is not task
            or not np.array_equal(plan.request.target, target)
        ):
            return
        heading_rad = self._mission.heading_rad(airborne.reference.position)
        airborne.adopt(machine.time_s, plan, machine.stage in BRAKING, heading_rad)
        self._descent.see_ground(plan)
        if task is Task.APPROACH:
            machine.take(*self._descent.watch_search(plan))
        else:
            machine.take(*self._mission.watch_route(plan.obstruction))

    def step(self, state: State | None, status: Status, now_s: float) -> ControlStep:
        """`now_s` is the driver's best knowledge of PX4's clock."""
        machine, tracker = self._machine, self._tracker
        gap_s, self._called_s = now_s - self._called_s, now_s
        machine.tick(now_s)
        standing = machine.stage is Stage.WAITING and status.landed
        measured = tracker.accept(state if status.estimate_valid else None, now_s, standing)
        if not measured and self._airborne is not None:
            tracker.coast(
                now_s - self.settings.envelope.latency_s / 2, self._setpoint, self._controller.estimator
            )
        self._controller.estimator.bandwidth.feel_vibration(tracker.dealiaser.vibration_m_s2)
        machine.take(*watch_control(machine.stage, status, gap_s, self._state_age_s()))
        step = self._answer(status, measured)
        self._setpoint = step.setpoint
        if isinstance(step.setpoint, PositionSetpoint):
            step = replace(
                step, setpoint=replace(step.setpoint, position=step.setpoint.position - tracker.offset)
            )
        if self._recorder:
            self._recorder.step(state, status, now_s, step)
        return step

    def _task(self) -> tuple[Task, Array]:
        """What the planner should work on in the present stage."""
        stage = self._machine.stage
        if stage is Stage.CRUISE:
            return Task.TRAVEL, self._mission.target
        if stage is Stage.APPROACH:
            return Task.APPROACH, np.array(self.settings.mission.start)
        if stage in FINAL_DESCENT:
            return Task.DESCEND_BLIND if stage is Stage.BLIND_DESCENT else Task.DESCEND, self._descent.site
        if stage not in FLYING:
            return Task.WATCH, self._mission.target
        if self._machine.takeoff_end_s is None:
            return Task.CLIMB, self._takeoff.target
        return Task.STAY, self._mission.target

    def _answer(self, status: Status, measured: bool) -> ControlStep:
        machine, state = self._machine, self._tracker.state
        if state is None or machine.stage in ENDED:
            return self._ground_step(None)
        dt_s = min(max(state.time_s - self._stepped_s, 0.0), _LONGEST_STEP_S)
        self._stepped_s = max(state.time_s, self._stepped_s)
        self._answer_reset(self._tracker.take_reset(), state)
        if machine.stage is Stage.WAITING:
            return self._ground_step(self._wait(state, status, dt_s))
        self._watch_health(status)
        self._catch_fall(state)
        if machine.stage in TOUCHDOWN:
            return self._settle(state, dt_s)
        if self._airborne is None:
            return self._ground_step(self._spool_up(state, dt_s))
        return self._fly(self._airborne, state, dt_s, measured)

    def _watch_health(self, status: Status) -> None:
        machine, planned_s = self._machine, self._planning.planned_s
        ages = Ages(self._state_age_s(), machine.time_s - planned_s, self._planning.sensor_age_s(planned_s))
        machine.take(*self._supervisor.watch_health(machine.time_s, status, ages))
        if machine.outcome is Outcome.FLYING and machine.takeoff_end_s is not None:
            machine.take(*self._mission.watch_time(machine.time_s - machine.takeoff_end_s))

    def _wait(self, state: State, status: Status, dt_s: float) -> Setpoint | None:
        """A setpoint that changes nothing. With a bad sensor or state, none: PX4 then refuses offboard."""
        controller, planning, now_s = self._controller, self._planning, self._machine.time_s
        self._on_ground, self._yaw_rad = status.landed, yaw_of(state.attitude)
        if status.landed:
            controller.estimator.update(state, dt_s, measured=False, adapt=False)
        else:
            controller.estimator.shadow(state, dt_s)
        if max(planning.sensor_age_s(now_s), self._state_age_s(), now_s - planning.planned_s) > _READY_AGE_S:
            return None
        if status.armed and status.offboard:
            self._machine.take(self._takeoff.begin(state.position, status.landed))
            if not status.landed:
                self._leave_ground(state)
        if not controller.sends_attitude:
            return _vertical_setpoint(state, 0.0)
        if status.landed:
            return controller.law.level(0.0, self._yaw_rad)
        return controller.law.direct([0, 0, GRAVITY] - controller.estimator.gust, self._yaw_rad)

    def _spool_up(self, state: State, dt_s: float) -> Setpoint:
        machine, controller = self._machine, self._controller
        controller.estimator.update(state, dt_s, measured=False, adapt=False)
        machine.take(
            *self._takeoff.watch_spool(machine.stage, machine.phase_age_s, state, self._supervisor.fault)
        )
        if machine.stage is Stage.CLIMB:
            if controller.sends_attitude:
                controller.estimator.lift_off()
            self._leave_ground(state)
        if controller.sends_attitude:
            return controller.law.level(spool_thrust_m_s2(machine.phase_age_s), self._yaw_rad)
        return _vertical_setpoint(state, _PX4_VERTICAL_M_S)

    def _leave_ground(self, state: State) -> None:
        self._on_ground = False
        self._airborne = Airborne(self._controller, self.margin, state, self._machine.note)

    def _fly(self, airborne: Airborne, state: State, dt_s: float, measured: bool) -> ControlStep:
        machine, gust = self._machine, self._controller.estimator.gust
        stage = machine.stage
        descent = self._descent.guidance(stage, state)
        airborne.estimate(state, dt_s, measured, descent)
        if descent is None:
            command = airborne.fly(state, dt_s, stage in BRAKING)
        else:
            command = airborne.descend(state, dt_s, descent, self._supervisor.fault is Outcome.PLANNER_FAILED)
        self._mission.measure(state.position)
        self._descent.feel_wind(state.time_s, state.position, gust)
        machine.take(*self._watch_stage(airborne, state))

        descent = descent or self._descent.guidance(machine.stage, state)  # It may just have begun.
        near_ground = descent is not None and descent.lowest_feet_m <= _GROUND_PUSH_HEIGHT_M
        in_envelope = (
            near_ground
            or machine.takeoff_end_s is None
            or self.envelope.holds(state.time_s, self._controller.estimator.steady_gust, state.accuracy_m)
        )
        if self._descent.forced:
            in_envelope = False
            self.envelope.note_breach()
        certified = command.keeps_barrier and in_envelope and self._state_age_s() < _CERTIFIED_AGE_S
        released = machine.stage is Stage.RELEASED
        return ControlStep(
            state.time_s, machine.phase, None if released else command.setpoint, state.position,
            airborne.reference.position.copy(), gust.copy(), command.barrier_m, certified,
            self._controller.free_space, counted=not released,
        )  # fmt: skip

    def _watch_stage(self, airborne: Airborne, state: State) -> list[Cue]:
        """Asks the part that flies this stage in the air whether it has ended."""
        machine, supervisor, reference = self._machine, self._supervisor, airborne.reference
        stage, age_s = machine.stage, machine.phase_age_s
        if stage is Stage.CLIMB:
            return self._takeoff.watch_climb(age_s, state, airborne.resting, reference.yaw_rate)
        if stage is Stage.CRUISE:
            return self._mission.watch_cruise(state.time_s, state.position, airborne.resting)
        if stage is Stage.HOVER:
            return self._mission.watch_hover(age_s)
        if stage in BRAKING:
            return supervisor.watch_braking(stage, age_s, airborne.has_stopped(state))
        if stage is Stage.APPROACH:
            trusts_map = supervisor.fault is None and machine.outcome is not Outcome.ESTIMATOR_RESET
            return self._descent.watch_approach(state, reference.lead, airborne.resting, trusts_map)
        return self._descent.watch_descent(stage, state, float(reference.position[2]), supervisor.must_land)

    def _settle(self, state: State, dt_s: float) -> ControlStep:
        if not self._controller.sends_attitude:
            self._machine.take(Cue(Trigger.SETTLED))
            return self._ground_step(_vertical_setpoint(state, -_PX4_VERTICAL_M_S))
        self._settling = self._settling or Settling(self._controller, state)
        setpoint, cues = self._settling.command(self._machine.stage, state, dt_s)
        self._machine.take(*cues)
        if self._settling.upset:
            self.envelope.note_breach()
        return self._ground_step(setpoint, counted=self._settling.upset)

    def _catch_fall(self, state: State) -> None:
        if self._airborne is not None and self._settling is not None and self._settling.is_falling(state):
            self._settling = None
            self._airborne.restart(state, "that was not the ground")
            self._machine.take(Cue(Trigger.FALLING))

    def _answer_reset(self, reset: Reset | None, state: State) -> None:
        """The tracker has absorbed a jump in position. One in heading turns the map against the world."""
        machine = self._machine
        if reset is None or self._airborne is None or machine.stage not in FLYING:
            return
        text = f"PX4's estimate was reset by {reset.distance_m:.2f} m and {math.degrees(reset.yaw_rad):.0f}°"
        machine.note(text)
        self._airborne.reference.follow_yaw_reset(reset.yaw_rad)
        if abs(reset.yaw_rad) > _HARMLESS_TURN_RAD:
            self._planning.realign()
            machine.take(Cue(Trigger.BRAKE, "the map no longer lines up"))
        if abs(reset.yaw_rad) > _FATAL_TURN_RAD:
            self._airborne.restart(state, "the heading jumped")
            machine.take(stop(self.settings.control.on_stop, Outcome.ESTIMATOR_RESET, text))

    def _state_age_s(self) -> float:
        return self._machine.time_s - self._tracker.measured_s

    def _ground_step(self, setpoint: Setpoint | None, counted: bool = False) -> ControlStep:
        """A step with no reference and no barrier, which is never certified."""
        state, machine = self._tracker.state, self._machine
        position = _NOWHERE if state is None else state.position
        return ControlStep(
            machine.time_s,
            machine.phase,
            setpoint,
            position,
            position,
            np.zeros(3),
            math.nan,
            False,
            None,
            counted,
        )


def _vertical_setpoint(state: State, speed_m_s: float) -> PositionSetpoint:
    velocity = np.array([0.0, 0.0, speed_m_s])
    return PositionSetpoint(
        state.position + _PX4_AHEAD_S * velocity, velocity, np.zeros(3), yaw_of(state.attitude)
    )
