"""One spell in which the guardian has the vehicle: it stops, hovers, and if it must, lands or hands over.

It goes through the pilot's own stages, and lands by the pilot's own touchdown.
"""

import math
from dataclasses import replace

from mapping.ground.way_down import WayDown
from offboard.causes import Cause
from offboard.guardian.hand_over import GentleHandOver
from offboard.messages import ControlStep, PositionSetpoint, State, Status
from offboard.pilot.briefing import Briefing, GuardianStep
from offboard.pilot.impact import ImpactDetector
from offboard.pilot.landing.coming_down import GROUND_PUSH_HEIGHT_M, TOUCHDOWN_SPEED_M_S, ComingDown
from offboard.pilot.stages import (
    DESCENTS,
    ENDED,
    NEAR_GROUND,
    STOPPING,
    TOUCHDOWN,
    Cue,
    HandOver,
    Outcome,
    Stage,
    Trigger,
    let_go,
    stop,
)
from offboard.pilot.state_machine import StateMachine
from offboard.pilot.supervisor import watch_control, watch_idle
from offboard.rotations import yaw_of
from offboard.settings import FlightSettings
from offboard.shield.estimate.tracker import HARMLESS_TURN_RAD
from offboard.shield.shield import Shield, Tick, Verdict

_AT_REST_M_S = 0.3
_LONGEST_BRAKE_S = 6.0
_AT_ENTRY_M = 0.2
_LONGEST_APPROACH_S = 25.0
_RESTING_STAGES = (Stage.IDLE, Stage.WRECKED, Stage.CUT_OFF)


