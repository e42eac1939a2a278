"""Checks of the PX4 parameters that decide what happens when this process fails, or a human steps in."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

from offboard.findings import Finding, Level
from offboard.preflight.vehicle import FILTERED_STICKS, UNFILTER_STICKS
from offboard.px4.link import Link
from offboard.px4.parameters import Parameters, Unread
from offboard.px4.versions import release_of

LOSS_ACTIONS = ("Position", "Altitude", "Stabilized", "Return", "Land", "Hold", "Terminate", "Disarm")
OFFBOARD_OVERRIDE_BIT = 2
OFFBOARD_EXCEPTION_BIT = 4
USUAL_OVERRIDE_SPEED_PER_S = 1.0
SHORTEST_LOSS_TIMEOUT_S = 0.2
GOOD_LOSS_TIMEOUT_S = 0.5
LONGEST_LOSS_TIMEOUT_S = 1.0
TWO_WAY_LINK = "check that the link works both ways"


class Situation(NamedTuple):
    simulated: bool
    positioned: bool
    """Its estimate is valid. Until then nothing shows what kind of position it will fly on."""
    global_position: bool
    radio: bool
    sticks: bool = False
    """The sticks steer through safe-ogd."""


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


def _radio_loss(value: float, situation: Situation) -> Assessment:
    """It is never changed for the user, since that would switch a failsafe off."""
    if int(value) & OFFBOARD_EXCEPTION_BIT:
        return Assessment("ok", "if the radio is lost, the vehicle stops and hovers under the barrier")
    meaning = "if the radio is lost, PX4 takes the vehicle as NAV_RCL_ACT says, blind to obstacles"
    advice = f"among obstacles, consider setting it to {int(value) | OFFBOARD_EXCEPTION_BIT}"
    return Assessment("warn", meaning, advice=advice)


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
STICK_RULES = {"radio loss": (Rule("COM_RCL_EXCEPT", True, _radio_loss),)}


async def check_parameters(link: Link, fix: bool, sticks: bool = False) -> list[Finding]:
    """Changes a parameter only if `fix` is set."""
    telemetry, parameters = link.telemetry, Parameters(link)
    situation = Situation(
        simulated=link.clock.simulated,
        positioned=not telemetry.missing_estimates(),
        global_position=telemetry.has_global_position(),
        radio=telemetry.has_radio(),
        sticks=sticks,
    )
    findings = []
    if sticks and telemetry.sticks_are_filtered():
        findings.append(Finding("sticks", "fail", FILTERED_STICKS, UNFILTER_STICKS))
    elif sticks and not situation.radio:
        advice = "switch the radio on, or enable the gamepad in your ground station"
        findings.append(Finding("sticks", "fail", "commands.sticks is set, and PX4 reports none", advice))
    for label, rules in (RULES | STICK_RULES if sticks else RULES).items():
        for rule in sorted(rules, key=lambda rule: rule.parameter != telemetry.release.stick_override):
            if (value := await parameters.read(rule.parameter, rule.integer)) is not Unread.ABSENT:
                break
        if value is Unread.NO_ANSWER:
            findings.append(Finding(label, "fail", f"PX4 did not answer for {rule.parameter}", TWO_WAY_LINK))
        elif value is Unread.ABSENT:
            findings.append(_absent(link, label, rules))
        else:
            findings.append(await _judge(parameters if fix else None, label, rule, value, situation))
    return findings


def _absent(link: Link, label: str, rules: tuple[Rule, ...]) -> Finding:
    """A version that we do not know may simply have renamed it."""
    version = link.telemetry.version
    detail = f"PX4 {version} has no parameter {' or '.join(rule.parameter for rule in rules)}"
    if release_of(version) is None:
        return Finding(label, "warn", detail, "find what replaces it in PX4's release notes, and set that")
    return Finding(label, "fail", f"{detail}, as its release does", "flash an unmodified release of PX4")


async def _judge(
    fixer: Parameters | None, label: str, rule: Rule, value: float, situation: Situation
) -> Finding:
    name, verdict = rule.parameter, rule.assess(value, situation)
    detail = f"{name} is {value:g}: {verdict.meaning}"
    if verdict.better is None:
        return Finding(label, verdict.level, detail, verdict.advice)
    advice = f"set {name} to {verdict.better:g}"
    if fixer is None:
        return Finding(label, verdict.level, detail, f"{advice}, or pass --fix-parameters")
    if not await fixer.write(name, verdict.better, rule.integer):
        detail += ", and PX4 did not take the change"
        return Finding(label, verdict.level, detail, f"{advice} in QGroundControl")
    after = rule.assess(verdict.better, situation)
    detail = f"changed {name} from {value:g} to {verdict.better:g}: {after.meaning}"
    return Finding(label, after.level, detail, after.advice)
