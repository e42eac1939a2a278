"""Flies the stages from the start of a descent until the vehicle stands, each with the part that owns it."""

from typing import NamedTuple

from mapping.ground.sites import skid_m
from mapping.margin import Margin
from offboard.control.controllers.base import TrackingController
from offboard.messages import State
from offboard.pilot.airborne import Airborne, Command
from offboard.pilot.landing.descent import Descent
from offboard.pilot.landing.touchdown import Touchdown
from offboard.pilot.stages import DESCENTS, NEAR_GROUND, TOUCHDOWN, Outcome, Stage
from offboard.pilot.state_machine import StateMachine
from offboard.pilot.supervisor import Supervisor

_SLIDE_M = 0.1
"""The pad is this much wider than the skid, since the gear is narrower than the body."""


class Tick(NamedTuple):
    state: State
    dt_s: float
    measured: bool
    margin: Margin


class Landing:
    def __init__(self, controller: TrackingController, machine: StateMachine, supervisor: Supervisor) -> None:
        self._controller, self._machine, self._supervisor = controller, machine, supervisor
        self.descent = Descent(controller.settings, controller.sends_attitude)
        self.touchdown: Touchdown | None = None
        self.feet_m = float("inf")
        """The least height that the feet may have."""
        self._kept_barrier = False

    def descend(self, airborne: Airborne, tick: Tick) -> Command:
        """A descent, or an emergency stop in one."""
        (state, dt_s, measured, margin), machine, descent = tick, self._machine, self.descent
        stage, supervisor, guidance = machine.stage, self._supervisor, descent.guidance(state)
        airborne.estimate(state, dt_s, measured, guidance)
        if stage is Stage.HALT:
            command = airborne.fly(state, dt_s, braking=True)
        else:
            no_planner = supervisor.fault is Outcome.PLANNER_FAILED and stage is Stage.BLIND_DESCENT
            command = airborne.descend(state, dt_s, guidance, descent.gate.heading_rad, no_planner)
        self.feet_m, self._kept_barrier = guidance.lowest_feet_m, command.keeps_barrier
        reference_z = float(airborne.reference.position[2])
        machine.take(*descent.watch_contact(state, guidance, reference_z, self._controller.estimator.gust))
        if machine.stage in DESCENTS and supervisor.fault is not Outcome.STATE_LOST:
            machine.take(*descent.watch_descent(stage, state, guidance, margin, dt_s, supervisor.must_land))
        if machine.stage in NEAR_GROUND + TOUCHDOWN:
            assert descent.site is not None
            reach_m = skid_m(margin) + _SLIDE_M + descent.doubt_m(state)
            self.touchdown = Touchdown(
                self._controller,
                state,
                descent.style(state),
                descent.site.point,
                reach_m,
                not descent.gate.overdue,
            )
            if machine.stage is not Stage.DROP:
                self.touchdown.note_touch(state)
        return command

    def touch_down(self, airborne: Airborne, touchdown: Touchdown, tick: Tick) -> Command:
        """It keeps the certificate that the descent had, as long as it stays inside the polytope."""
        machine, state, site = self._machine, tick.state, self.descent.site
        if site is not None:
            touchdown.see_ground(float(site.point[2]))
        stage = machine.stage
        machine.take(*touchdown.watch(stage, state, tick.dt_s, tick.measured))
        self.feet_m = touchdown.feet_m(state)
        if machine.stage in DESCENTS:
            self.resume(airborne, state, touchdown.missed)
        setpoint = touchdown.command(machine.stage if self.touchdown else stage, state)
        barrier_m, inside = airborne.assess(state)
        return Command(setpoint, barrier_m, self._kept_barrier and inside)

    def resume(self, airborne: Airborne, state: State, missed: bool, reason: str | None = None) -> None:
        """The barrier has the vehicle again."""
        self.touchdown = None
        airborne.restart(state, reason)
        if missed:
            self.descent.missed_the_ground()
