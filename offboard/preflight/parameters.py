"""Holds PX4's parameters to their rules, and mends them when asked."""

from offboard.findings import Finding
from offboard.preflight.parameter_rules import RULES, Rule
from offboard.preflight.situation import Situation
from offboard.preflight.vehicle import FILTERED_STICKS, UNFILTER_STICKS
from offboard.px4.link import Link
from offboard.px4.parameters import Parameters, Unread
from offboard.px4.versions import release_of

TWO_WAY_LINK = "check that the link works both ways"


async def check_parameters(link: Link, fix: bool, sticks: bool = False) -> list[Finding]:
    """Changes a parameter only if `fix` is set."""
    telemetry, parameters = link.telemetry, Parameters(link)
    situation = Situation.of(link, sticks)
    findings = []
    if sticks and telemetry.sticks_are_filtered():
        findings.append(Finding("sticks", "fail", FILTERED_STICKS, UNFILTER_STICKS))
    elif sticks and not situation.radio:
        advice = "switch the radio on, or enable the gamepad in your ground station"
        findings.append(Finding("sticks", "fail", "commands.sticks is set, and PX4 reports none", advice))
    for label, rules in RULES.items():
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
