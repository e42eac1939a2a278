"""Follows a landing from the start of its descent until the vehicle stands. The guardian lands by it too."""

import math

from mapping.ground.sites import skid_m
from mapping.margin import Margin
from offboard.causes import Cause
from offboard.messages import State
from offboard.pilot.landing.contact import may_be_touching
from offboard.pilot.landing.descent import Descent, Guidance
from offboard.pilot.landing.touchdown import Touchdown
from offboard.pilot.stages import DESCENTS, NEAR_GROUND, TOUCHDOWN, Cue, Stage
from offboard.shield.shield import Shield, Tick, Verdict

GROUND_PUSH_HEIGHT_M = 0.3
"""With the feet lower than this, the force estimate may hold the ground's push, which is no gust."""
TOUCHDOWN_SPEED_M_S = 0.45
"""Of a descent that feels for the ground."""
_SLIDE_M = 0.1
"""The pad is this much wider than the skid, since the gear is narrower than the body."""


class ComingDown:
    def __init__(self, shield: Shield, sends_attitude: bool = True) -> None:
        self._shield, self._sends_attitude = shield, sends_attitude
        self.descent = Descent(shield.settings, sends_attitude)
        self.touchdown: Touchdown | None = None
        self._feet_m = math.inf
        """The least height that the feet may have."""

    @property
    def near_ground(self) -> bool:
        return self._feet_m <= GROUND_PUSH_HEIGHT_M

    def guide(self, tick: Tick) -> Guidance:
        """Updates the estimate in a descent, in which the ground's push must not pass for a gust."""
        (state, dt_s, reading_s), estimator = tick, self._shield.estimator
        guidance = self.descent.guidance(state)
        if guidance.feels and may_be_touching(
            state, guidance.lowest_feet_m, estimator.commanded * estimator.scale
        ):
            reading_s = 0.0
        if self._sends_attitude:
            estimator.update(state, dt_s, reading_s, adapt=not guidance.flares)
        else:
            estimator.shadow(state, dt_s)
        return guidance

    def watch_contact(self, state: State, guidance: Guidance, reference_z: float) -> list[Cue]:
        self._feet_m = guidance.lowest_feet_m
        return self.descent.watch_contact(state, guidance, reference_z, self._shield.estimator.gust)

    def follow(self, stage: Stage, state: State, margin: Margin) -> Touchdown | None:
        """Begins or ends a touchdown, as the new `stage` asks. It returns one that has been given up."""
        descent, touchdown = self.descent, self.touchdown
        if touchdown is None and stage in NEAR_GROUND + TOUCHDOWN and descent.site is not None:
            self.touchdown = Touchdown(
                self._shield,
                state,
                descent.style(state),
                descent.site,
                reach_m=skid_m(margin) + _SLIDE_M + descent.doubt_m(state),
                may_go_around=not descent.gate.overdue,
            )
            if stage in (Stage.SKIM, *TOUCHDOWN):
                self.touchdown.note_touch(state)
        elif touchdown is not None and stage in DESCENTS:
            self.touchdown = None
            if touchdown.settling.fell or touchdown.missed:
                descent.missed_the_ground()
            return touchdown
        return None

    def watch_touchdown(self, stage: Stage, touchdown: Touchdown, tick: Tick) -> list[Cue]:
        if self.descent.site is not None:
            touchdown.see_ground(float(self.descent.site.point[2]))
        self._feet_m = touchdown.feet_m(tick.state)
        return touchdown.watch(stage, *tick)

    def touch_down(self, stage: Stage, touchdown: Touchdown, state: State) -> Verdict:
        """No barrier acts. On the ground, only an upset counts against the flight."""
        setpoint = touchdown.command(Stage.GO_AROUND if stage in DESCENTS else stage, state)
        if stage in TOUCHDOWN:
            verdict = Verdict(self._shield.send(setpoint), Cause.NO_BARRIER)
        else:
            verdict = self._shield.judge(setpoint, self.near_ground)
        if touchdown.upset:
            return verdict._replace(causes=verdict.causes | Cause.UPSET_TOUCHDOWN)
        return verdict