class Turn:
    def __init__(self, settings: FlightSettings, briefing: Briefing) -> None:
        self._settings, self._briefing = settings, briefing
        self._shield = Shield(settings)
        self._shield.resume(briefing.memory, briefing.corridor)
        self._landing, self._impacts = ComingDown(self._shield), ImpactDetector(settings)
        self._machine = StateMachine(
            _first_stage(briefing), resumed=Stage.DESCENT, time_s=briefing.memory.now_s
        )
        self._way: WayDown | None = None
        self._hand_over = GentleHandOver(settings.position_loop, settings.control.guardian_hover_s)
        self._told = 0
        self._stop: tuple[Outcome, str] | None = None
        state = briefing.memory.estimate.state
        self._yaw_rad, self.began_s = yaw_of(state.attitude), briefing.memory.now_s
        if briefing.corridor is not None and briefing.site is not None and self.stage not in _RESTING_STAGES:
            self._landing.descent.resume(briefing.site, briefing.aligned_s)
            self._landing.follow(self.stage, state, briefing.corridor.margin)
        self._machine.note("the pipeline is silent, and the guardian has the vehicle")

    @property
    def stage(self) -> Stage:
        return self._machine.stage

    @property
    def ends_as(self) -> Outcome | None:
        """The flight's outcome, once the pipeline cannot have the vehicle back."""
        if self._stop is not None:
            return self._stop[0]
        return self._machine.outcome if self.stage is Stage.RELEASED else None

    @property
    def hand_over(self) -> HandOver | None:
        """What to ask of PX4, once it has let go."""
        return self._machine.hand_over

    def keep(self, outcome: Outcome, reason: str) -> None:
        """It ends the flight itself. The first reason stands."""
        self._stop = self._stop or (outcome, reason)

    def briefing(self) -> Briefing:
        assert self._shield.memory is not None
        return self._briefing._replace(memory=self._shield.memory)

    def step(self, state: State | None, status: Status, now_s: float, can_hold: bool) -> GuardianStep:
        machine, shield = self._machine, self._shield
        machine.tick(now_s)
        tick = shield.sense(state if status.estimate_valid else None, now_s)
        assert tick is not None
        if (reset := shield.tracker.take_reset()) is not None:
            self._yaw_rad += reset.yaw_rad
            if abs(reset.yaw_rad) > HARMLESS_TURN_RAD:
                self._briefing, self._way = self._briefing._replace(ways_down=()), None
        if status.battery_fraction < self._settings.limits.battery_fraction:
            self.keep(Outcome.BATTERY_LOW, f"the battery is at {status.battery_fraction:.0%}")
            self._hand_over.stop_waiting()
        machine.take(*watch_control(machine.stage, status, shield.gap_s, shield.state_age_s))
        machine.take(*watch_idle(machine.stage, machine.stage_age_s, sends_attitude=True))
        machine.take(*self._impacts.watch_wreck(tick.state))
        if self._stop is not None and machine.stage is Stage.PAUSE:
            holds = can_hold and self._settings.control.on_stop == "hold"
            machine.take(stop("hold" if holds else "land", *self._stop))
        is_in_the_air = machine.stage not in (*TOUCHDOWN, Stage.DONE)
        verdict = Verdict(None, Cause.HAND_OVER) if machine.stage in ENDED else self._fly(tick)
        self._landing.descent.feel_wind(tick.state, shield.estimator.gust, machine.resumed in DESCENTS)
        events, self._told = tuple(text for _, text in machine.events[self._told :]), len(machine.events)
        step = self._record(
            tick.state, verdict, counted=is_in_the_air or Cause.UPSET_TOUCHDOWN in verdict.causes
        )
        return GuardianStep(state, status, now_s, step, events, self.ends_as)

    def _fly(self, tick: Tick) -> Verdict:
        stage, shield, touchdown = self.stage, self._shield, self._landing.touchdown
        if stage in (Stage.WRECKED, Stage.CUT_OFF) or (stage is Stage.IDLE and touchdown is None):
            return Verdict(shield.send(shield.law.rotors_off(tick.state)), Cause.NO_BARRIER)
        if touchdown is not None:
            self._machine.take(*self._landing.watch_touchdown(stage, touchdown, tick))
            self._follow_landing(tick.state)
            return self._landing.touch_down(self.stage, touchdown, tick.state)
        if stage is Stage.OFFER:
            return self._leave_to_px4(tick)
        if stage is Stage.DESCENT and self._stop is not None:
            return self._descend(tick)
        return self._hover(tick)

    def _hover(self, tick: Tick) -> Verdict:
        """It brakes, and then waits, or moves to the point from which it descends."""
        machine, shield, state = self._machine, self._shield, tick.state
        assert shield.corridor is not None
        near_ground = bool(state.position[2] < shield.corridor.ground_m + GROUND_PUSH_HEIGHT_M)
        shield.estimator.update(*tick, adapt=not near_ground)
        if machine.stage in STOPPING and (
            math.hypot(*state.velocity.tolist()) < _AT_REST_M_S or machine.stage_age_s > _LONGEST_BRAKE_S
        ):
            self._way = _nearest_way_down(self._briefing, state)
            machine.take(Cue(Trigger.AT_REST))
        if machine.stage is Stage.APPROACH:
            machine.take(*self._approach(state))
        return shield.step(None, self._yaw_rad, near_ground)

    def _approach(self, state: State) -> list[Cue]:
        way, shield = self._way, self._shield
        if way is None or self._machine.stage_age_s > _LONGEST_APPROACH_S:
            return [Cue(Trigger.CANNOT_LAND, "no way down is known to be clear")]
        shield.backup.aim_at(way.entry)
        if math.dist(state.position, way.entry) > _AT_ENTRY_M or shield.offer(way.corridor):
            return []
        self._way = None  # It gets one try.
        self._landing.descent.resume(way.site, self._briefing.aligned_s)
        return [Cue(Trigger.OVER_SITE)]

    def _descend(self, tick: Tick) -> Verdict:
        shield, landing, descent, state = self._shield, self._landing, self._landing.descent, tick.state
        assert shield.corridor is not None
        guidance = landing.guide(tick)
        self._yaw_rad = descent.gate.heading_rad(self._yaw_rad)
        if guidance.feels:
            shield.backup.aim_at(guidance.aim, TOUCHDOWN_SPEED_M_S)
        else:
            shield.backup.aim_at(guidance.aim)
        verdict = shield.step(None, self._yaw_rad, landing.near_ground)
        assert shield.backup.anchor is not None
        must_land = self.ends_as is Outcome.BATTERY_LOW
        cues = landing.watch_contact(
            state, guidance, float(shield.backup.anchor[2])
        ) or descent.watch_descent(
            Stage.DESCENT, state, guidance, shield.corridor.margin, tick.dt_s, must_land, shield.is_inside()
        )
        self._machine.take(*cues)
        self._follow_landing(state)
        return verdict

    def _follow_landing(self, state: State) -> None:
        assert self._shield.corridor is not None
        if self._landing.follow(self.stage, state, self._shield.corridor.margin) is not None:
            self._shield.backup.restart()

    def _leave_to_px4(self, tick: Tick) -> Verdict:
        """It first moves to where the corridor has the most room."""
        shield, hand_over = self._shield, self._hand_over
        assert shield.corridor is not None
        news = hand_over.watch(tick, shield.estimator.steady_gust, shield.corridor, shield.barrier_m())
        if news is not None:
            self._machine.note(news)
        if not hand_over.is_trying:
            shield.backup.aim_at(None)
            return self._hover(tick)
        shield.estimator.shadow(tick.state, tick.dt_s)
        setpoint = hand_over.setpoint(tick, shield.estimator.steady_gust, self._yaw_rad)
        if (reason := hand_over.reason_to_let_go(tick.state)) is not None:
            self._machine.take(let_go(None, "hold", reason))
        verdict = shield.judge(setpoint)
        return verdict._replace(causes=verdict.causes | Cause.HAND_OVER)

    def _record(self, state: State, verdict: Verdict, counted: bool) -> ControlStep:
        shield, setpoint = self._shield, verdict.setpoint
        if isinstance(setpoint, PositionSetpoint):
            setpoint = replace(setpoint, position=setpoint.position - shield.tracker.offset)
        anchor = shield.backup.anchor if self._landing.touchdown is None else None
        return ControlStep(
            time_s=state.time_s,
            phase=self._machine.phase,
            setpoint=None if self.stage in ENDED else setpoint,
            position=state.position,
            reference=state.position if anchor is None else anchor,
            gust_estimate=shield.estimator.without_loss(shield.estimator.gust),
            barrier_m=verdict.barrier_m,
            causes=verdict.causes | Cause.STALL,
            corridor=None if verdict.estimate is None else shield.corridor,
            counted=counted,
            estimate=verdict.estimate,
            by_guardian=True,
        )


def _first_stage(briefing: Briefing) -> Stage:
    """It finishes a touchdown that has begun, and never lifts a vehicle that stands."""
    if briefing.corridor is None:
        return Stage.IDLE
    if briefing.stage in NEAR_GROUND + TOUCHDOWN:
        return briefing.stage
    return Stage.PAUSE


def _nearest_way_down(briefing: Briefing, state: State) -> WayDown | None:
    """Of those that it can reach without leaving its corridor."""
    assert briefing.corridor is not None
    faces = briefing.corridor.faces
    ways = [way for way in briefing.ways_down if faces.contains(way.entry, _AT_ENTRY_M / 2)]
    return min(ways, key=lambda way: math.dist(way.entry, state.position), default=None)
