"""What the parameters for lost setpoints and for a human's take-over must be. These can refuse a flight."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

from offboard.findings import Level
from offboard.preflight.situation import Situation

LOSS_ACTIONS = ("Position", "Altitude", "Stabilized", "Return", "Land", "Hold", "Terminate", "Disarm")
OFFBOARD_OVERRIDE_BIT = 2
USUAL_OVERRIDE_SPEED_PER_S = 1.0
SHORTEST_LOSS_TIMEOUT_S = 0.2
GOOD_LOSS_TIMEOUT_S = 0.5
LONGEST_LOSS_TIMEOUT_S = 1.0


@dataclass(frozen=True, slots=True)
class Assessment:
    level: Level
    meaning: str
    better: float | None = None
    """A value with which the failsafe is better, and in no way worse."""
    advice: str = ""
    """If there is no such value."""


def loss_action(value: float, situation: Situation) -> Assessment:
    """A mode that cannot run falls through: those for sticks to Return, and Hold and Return to Land."""
    action = LOSS_ACTIONS[int(value)] if 0 <= value < len(LOSS_ACTIONS) else "an unknown mode"
    meaning = f"without setpoints PX4 goes to {action}"
    by_radio = situation.positioned and situation.radio and not situation.global_position
    best = LOSS_ACTIONS.index("Position" if by_radio else "Hold")
    if action == "Land" or value == best == LOSS_ACTIONS.index("Position"):
        return Assessment("ok", meaning)
    if action not in ("Position", "Altitude", "Hold"):
        return Assessment("fail", f"{meaning}, which can wreck the vehicle among obstacles", best)
    if situation.global_position:
        if action == "Hold":
            return Assessment("ok", meaning)
        return Assessment(
            "warn", f"{meaning}, which with no radio becomes a Return or a descent, blind to obstacles", best
        )
    if not situation.positioned:
        return Assessment("warn", f"{meaning}, if it can", advice="check again once it has a position")
    if by_radio and action == "Altitude":
        return Assessment("warn", f"{meaning}, in which it drifts", best)
    if by_radio:
        return Assessment("warn", "with no global position there is no Hold, so PX4 would land blind", best)
    meaning = "with neither a global position nor a radio, PX4 lands blind when the setpoints stop"
    return Assessment("warn", meaning, advice="switch a radio on, and check again")


def _loss_timeout(value: float, situation: Situation) -> Assessment:
    meaning = f"without setpoints PX4 keeps the last tilt for {value:g} s"
    if value > LONGEST_LOSS_TIMEOUT_S:
        return Assessment("warn" if situation.simulated else "fail", meaning, GOOD_LOSS_TIMEOUT_S)
    if value < SHORTEST_LOSS_TIMEOUT_S:
        advice = f"raise it, to at most {GOOD_LOSS_TIMEOUT_S:g}, if that happens"
        return Assessment("warn", f"{meaning}, so that a few lost packets end the flight", advice=advice)
    return Assessment("ok", meaning)


def _stick_override(works: bool, on: float, off: float, situation: Situation) -> Assessment:
    if situation.sticks and works:
        meaning = "with commands.sticks, the first move of a stick would take the vehicle from the barrier"
        return Assessment("fail", meaning, off)
    if situation.sticks:
        return Assessment("ok", "the sticks steer under the barrier, and only the mode switch takes over")
    if works:
        return Assessment("ok", "moving a stick takes over from offboard mode")
    meaning = "moving a stick does not take over from offboard mode"
    return Assessment("warn" if situation.simulated else "fail", meaning, on)


def _override_bits(value: float, situation: Situation) -> Assessment:
    bits = int(value)
    on, off = bits | OFFBOARD_OVERRIDE_BIT, bits & ~OFFBOARD_OVERRIDE_BIT
    return _stick_override(bits == on, on, off, situation)


def _override_speed(value: float, situation: Situation) -> Assessment:
    return _stick_override(value >= 0, USUAL_OVERRIDE_SPEED_PER_S, -1.0, situation)


class Rule(NamedTuple):
    parameter: str
    integer: bool
    assess: Callable[[float, Situation], Assessment]


RULES = {
    "offboard-loss action": (Rule("COM_OBL_RC_ACT", True, loss_action),),
    "offboard-loss time-out": (Rule("COM_OF_LOSS_T", False, _loss_timeout),),
    "stick override": (
        Rule("COM_RC_OVERRIDE", True, _override_bits),
        Rule("MAN_OVERRIDE_SPD", False, _override_speed),
    ),
}
"""For each check, the parameters that some release has for it."""
