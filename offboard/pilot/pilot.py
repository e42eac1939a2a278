"""The whole pipeline with no I/O and no clock: stamped inputs in, a setpoint and a record out.

On each step the pilot asks the part that flies the present stage for a setpoint and for cues, and passes the
cues to the state machine. No part changes the stage itself.
"""

import math
from dataclasses import replace

import numpy as np

from constraints.kernel import Array
from mapping.frames import Frame
from mapping.requests import Plan, Reach, Task
from offboard.commands.desk import Leg, Snapshot
from offboard.commands.orders import Order
from offboard.control.controllers.catalogue import make_controller
from offboard.control.learning.experience import Experience
from offboard.control.learning.rule import Leave
from offboard.messages import ControlStep, Phase, PositionSetpoint, Setpoint, State, Status
from offboard.pilot.airborne import Airborne, Command
from offboard.pilot.coming_down import ComingDown, Tick
from offboard.pilot.commanded_mission import CommandedMission
from offboard.pilot.impact import ImpactDetector
from offboard.pilot.landing.descent import LandingMiss
from offboard.pilot.landing.touchdown import Touchdown
from offboard.pilot.mission_progress import MissionProgress, Moment
from offboard.pilot.planning_jobs import PlanningJob, PlanningJobs
from offboard.pilot.recorder import Recorder
from offboard.pilot.stages import (
    BRAKING,
    DESCENTS,
    ENDED,
    FLYING,
    SENSOR_FAULTY,
    TOUCHDOWN,
    Cue,
    HandOver,
    Outcome,
    Stage,
    Trigger,
    stop,
)
from offboard.pilot.standby import PX4_VERTICAL_M_S, Standby, vertical_setpoint
from offboard.pilot.state_machine import StateMachine
from offboard.pilot.supervisor import Ages, Supervisor, watch_control, watch_idle
from offboard.pilot.takeoff import Takeoff
from offboard.rotations import yaw_of
from offboard.settings import FlightSettings
from offboard.shield.authority import check_envelope, stopping_of
from offboard.shield.envelope import EnvelopeMonitor
from offboard.shield.estimate.tracker import Reset, StateTracker
from offboard.shield.uncertainty import Uncertainty

_READY_AGE_S = 1.0
_CERTIFIED_AGE_S = 0.1
_LONGEST_STEP_S = 0.1
_LEARNING_RECORD_S = 0.5
_GROUND_PUSH_HEIGHT_M = 0.3
"""With the feet lower than this, the force estimate may hold the ground's push, which is no gust."""
_GROUND_NORMAL_Z = 0.8
"""A blow from the side is mapped as a wall. One from below or above is not, since it may be the ground."""
_HARMLESS_TURN_RAD = math.radians(3)
_FATAL_TURN_RAD = math.radians(10)
_NOWHERE = np.full(3, np.nan)
_LEVEL = np.eye(4)[0]


