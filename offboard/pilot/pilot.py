"""The whole pipeline with no I/O and no clock: stamped inputs in, a setpoint and a record out.

On each step the pilot asks the part that flies the present stage for a setpoint and for cues, and passes the
cues to the state machine. No part changes the stage itself.
"""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from constraints.kernel import Array
from mapping.frames import Frame
from mapping.requests import Plan, Reach, Task
from offboard.causes import OUTSIDE_ENVELOPE, Cause
from offboard.commands.desk import Leg, Snapshot
from offboard.commands.orders import Order
from offboard.control.controllers.catalogue import controller_type
from offboard.control.learning.experience import Experience
from offboard.control.learning.rule import Leave
from offboard.messages import ControlStep, Phase, PositionSetpoint, Setpoint, State, Status
from offboard.pilot.airborne import Airborne
from offboard.pilot.briefing import Briefing, GuardianStep
from offboard.pilot.commanded_mission import CommandedMission
from offboard.pilot.impact import ImpactDetector
from offboard.pilot.landing.coming_down import GROUND_PUSH_HEIGHT_M, ComingDown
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
    IN_CONTROL,
    TOUCHDOWN,
    Cue,
    HandOver,
    Outcome,
    Stage,
    Trigger,
    let_go,
    stop,
)
from offboard.pilot.standby import PX4_VERTICAL_M_S, Standby, vertical_setpoint
from offboard.pilot.state_machine import StateMachine
from offboard.pilot.supervisor import Ages, Supervisor, watch_control, watch_idle
from offboard.pilot.takeoff import Takeoff
from offboard.rotations import yaw_of
from offboard.settings import FlightSettings
from offboard.shield.authority import check_envelope
from offboard.shield.estimate.tracker import HARMLESS_TURN_RAD, Reset
from offboard.shield.shield import STALL_S, Shield, Tick, Verdict
from offboard.shield.uncertainty import Uncertainty

