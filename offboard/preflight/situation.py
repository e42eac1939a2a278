"""What decides which of PX4's modes can run, and so what a failsafe comes to."""

from typing import NamedTuple

from offboard.px4.link import Link


class Situation(NamedTuple):
    simulated: bool
    positioned: bool
    """Its estimate is valid. Until then nothing shows what kind of position it will fly on."""
    global_position: bool
    radio: bool
    sticks: bool = False
    """The sticks steer through safe-ogd."""

    @classmethod
    def of(cls, link: Link, sticks: bool = False) -> "Situation":
        telemetry = link.telemetry
        return cls(
            simulated=link.clock.simulated,
            positioned=not telemetry.missing_estimates(),
            global_position=telemetry.has_global_position(),
            radio=telemetry.has_radio(),
            sticks=sticks,
        )

    def mode_for(self, action: str) -> str:
        """A mode that cannot run falls through: those for sticks to Return, and Hold and Return to Land."""
        if action in ("Position", "Altitude", "Stabilized") and not self.radio:
            action = "Return"
        if action in ("Hold", "Return") and self.positioned and not self.global_position:
            return "Land"
        return action