class Pilot:
    """Call `step` on each new state, and with None at least every 20 ms when none comes.

    Everything runs on one thread, but for the jobs that `next_job` hands out.
    """

    def __init__(
        self,
        settings: FlightSettings,
        prior_points: Array | None = None,
        recorder: Recorder | None = None,
        shows_map: bool = False,
    ) -> None:
        """`shows_map` puts the obstacles into its snapshots."""
        check_envelope(settings.vehicle, settings.envelope, settings.limits)
        self.settings, self._margins = settings, Uncertainty(settings)
        self.margin = self._margins.least
        """That of the newest planning job."""
        self.envelope = EnvelopeMonitor(settings.envelope)
        self._with_lost_thrust = EnvelopeMonitor(settings.envelope)
        self._recorder = recorder
        self._machine = StateMachine()
        self._supervisor = Supervisor(settings)
        self._tracker = StateTracker(settings)
        self._planning = PlanningJobs(settings, self.margin, prior_points, shows_map)
        self._controller = make_controller(settings)
        self._standby = Standby(self._controller)
        self._takeoff = Takeoff(settings, self._controller.sends_attitude)
        self._mission = (
            CommandedMission(settings, self._machine.note, prior_points)
            if settings.commands.wait
            else MissionProgress(settings, self._machine.note)
        )
        self._landing = ComingDown(self._controller, self._supervisor)
        self._descent, self._impacts = self._landing.descent, ImpactDetector(settings)
        self.impact_s: float | None = None
        """When it first struck something."""
        self._airborne: Airborne | None = None
        self._lifted_s = math.inf
        self._setpoint: Setpoint | None = None
        self._called_s, self._stepped_s = math.inf, -math.inf
        self._learning_due_s = -math.inf
        self._on_ground = True
        self._sensor_defect: str | None = None
        self._asked_to_stop = False
        self._status = Status()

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
    def has_arrived(self) -> bool:
        """At the goal, or at the last of those that it was sent to."""
        return self._machine.arrived_s is not None or any(leg.arrived for leg in self.legs[-1:])

    @property
    def legs(self) -> list[Leg]:
        return self._mission.legs

    @property
    def takeoff_end_s(self) -> float | None:
        return self._machine.takeoff_end_s

    @property
    def hand_over(self) -> HandOver | None:
        """What to ask of PX4, if anything. Until it is released, the pilot flies on meanwhile."""
        return self._machine.hand_over

    @property
    def disarms_by_force(self) -> bool:
        return self._machine.stage is Stage.CUT_OFF

    @property
    def events(self) -> list[tuple[float, str]]:
        return self._machine.events

    @property
    def goal_distance_m(self) -> float:
        return self._mission.goal_distance_m

    @property
    def on_last_leg(self) -> bool:
        return self._mission.on_last_leg

    def landing_miss(self) -> LandingMiss | None:
        """None unless it has landed. After orders, it counts from where it was when the landing began."""
        state, descent = self._tracker.state, self._descent
        aim = descent.began_at if self.settings.commands.wait else self._mission.goal
        if self.phase is not Phase.DONE or state is None or aim is None:
            return None
        why = descent.why_aside
        if not self.has_arrived and not self.settings.commands.wait:
            why = "the mission ended before the goal"
        return LandingMiss(aim[:2].copy(), state.position[:2].copy(), why)

    def experience(self) -> Experience | None:
        """None if its controller learns no policy."""
        return self._controller.experience()

    def snapshot(self, step: ControlStep) -> Snapshot:
        """Of the newest step."""
        state, planning = self._tracker.state, self._planning
        velocity, attitude = (_NOWHERE, _LEVEL) if state is None else (state.velocity, state.attitude)
        travels = self.stage in (Stage.CRUISE, Stage.APPROACH)
        return Snapshot(
            step, velocity, attitude, self._status, self.envelope.held,
            self._mission.goal if self._machine.outcome is Outcome.FLYING else None,
            planning.route if travels else None, planning.obstacles, self.events, self.legs,
        )  # fmt: skip

    def obey(self, order: Order) -> None:
        """It acts on it from the next step on."""
        if self._recorder:
            self._recorder.order(order)
        self._mission.take(order, self._machine.time_s)

    def request_stop(self) -> None:
        """Brake, then land or hand over. Asked again, or while it waits for PX4 to take over, it lands."""
        if self._recorder:
            self._recorder.stop()
        lands, self._asked_to_stop = self._asked_to_stop or self.stage is Stage.OFFER, True
        then = "land" if lands else self.settings.control.on_stop
        self._machine.take(stop(then, Outcome.INTERRUPTED, "asked to stop"))

    def emergency_stop(self) -> None:
        """Brake, then go on."""
        if self._recorder:
            self._recorder.emergency_stop()
        self._machine.take(Cue(Trigger.EMERGENCY_STOP, "emergency stop"))
        if self._landing.touchdown is not None:
            self._landing.touchdown.go_around()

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
            stopping_of(self.settings).path(estimator.predicted)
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
            self._descent.gate.wind.strongest_m_s2,
            Reach(
                self._mission.box,
                self._mission.leg_number,
                self._airborne.guarded.course if self._airborne is not None and task is Task.GUARD else None,
                self._mission.fences,
            ),
            None if self._airborne is None else self._airborne.reference.lead_velocity,
        )

    def deliver(self, plan: Plan | None) -> None:
        """None says that the job raised."""
        machine, airborne, mission = self._machine, self._airborne, self._mission
        if self._recorder:
            self._recorder.plan(plan)
        self._planning.finish(plan)
        if plan is None:
            machine.take(Cue(Trigger.BRAKE, "the planner failed"))
            return
        if plan.sensor_defect not in (None, self._sensor_defect) and machine.stage not in TOUCHDOWN:
            machine.note(f"{SENSOR_FAULTY}: {plan.sensor_defect}")
        self._sensor_defect = plan.sensor_defect
        self._descent.see(plan)
        task, target = self._task()
        current = np.array_equal(plan.request.target, target) and plan.request.reach.leg == mission.leg_number
        # Goals may change faster than plans come, and the way to the last one is still free.
        if airborne is None or plan.request.task is not task or not (current or task is Task.TRAVEL):
            return
        heading_rad = mission.heading_rad(airborne.reference.position)
        airborne.adopt(machine.time_s, plan, self._brakes(), heading_rad)
        if machine.resumed in (Stage.APPROACH, *DESCENTS):
            machine.take(*self._descent.take_site(plan, airborne.reference.lead, self.margin))
        elif current:
            machine.take(*mission.watch_route(plan.obstruction))

    def step(self, state: State | None, status: Status, now_s: float) -> ControlStep:
        """`now_s` is the driver's best knowledge of PX4's clock."""
        machine, tracker = self._machine, self._tracker
        gap_s, self._called_s = now_s - self._called_s, now_s
        machine.tick(now_s)
        standing = machine.stage is Stage.WAITING and status.landed
        last_measured_s = tracker.measured_s
        measured = tracker.accept(state if status.estimate_valid else None, now_s, standing)
        if not measured and self._airborne is not None:
            tracker.coast(
                now_s - self.settings.envelope.latency_s / 2, self._setpoint, self._controller.estimator
            )
        self._controller.estimator.bandwidth.feel_vibration(tracker.dealiaser.vibration_m_s2)
        machine.take(*watch_control(machine.stage, status, gap_s, self._state_age_s()))
        machine.take(*watch_idle(machine.stage, machine.stage_age_s, self._controller.sends_attitude))
        machine.take(*self._mission.watch_orders(machine.stage, machine.outcome, now_s))
        reading_s = min(tracker.measured_s - last_measured_s, _LONGEST_STEP_S) if measured else 0.0
        step = self._answer(status, state if measured else None, reading_s)
        self._setpoint, self._status = step.setpoint, status
        if isinstance(step.setpoint, PositionSetpoint):
            step = replace(
                step, setpoint=replace(step.setpoint, position=step.setpoint.position - tracker.offset)
            )
        if self._recorder:
            self._recorder.step(state, status, now_s, step)
            self._record_learning(self._recorder, step)
        return step

    def _record_learning(self, recorder: Recorder, step: ControlStep) -> None:
        if step.counted and step.time_s >= self._learning_due_s:
            self._learning_due_s = step.time_s + _LEARNING_RECORD_S
            if (experience := self.experience()) is not None:
                recorder.learning(experience)

    def _task(self) -> tuple[Task, Array]:
        """What the planner should work on in the present stage."""
        stage = self._machine.stage
        if stage is Stage.CRUISE:
            return Task.TRAVEL, self._mission.target
        if stage is Stage.GUARDED:
            return Task.GUARD, self._mission.target
        if stage not in FLYING:
            return Task.WATCH, self._mission.target
        resumed, anchor, site = self._machine.resumed, self._descent.anchor, self._descent.site
        if resumed is Stage.BLIND_DESCENT and site is not None:
            return Task.DESCEND_BLIND, np.append(site.point[:2], round(site.point[2], 1))
        if anchor is not None and stage is not Stage.OFFER:
            return Task.APPROACH if resumed is Stage.APPROACH else Task.DESCEND, anchor
        if self._machine.takeoff_end_s is None:
            return Task.CLIMB, self._takeoff.target
        return Task.STAY, self._mission.target

    def _answer(self, status: Status, raw: State | None, reading_s: float) -> ControlStep:
        """`raw` is PX4's state, if it was accepted in this step."""
        machine, state = self._machine, self._tracker.state
        if state is None or machine.stage in ENDED:
            return self._ground_step(None)
        dt_s = min(max(state.time_s - self._stepped_s, 0.0), _LONGEST_STEP_S)
        self._stepped_s = max(state.time_s, self._stepped_s)
        self._answer_reset(self._tracker.take_reset(), state)
        if machine.outcome in (Outcome.NOT_STARTED, Outcome.FLYING):
            self._mission.follow_earth(self._tracker.earth_shift, state.position)
        if machine.stage is Stage.WAITING:
            return self._ground_step(self._wait(state, status, dt_s))
        self._watch_health(status)
        airborne, tick = self._airborne, Tick(state, dt_s, reading_s, self.margin)
        if airborne is None:
            return self._ground_step(self._spool_up(state, dt_s))
        machine.take(*self._impacts.watch_wreck(state))
        if machine.stage in TOUCHDOWN:
            return self._settle(airborne, tick)
        if raw is not None:
            self._watch_impact(state, raw, reading_s)
            if self._impacts.in_blow and machine.resumed not in DESCENTS:
                tick = tick._replace(reading_s=0.0)
        return self._fly(airborne, tick)

    def _watch_health(self, status: Status) -> None:
        machine, planned_s = self._machine, self._planning.planned_s
        ages = Ages(self._state_age_s(), machine.time_s - planned_s, self._planning.sensor_age_s(planned_s))
        machine.take(*self._supervisor.watch_health(machine.time_s, status, ages))
        if machine.takeoff_end_s is None:
            machine.take(*self._takeoff.watch_time(machine.time_s - self._lifted_s))
        elif machine.outcome is Outcome.FLYING:
            machine.take(*self._mission.watch_time(machine.time_s - machine.takeoff_end_s))

    def _wait(self, state: State, status: Status, dt_s: float) -> Setpoint | None:
        """A setpoint that changes nothing. With a bad sensor or state, none: PX4 then refuses offboard."""
        planning, standby, now_s = self._planning, self._standby, self._machine.time_s
        self._on_ground = status.landed
        standby.follow(state, status, dt_s)
        oldest_s = max(planning.sensor_age_s(now_s), self._state_age_s(), now_s - planning.planned_s)
        if oldest_s > _READY_AGE_S or not self._mission.may_start_from(state.position):
            return None
        if status.armed and status.offboard:
            self._mission.start_from(state.position)
            self._machine.take(self._takeoff.begin(state.position, status.landed, self.margin))
            if not status.landed:
                self._leave_ground(state)
            if standby.hover.value is not None:
                self._machine.note(f"it hovers at a thrust of {standby.hover.value:.2f}")
        return standby.neutral(state, status.landed)

    def _spool_up(self, state: State, dt_s: float) -> Setpoint:
        machine, controller = self._machine, self._controller
        controller.estimator.update(state, dt_s, reading_s=0.0, adapt=False)
        machine.take(
            *self._takeoff.watch_spool(machine.stage, machine.phase_age_s, state, self._supervisor.fault)
        )
        if machine.stage is Stage.CLIMB:
            if controller.sends_attitude:
                controller.estimator.lift_off()
            self._leave_ground(state)
        return self._standby.spool(state, machine.phase_age_s, idles=machine.stage in TOUCHDOWN)

    def _leave_ground(self, state: State) -> None:
        self._on_ground, self._lifted_s = False, state.time_s
        self._airborne = Airborne(self._controller, self.margin, state, self._machine.note)

    def _fly(self, airborne: Airborne, tick: Tick) -> ControlStep:
        machine, state, landing = self._machine, tick.state, self._landing
        descends, estimator = machine.resumed in DESCENTS, self._controller.estimator
        self._controller.allow(self._leave(tick))
        if landing.touchdown is not None:
            command = self._touch_down(airborne, landing.touchdown, tick)
        elif descends:
            command, cues = landing.descend(machine.stage, airborne, tick)
            machine.take(*cues)
            landing.follow(machine.stage, airborne, tick)
        else:
            airborne.estimate(state, tick.dt_s, tick.reading_s, None)
            course = self._mission.course(machine.stage, airborne.reference.yaw_rad)
            command = airborne.fly(state, tick.dt_s, self._brakes(), course)
        self._mission.measure(state.position)
        self._descent.gate.feel(state, estimator.gust, self._descent.style(state) if descends else None)
        machine.take(*self._watch_stage(airborne, state))
        released, reference = machine.stage is Stage.RELEASED, airborne.reference.position
        return ControlStep(
            time_s=state.time_s,
            phase=machine.phase,
            setpoint=None if released else command.setpoint,
            position=state.position,
            reference=(state.position if landing.touchdown else reference).copy(),
            gust_estimate=estimator.without_loss(estimator.gust),
            barrier_m=command.barrier_m,
            certified=self._certifies(command, state),
            polytope=self._controller.free_space,
            counted=not released,
        )

    def _leave(self, tick: Tick) -> Leave:
        """A policy learns from measured states, between the take-off and the descent."""
        machine = self._machine
        if self._near_ground(tick.state):
            return Leave.REST
        under_way = machine.takeoff_end_s is not None and machine.resumed not in DESCENTS
        return Leave.LEARN if under_way and tick.reading_s > 0 and self.impact_s is None else Leave.ACT

    def _certifies(self, command: Command, state: State) -> bool:
        machine, touchdown = self._machine, self._landing.touchdown
        in_envelope = self._near_ground(state) or self._is_in_envelope(state)
        if touchdown is not None and touchdown.upset:
            in_envelope = False
            self.envelope.note_breach()
        trusts_map = machine.resumed is not Stage.BLIND_DESCENT and self.impact_s is None
        return command.keeps_barrier and in_envelope and trusts_map and self._state_age_s() < _CERTIFIED_AGE_S

    def _is_in_envelope(self, state: State) -> bool:
        """Thrust that the mixer gives up is no gust. Yet the margin allows for only so much of both."""
        estimator, was_within = self._controller.estimator, self._with_lost_thrust.held
        gust = estimator.without_loss(estimator.steady_gust)
        as_declared = self.envelope.holds(state.time_s, gust, state.accuracy_m)
        within_margin = self._with_lost_thrust.holds(state.time_s, estimator.steady_gust)
        if as_declared and was_within and not within_margin:
            self._machine.note(
                "the motors saturate in a turn, and lose more thrust than the margin allows for"
            )
        return as_declared and within_margin

    def _near_ground(self, state: State) -> bool:
        if self._machine.resumed in DESCENTS:
            return self._landing.feet_m <= _GROUND_PUSH_HEIGHT_M
        stood_at, leg_m = self._takeoff.stood_at, self.settings.vehicle.leg_height_m
        if self._machine.takeoff_end_s is not None or stood_at is None:
            return False
        return bool(state.position[2] - stood_at[2] - leg_m <= _GROUND_PUSH_HEIGHT_M)

    def _brakes(self) -> bool:
        """The approach waits for a fault to pass without leaving its stage."""
        stage = self._machine.stage
        return stage in BRAKING or (stage is Stage.APPROACH and self._supervisor.fault is not None)

    def _watch_stage(self, airborne: Airborne, state: State) -> list[Cue]:
        """Asks the part that flies this stage in the air whether it has ended."""
        machine, supervisor, reference = self._machine, self._supervisor, airborne.reference
        stage, age_s, descent = machine.stage, machine.phase_age_s, self._descent
        if stage is Stage.CLIMB:
            return self._takeoff.watch_climb(age_s, state, airborne.resting, reference.yaw_rate)
        if stage is Stage.CRUISE:
            return self._mission.watch_cruise(
                Moment(state.time_s, state.position, airborne.resting, yaw_of(state.attitude))
            )
        if stage is Stage.HOVER:
            return self._mission.watch_hover(machine.time_s - (machine.arrived_s or 0.0))
        if stage in BRAKING:
            return supervisor.watch_braking(stage, age_s, airborne.has_stopped(state))
        blind = machine.outcome is Outcome.ESTIMATOR_RESET or descent.gave_up
        if stage is Stage.BLIND_DESCENT:
            return descent.watch_sight(state, supervisor.fault is None and not blind)
        if stage is Stage.APPROACH:
            at_goal = machine.outcome is Outcome.ARRIVED
            descent.begin(self._mission.target if at_goal else reference.lead)
            if machine.takeoff_end_s is None and self._takeoff.stood_at is not None:
                return descent.retreat(self._takeoff.stood_at)
        if stage in (Stage.APPROACH, Stage.DESCENT) and (supervisor.fault_lasts or blind):
            return descent.go_blind(stage, state, reference.lead, self.margin)
        if stage is Stage.APPROACH and supervisor.fault is None:
            return descent.watch_approach(state, reference.lead, self.margin)
        return []

    def _touch_down(self, airborne: Airborne, touchdown: Touchdown, tick: Tick) -> Command:
        machine, landing = self._machine, self._landing
        machine.take(*landing.watch_touchdown(machine.stage, touchdown, tick))
        landing.follow(machine.stage, airborne, tick)
        return landing.touch_down(machine.stage, airborne, touchdown, tick.state)

    def _settle(self, airborne: Airborne, tick: Tick) -> ControlStep:
        touchdown = self._landing.touchdown
        if self._machine.stage is Stage.WRECKED:
            self.impact_s = self.impact_s or tick.state.time_s
        if self._machine.stage in (Stage.WRECKED, Stage.CUT_OFF):
            return self._ground_step(self._controller.law.level(0.0, yaw_of(tick.state.attitude)))
        if touchdown is None or not self._controller.sends_attitude:
            self._machine.take(Cue(Trigger.SETTLED))
            return self._ground_step(vertical_setpoint(tick.state, -PX4_VERTICAL_M_S))
        setpoint = self._touch_down(airborne, touchdown, tick).setpoint
        if touchdown.upset:
            self.envelope.note_breach()
        return self._ground_step(setpoint, counted=touchdown.upset)

    def _watch_impact(self, state: State, raw: State, reading_s: float) -> None:
        machine, impacts = self._machine, self._impacts
        may_touch = machine.resumed in DESCENTS or self._near_ground(state)
        push = self._controller.estimator.unexplained(state)
        vibration = self._tracker.dealiaser.vibration_m_s2
        strike = impacts.strike(state, push, raw.specific_force, vibration, reading_s, may_touch)
        if strike is None:
            return
        if self.impact_s is None:
            self.impact_s, text = state.time_s, f"it has struck something, with {impacts.push_m_s2:.0f} m/s²"
            machine.take(Cue(Trigger.STRUCK, text, Outcome.IMPACT))
            machine.take(stop(self.settings.control.on_stop, Outcome.IMPACT, "after the impact"))
            machine.take(Cue(Trigger.EMERGENCY_STOP, "after the impact"))
        if abs(strike.normal[2]) < _GROUND_NORMAL_Z:
            self._planning.add_strike(strike)

    def _answer_reset(self, reset: Reset | None, state: State) -> None:
        """The tracker has absorbed a jump in position. One in heading turns the map against the world."""
        machine = self._machine
        if reset is not None and machine.stage is Stage.WAITING and abs(reset.yaw_rad) > _HARMLESS_TURN_RAD:
            self._planning.realign()  # It maps while the human pilot flies, too.
        if reset is None or self._airborne is None or machine.stage not in FLYING:
            return
        text = f"PX4's estimate was reset by {reset.distance_m:.2f} m and {math.degrees(reset.yaw_rad):.0f}°"
        machine.note(text)
        self._airborne.reference.follow_yaw_reset(reset.yaw_rad)
        if self.settings.sensor.source == "none" and self.settings.map.prior is None:
            return  # There is no map.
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