_READY_AGE_S = 1.0
_LEARNING_RECORD_S = 0.5
_BRIEF_SILENCE_S = 0.15
"""After a longer one the guardian has braked, and the reference starts afresh."""
_GROUND_NORMAL_Z = 0.8
"""A blow from the side is mapped as a wall. One from below or above is not, since it may be the ground."""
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
        has_guardian: bool = False,
    ) -> None:
        """`shows_map` puts the obstacles into its snapshots. For a guardian, the planner seeks ways down."""
        check_envelope(settings.vehicle, settings.envelope, settings.limits)
        self.settings, self._uncertainty = settings, Uncertainty(settings)
        self.margin = self._uncertainty.least
        """That of the newest planning job."""
        kind = controller_type(settings.control.controller)
        self.shield = Shield(settings, kind.uses_gust)
        self._tracker, self._estimator = self.shield.tracker, self.shield.estimator
        self._controller = kind(self.shield)
        self._causes_seen = Cause.NONE
        self._recorder = recorder
        self._machine = StateMachine()
        self._supervisor = Supervisor(settings)
        self._planning = PlanningJobs(settings, self.margin, prior_points, shows_map, has_guardian)
        self._standby = Standby(self.shield, kind.sends_attitude)
        self._takeoff = Takeoff(settings, kind.sends_attitude)
        self._mission = (
            CommandedMission(settings, self._machine.note, prior_points)
            if settings.commands.wait
            else MissionProgress(settings, self._machine.note)
        )
        self._landing = ComingDown(self.shield, kind.sends_attitude)
        self._descent, self._impacts = self._landing.descent, ImpactDetector(settings)
        self.impact_s: float | None = None
        """When it first struck something."""
        self._airborne: Airborne | None = None
        self._lifted_s = math.inf
        self._answered_s = -math.inf
        """When it last made a setpoint itself."""
        self._has_followed = False
        self._learning_due_s = -math.inf
        self._on_ground = True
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
    def envelope_held(self) -> bool:
        return not self._causes_seen & OUTSIDE_ENVELOPE

    @property
    def failsafe_is_clear(self) -> bool:
        """By the newest plan, PX4 alone would stop the vehicle in space that is known to be free."""
        return self._planning.failsafe_is_clear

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
            step, velocity, attitude, self._status, self.envelope_held,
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
        estimator = self._estimator
        self.margin = self._uncertainty.at(
            estimator.bandwidth.filters_s, state.accuracy_m, self._planning.misalignment_m
        )
        path = (
            self.shield.stopping.path(estimator.predicted)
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
        news = self._planning.finish(plan)
        if plan is None:
            machine.take(Cue(Trigger.BRAKE, "the planner failed"))
            return
        for text in () if machine.stage in TOUCHDOWN else news:
            machine.note(text)
        self._descent.see(plan)
        task, target = self._task()
        current = np.array_equal(plan.request.target, target) and plan.request.reach.leg == mission.leg_number
        # Goals may change faster than plans come, and the way to the last one is still free.
        if airborne is None or plan.request.task is not task or not (current or task is Task.TRAVEL):
            return
        heading_rad = mission.heading_rad(airborne.reference.position)
        airborne.adopt(plan, self._brakes(), heading_rad, self._planning.view_rad)
        if machine.resumed in (Stage.APPROACH, *DESCENTS):
            machine.take(*self._descent.take_site(plan, airborne.reference.lead, self.margin))
        elif current:
            machine.take(*mission.watch_route(plan.obstruction))

    def step(
        self,
        state: State | None,
        status: Status,
        now_s: float,
        send: Callable[[Setpoint], bool] = lambda _: True,
    ) -> ControlStep:
        """`now_s` is the driver's best knowledge of PX4's clock. `send` says whether it was in time."""
        machine, was_flying = self._machine, self.stage in FLYING and self._airborne is not None
        tick = self._sense(state, status, now_s)
        machine.take(*watch_idle(machine.stage, machine.stage_age_s, self._controller.sends_attitude))
        machine.take(*self._mission.watch_orders(machine.stage, machine.outcome, now_s))
        step = self._ground_step(None) if tick is None else self._answer(tick, status, state)
        self._answered_s, self._has_followed = now_s, False
        if was_flying and machine.stage is Stage.RELEASED:
            stall = Cause.STALL if self.shield.gap_s > STALL_S else Cause.NONE
            step = replace(step, setpoint=None, causes=Cause.HAND_OVER | stall, counted=True)
        if isinstance(step.setpoint, PositionSetpoint):
            position = step.setpoint.position - self._tracker.offset
            step = replace(step, setpoint=replace(step.setpoint, position=position))
        if step.setpoint is not None and not send(step.setpoint):
            step = replace(step, causes=step.causes | Cause.LATE_SETPOINT, counted=step.corridor is not None)
        self._note_causes(step)
        if self._recorder:
            self._recorder.step(state, status, now_s, step)
            self._record_learning(self._recorder, step)
        return step

    def briefing(self) -> Briefing | None:
        """For the guardian, after each step. None says that it must not step in."""
        shield, descent = self.shield, self._descent
        if self.stage not in IN_CONTROL or not self._controller.sends_attitude or shield.memory is None:
            return None
        return Briefing(
            memory=shield.memory,
            corridor=shield.corridor,
            stage=self.stage,
            site=descent.site,
            aligned_s=descent.aligned_s,
            ways_down=self._planning.ways_down,
        )

    def follow(self, flown: GuardianStep) -> None:
        """Lives through a step that the guardian has flown while this pilot was silent."""
        machine, airborne, landing = self._machine, self._airborne, self._landing
        if self._recorder:
            self._recorder.guardian_step(flown)
        self._note_causes(flown.step)
        is_new = flown.now_s > machine.time_s
        machine.tick(max(flown.now_s, machine.time_s))
        for text in flown.events:
            machine.note(text)
        if flown.ends_as is not None:
            machine.take(let_go(flown.ends_as, None, "the guardian ends the flight"))
        if not is_new or (tick := self._sense(flown.state, flown.status, flown.now_s)) is None:
            return
        self._answer_reset(self._tracker.take_reset(), tick.state)
        if airborne is not None and landing.touchdown is not None:
            machine.take(*landing.watch_touchdown(machine.stage, landing.touchdown, tick))
            self._follow_landing(airborne, tick.state)
        elif airborne is not None:
            airborne.estimate(tick)
        self.shield.send(flown.step.setpoint)
        self._has_followed = True

    def lose_guardian(self) -> None:
        """It ends the mission, since nothing would stand in for it any more."""
        if self._recorder:
            self._recorder.guardian_lost()
        self._machine.take(
            stop(self.settings.control.on_stop, Outcome.GUARDIAN_LOST, "the guardian has died")
        )

    def _sense(self, state: State | None, status: Status, now_s: float) -> Tick | None:
        machine, shield, self._status = self._machine, self.shield, status
        machine.tick(now_s)
        standing = machine.stage is Stage.WAITING and status.landed
        tick = shield.sense(state if status.estimate_valid else None, now_s, standing)
        machine.take(*watch_control(machine.stage, status, shield.gap_s, shield.state_age_s))
        return None if machine.stage in ENDED else tick

    def _note_causes(self, step: ControlStep) -> None:
        if step.counted and step.causes:
            if Cause.THRUST_LOST in step.causes & ~self._causes_seen:
                self._machine.note(
                    "the motors saturate in a turn, and lose more thrust than the margin allows for"
                )
            self._causes_seen |= step.causes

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

    def _answer(self, tick: Tick, status: Status, raw: State | None) -> ControlStep:
        """`raw` is PX4's own state, if one has come."""
        machine, state, airborne = self._machine, tick.state, self._airborne
        if machine.stage in ENDED:
            return self._ground_step(None)
        self._answer_reset(self._tracker.take_reset(), state)
        if machine.outcome in (Outcome.NOT_STARTED, Outcome.FLYING):
            self._mission.follow_earth(self._tracker.earth_shift, state.position)
        if machine.stage is Stage.WAITING:
            return self._ground_step(self._wait(state, status, tick.dt_s))
        silent_s = machine.time_s - self._answered_s
        if self._has_followed and silent_s > _BRIEF_SILENCE_S:
            if airborne is not None:
                airborne.restart(state)
            machine.take(Cue(Trigger.BRAKE, f"the pipeline was silent for {silent_s:.1f} s"))
        self._watch_health(status)
        if airborne is None:
            return self._ground_step(self._spool_up(state, tick.dt_s))
        machine.take(*self._impacts.watch_wreck(state))
        if machine.stage in TOUCHDOWN:
            return self._settle(airborne, tick)
        if raw is not None and tick.reading_s > 0:
            self._watch_impact(state, raw, tick.reading_s)
            if self._impacts.in_blow and machine.resumed not in DESCENTS:
                tick = tick._replace(reading_s=0.0)
        return self._fly(airborne, tick)

    def _watch_health(self, status: Status) -> None:
        machine, planned_s = self._machine, self._planning.planned_s
        ages = Ages(
            state_s=self.shield.state_age_s,
            plan_s=machine.time_s - planned_s,
            frame_s=self._planning.sensor_age_s(planned_s),
            way_s=self._planning.way_age_s(planned_s),
        )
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
        oldest_s = max(planning.oldest_sensor_s(now_s), self.shield.state_age_s, now_s - planning.planned_s)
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
        machine = self._machine
        self._estimator.update(state, dt_s, reading_s=0.0, adapt=False)
        machine.take(
            *self._takeoff.watch_spool(machine.stage, machine.phase_age_s, state, self._supervisor.fault)
        )
        if machine.stage is Stage.CLIMB:
            if self._controller.sends_attitude:
                self._estimator.lift_off()
            self._leave_ground(state)
        return self._standby.spool(state, machine.phase_age_s, idles=machine.stage in TOUCHDOWN)

    def _leave_ground(self, state: State) -> None:
        self._on_ground, self._lifted_s = False, state.time_s
        self._airborne = Airborne(
            self.shield, self._controller, self.margin, state, self._planning.corridor, self._machine.note
        )

    def _fly(self, airborne: Airborne, tick: Tick) -> ControlStep:
        machine, state, landing, estimator = self._machine, tick.state, self._landing, self._estimator
        descends, is_unshielded = machine.resumed in DESCENTS, landing.touchdown is not None
        if landing.touchdown is not None:
            verdict = self._touch_down(airborne, landing.touchdown, tick)
        elif descends:
            verdict = self._descend(airborne, tick)
        else:
            airborne.estimate(tick)
            course = self._mission.course(machine.stage, airborne.reference.yaw_rad)
            verdict = airborne.fly(tick, self._leave(tick), self._brakes(), course)
        self._mission.measure(state.position)
        self._takeoff.note_height(state)
        self._descent.feel_wind(state, estimator.gust, descends)
        machine.take(*self._watch_stage(airborne, state))
        causes = verdict.causes if self.impact_s is None else verdict.causes | Cause.IMPACT
        return ControlStep(
            time_s=state.time_s,
            phase=machine.phase,
            setpoint=verdict.setpoint,
            position=state.position,
            reference=(state.position if landing.touchdown else airborne.reference.position).copy(),
            gust_estimate=estimator.without_loss(estimator.gust),
            barrier_m=verdict.barrier_m,
            causes=causes,
            corridor=airborne.corridor,
            counted=not is_unshielded or causes is not Cause.NO_BARRIER,
            estimate=verdict.estimate,
        )

    def _descend(self, airborne: Airborne, tick: Tick) -> Verdict:
        """A descent under the barrier, or an emergency stop in one."""
        stage, landing, supervisor, state = self.stage, self._landing, self._supervisor, tick.state
        guidance, leave = landing.guide(tick), self._leave(tick)
        if stage is Stage.HALT:
            verdict = airborne.fly(tick, leave, braking=True)
        else:
            no_planner = supervisor.fault is Outcome.PLANNER_FAILED and stage is Stage.BLIND_DESCENT
            verdict = airborne.descend(tick, leave, guidance, self._descent.gate.heading_rad, no_planner)
        cues = landing.watch_contact(state, guidance, float(airborne.reference.position[2]))
        if not cues and stage in DESCENTS and supervisor.fault is not Outcome.STATE_LOST:
            cues = self._descent.watch_descent(
                stage, state, guidance, self.margin, tick.dt_s, supervisor.must_land, self.shield.is_inside()
            )
        self._machine.take(*cues)
        self._follow_landing(airborne, state)
        return verdict

    def _leave(self, tick: Tick) -> Leave:
        """A policy learns from measured states, between the take-off and the descent."""
        machine = self._machine
        if self._near_ground(tick.state):
            return Leave.REST
        under_way = machine.takeoff_end_s is not None and machine.resumed not in DESCENTS
        return Leave.LEARN if under_way and tick.reading_s > 0 and self.impact_s is None else Leave.ACT

    def _near_ground(self, state: State) -> bool:
        if self._machine.resumed in DESCENTS:
            return self._landing.near_ground
        stood_at, leg_m = self._takeoff.stood_at, self.settings.vehicle.leg_height_m
        if self._machine.takeoff_end_s is not None or stood_at is None:
            return False
        return bool(state.position[2] - stood_at[2] - leg_m <= GROUND_PUSH_HEIGHT_M)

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

    def _touch_down(self, airborne: Airborne, touchdown: Touchdown, tick: Tick) -> Verdict:
        self._machine.take(*self._landing.watch_touchdown(self.stage, touchdown, tick))
        self._follow_landing(airborne, tick.state)
        return self._landing.touch_down(self.stage, touchdown, tick.state)

    def _follow_landing(self, airborne: Airborne, state: State) -> None:
        if (given_up := self._landing.follow(self.stage, state, self.margin)) is not None:
            airborne.restart(state, "that was not the ground" if given_up.settling.fell else None)

    def _settle(self, airborne: Airborne, tick: Tick) -> ControlStep:
        touchdown = self._landing.touchdown
        if self.stage is Stage.WRECKED:
            self.impact_s = self.impact_s or tick.state.time_s
        if self.stage in (Stage.WRECKED, Stage.CUT_OFF):
            return self._ground_step(self.shield.law.rotors_off(tick.state))
        if touchdown is None or not self._controller.sends_attitude:
            self._machine.take(Cue(Trigger.SETTLED))
            return self._ground_step(vertical_setpoint(tick.state, -PX4_VERTICAL_M_S))
        verdict = self._touch_down(airborne, touchdown, tick)
        return replace(self._ground_step(verdict.setpoint), causes=verdict.causes, counted=touchdown.upset)

    def _watch_impact(self, state: State, raw: State, reading_s: float) -> None:
        machine, impacts = self._machine, self._impacts
        may_touch = machine.resumed in DESCENTS or self._near_ground(state)
        push = self._estimator.unexplained(state)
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
        if reset is not None and machine.stage is Stage.WAITING and abs(reset.yaw_rad) > HARMLESS_TURN_RAD:
            self._planning.realign()  # It maps while the human pilot flies, too.
        if reset is None or self._airborne is None or machine.stage not in FLYING:
            return
        text = f"PX4's estimate was reset by {reset.distance_m:.2f} m and {math.degrees(reset.yaw_rad):.0f}°"
        machine.note(text)
        self._airborne.reference.follow_yaw_reset(reset.yaw_rad)
        if not self.settings.has_sensor and self.settings.map.prior is None:
            return  # There is no map.
        if abs(reset.yaw_rad) > HARMLESS_TURN_RAD:
            self._planning.realign()
            machine.take(Cue(Trigger.BRAKE, "the map no longer lines up"))
        if abs(reset.yaw_rad) > _FATAL_TURN_RAD:
            self._airborne.restart(state, "the heading jumped")
            if machine.takeoff_end_s is not None and not self._takeoff.expects_heading_reset(state):
                machine.take(stop(self.settings.control.on_stop, Outcome.ESTIMATOR_RESET, text))

    def _ground_step(self, setpoint: Setpoint | None) -> ControlStep:
        """A step with no reference and no barrier, which is never certified."""
        state, machine = self._tracker.state, self._machine
        position = _NOWHERE if state is None else state.position
        return ControlStep(
            time_s=machine.time_s,
            phase=machine.phase,
            setpoint=self.shield.send(setpoint),
            position=position,
            reference=position,
            gust_estimate=np.zeros(3),
            barrier_m=math.nan,
            causes=Cause.NO_BARRIER,
            corridor=None,
        )
