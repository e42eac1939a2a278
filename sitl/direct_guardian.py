"""The guardian in direct mode, where the pipeline is frozen or killed by a fault of the scenario."""

from collections.abc import Callable

from offboard.guardian.guardian import Guardian
from offboard.messages import ControlStep, Phase
from offboard.pilot.pilot import Pilot
from offboard.pilot.stages import HandOver, Stage
from sitl.model.simulator import Simulator
from worlds.scenario import Scenario

_LONGEST_IDLE_S = 1.0
"""A guardian that has not stepped in by then, with the pipeline dead, never will."""


def needs_guardian(scenario: Scenario) -> bool:
    """No other fault silences the pipeline alone, so other flights are spared its cost."""
    return any(fault.kind in ("control_stall", "process_kill") for fault in scenario.fault)


class DirectGuardian:
    def __init__(
        self, simulator: Simulator, pilot: Pilot, step_s: float, on_step: Callable[[ControlStep, float], None]
    ) -> None:
        self._simulator, self._pilot, self._step_s, self._on_step = simulator, pilot, step_s, on_step
        self._guardian = Guardian(pilot.settings)

    @property
    def hand_over(self) -> HandOver | None:
        turn = self._guardian.turn
        return None if turn is None else turn.hand_over

    def lets_pass(self) -> bool:
        return self._guardian.lets_pass(age_s=0.0)

    def brief(self) -> None:
        self._guardian.brief(self._pilot.briefing())

    def freeze_pipeline(self, duration_s: float) -> None:
        """It returns when the pipeline wakes, unless the guardian has given it up by then."""
        until_s = self._simulator.time_s + duration_s - self._step_s / 2
        while self._simulator.time_s < until_s or self._keeps_the_vehicle():
            self._step()

    def kill_pipeline(self) -> None:
        """The pilot lives on only to write the log and the summary."""
        self._guardian.lose_pipeline()
        self._step()
        if self._guardian.turn is None:
            self.freeze_pipeline(_LONGEST_IDLE_S)
        self.freeze_pipeline(0.0)

    def _keeps_the_vehicle(self) -> bool:
        guardian = self._guardian
        return guardian.is_flying and guardian.turn is not None and guardian.turn.ends_as is not None

    def _step(self) -> None:
        simulator, guardian = self._simulator, self._guardian
        status = simulator.status()
        flown = guardian.step(simulator.state(), status, simulator.time_s, simulator.can_hold)
        if flown is not None and guardian.turn is not None:
            if flown.step.setpoint is not None:
                simulator.command(flown.step.setpoint)
            force = guardian.turn.stage is Stage.CUT_OFF
            if flown.step.phase is Phase.TOUCHDOWN and (status.landed or force):
                simulator.disarm(force)
            self._pilot.follow(flown)
            self._on_step(flown.step, 0.0)
        simulator.frames()  # Nobody takes them.
        simulator.advance(self._step_s)
