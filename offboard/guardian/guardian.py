"""Decides who has the vehicle. Like the pilot it has no I/O and no clock, so direct mode drives it too."""

from constraints.stopping import SILENCE_S
from offboard.guardian.turn import Turn
from offboard.messages import State, Status
from offboard.pilot.briefing import Briefing, GuardianStep
from offboard.pilot.stages import ENDED, Outcome
from offboard.settings import FlightSettings
from offboard.shield.shield import STALL_S

PATIENCE_S = 15.0
"""A pipeline that has been silent for this long is given up."""
_ROUNDING_S = 1e-6


class Guardian:
    def __init__(self, settings: FlightSettings) -> None:
        control = settings.control.model_copy(update={"solver": "daqp"})  # OSQP would take 0.2 s to load.
        self._settings = settings.model_copy(update={"control": control})
        self._briefing: Briefing | None = None
        self.turn: Turn | None = None
        """While it has the vehicle, and after a flight that it has ended."""
        self.pipeline_is_dead = False

    @property
    def is_flying(self) -> bool:
        return self.turn is not None and self.turn.stage not in ENDED

    def brief(self, briefing: Briefing | None) -> None:
        """After each of the pipeline's steps."""
        self._briefing = briefing

    def lose_pipeline(self) -> None:
        self.pipeline_is_dead = True

    def lets_pass(self, age_s: float) -> bool:
        """Whether a setpoint of the pipeline's goes to PX4. The first fresh one takes the vehicle back.

        One that has lain here through a stall would take the vehicle from PX4's failsafe.
        """
        if self.turn is None:
            return not self.pipeline_is_dead and age_s <= STALL_S
        if self.pipeline_is_dead or self.turn.ends_as is not None or not self.is_flying or age_s > SILENCE_S:
            return False
        # Its own stands in for the pipeline's next, which may never come.
        self._briefing, self.turn = self.turn.briefing(), None
        return True

    def step(self, state: State | None, status: Status, now_s: float, can_hold: bool) -> GuardianStep | None:
        """None unless it flies. `can_hold` says whether PX4 has a mode that would hold the vehicle."""
        if (
            self.turn is None
            and self._briefing is not None
            and self._must_step_in(self._briefing, status, now_s)
        ):
            self.turn = Turn(self._settings, self._briefing)
        turn = self.turn
        if turn is None or not self.is_flying:
            return None
        if self.pipeline_is_dead:
            turn.keep(Outcome.PROCESS_KILLED, "the pipeline has died")
        elif now_s - turn.began_s > PATIENCE_S:
            turn.keep(Outcome.CONTROL_STALLED, f"the pipeline has been silent for {PATIENCE_S:g} s")
        return turn.step(state, status, now_s, can_hold)

    def _must_step_in(self, briefing: Briefing, status: Status, now_s: float) -> bool:
        """After a longer silence PX4's failsafe may have the vehicle, and a setpoint would take it away."""
        silent_s = now_s - briefing.memory.now_s
        is_silent = self.pipeline_is_dead or silent_s > SILENCE_S - _ROUNDING_S
        return is_silent and silent_s <= STALL_S and status.armed and status.offboard
