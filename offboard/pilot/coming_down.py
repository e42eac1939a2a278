"""Flies the stages from the start of a descent until the vehicle stands, each with the part that owns it."""

from typing import NamedTuple

from mapping.ground.sites import skid_m
from mapping.margin import Margin
from offboard.control.controllers.base import TrackingController
from offboard.messages import State
from offboard.pilot.airborne import Airborne, Command
from offboard.pilot.landing.descent import Descent
from offboard.pilot.landing.touchdown import Touchdown
from offboard.pilot.stages import DESCENTS, NEAR_GROUND, TOUCHDOWN, Cue, Outcome, Stage
from offboard.pilot.supervisor import Supervisor

_SLIDE_M = 0.1
"""The pad is this much wider than the skid, since the gear is narrower than the body."""


class Tick(NamedTuple):
    state: State
    dt_s: float
    reading_s: float
    """The time since the last measured state, if this one is measured too and can be believed. Else 0.

    It exceeds `dt_s` where steps of dead reckoning lie between two states, as on a slow link.
    """
    margin: Margin


class ComingDown:
    def __init__(self, controller: TrackingController, supervisor: Supervisor) -> None:
        self._controller, self._supervisor = controller, supervisor
        self.descent = Descent(controller.settings, controller.sends_attitude)
        self.touchdown: Touchdown | None = None
        self.feet_m = float("inf")
        """The least height that the feet may have."""
        self._kept_barrier = False

    def descend(self, stage: Stage, airborne: Airborne, tick: Tick) -> tuple[Command, list[Cue]]:
        """A descent under the barrier, or an emergency stop in one."""
        (state, dt_s, reading_s, margin), descent, supervisor = tick, self.descent, self._supervisor
        guidance = descent.guidance(state)
        airborne.estimate(state, dt_s, reading_s, guidance)
        if stage is Stage.HALT:
            command = airborne.fly(state, dt_s, braking=True)
        else:
            no_planner = supervisor.fault is Outcome.PLANNER_FAILED and stage is Stage.BLIND_DESCENT
            command = airborne.descend(state, dt_s, guidance, descent.gate.heading_rad, no_planner)
        self.feet_m, self._kept_barrier = guidance.lowest_feet_m, command.keeps_barrier
        reference_z = float(airborne.reference.position[2])
        cues = descent.watch_contact(state, guidance, reference_z, self._controller.estimator.gust)
        if not cues and stage in DESCENTS and supervisor.fault is not Outcome.STATE_LOST:
            _, inside = airborne.assess(state)
            cues = descent.watch_descent(stage, state, guidance, margin, dt_s, supervisor.must_land, inside)
        return command, cues

    def follow(self, stage: Stage, airborne: Airborne, tick: Tick) -> None:
        """Hand the vehicle from the barrier to a touchdown, or back, as the new `stage` asks."""
        state, descent, touchdown = tick.state, self.descent, self.touchdown
        if touchdown is None and stage in NEAR_GROUND + TOUCHDOWN and descent.site is not None:
            reach_m = skid_m(tick.margin) + _SLIDE_M + descent.doubt_m(state)
            self.touchdown = Touchdown(
                self._controller,
                state,
                descent.style(state),
                descent.site,
                reach_m,
                not descent.gate.overdue,
            )
            if stage is not Stage.DROP:
                self.touchdown.note_touch(state)
        elif touchdown is not None and stage in DESCENTS:
            fell = touchdown.settling.fell
            self.touchdown = None
            airborne.restart(state, "that was not the ground" if fell else None)
            if fell or touchdown.missed:
                descent.missed_the_ground()

    def watch_touchdown(self, stage: Stage, touchdown: Touchdown, tick: Tick) -> list[Cue]:
        if self.descent.site is not None:
            touchdown.see_ground(float(self.descent.site.point[2]))
        self.feet_m = touchdown.feet_m(tick.state)
        return touchdown.watch(stage, tick.state, tick.dt_s, tick.reading_s)

    def touch_down(self, stage: Stage, airborne: Airborne, touchdown: Touchdown, state: State) -> Command:
        """It keeps the certificate that the descent had, as long as it stays inside the polytope."""
        setpoint = touchdown.command(Stage.GO_AROUND if stage in DESCENTS else stage, state)
        barrier_m, inside = airborne.assess(state)
        return Command(setpoint, barrier_m, self._kept_barrier and inside)
