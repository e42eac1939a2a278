"""Checks of the PX4 parameters that decide what happens when this process fails, or a human steps in."""

from collections.abc import Callable
from dataclasses import dataclass

from mavsdk.asyncio.plugins.param import ParamAsync, ParamError

from offboard.findings import Finding, Level
from offboard.px4.link import Link
from offboard.settings import VehicleProfile

LOSS_ACTIONS = ("Position", "Altitude", "Stabilized", "Return", "Land", "Hold", "Terminate", "Disarm")
HOLD = LOSS_ACTIONS.index("Hold")
OFFBOARD_OVERRIDE_BIT = 2
SHORTEST_LOSS_TIMEOUT_S = 0.2
GOOD_LOSS_TIMEOUT_S = 0.5
LONGEST_LOSS_TIMEOUT_S = 1.0


@dataclass(frozen=True, slots=True)
class Assessment:
    level: Level
    meaning: str
    better: float = 0
    """The value to set, unless the level is ok."""


def _loss_action(value: float, simulated: bool) -> Assessment:
    action = LOSS_ACTIONS[int(value)] if 0 <= value < len(LOSS_ACTIONS) else "an unknown mode"
    meaning = f"without setpoints PX4 goes to {action}"
    if action in ("Hold", "Land"):
        return Assessment("ok", meaning)
    if action in ("Position", "Altitude"):
        return Assessment("warn", f"{meaning}, or with no radio to Return, which is blind to obstacles", HOLD)
    return Assessment("fail", f"{meaning}, which can wreck the vehicle among obstacles", HOLD)


def _loss_timeout(value: float, simulated: bool) -> Assessment:
    meaning = f"without setpoints PX4 keeps the last tilt for {value:g} s"
    if value > LONGEST_LOSS_TIMEOUT_S:
        return Assessment("warn" if simulated else "fail", meaning, GOOD_LOSS_TIMEOUT_S)
    if value < SHORTEST_LOSS_TIMEOUT_S:
        return Assessment(
            "warn", f"{meaning}, so that a few lost packets end the flight", GOOD_LOSS_TIMEOUT_S
        )
    return Assessment("ok", meaning)


def _stick_override(value: float, simulated: bool) -> Assessment:
    if int(value) & OFFBOARD_OVERRIDE_BIT:
        return Assessment("ok", "moving a stick takes over from offboard mode")
    meaning = "moving a stick does not take over from offboard mode"
    return Assessment("warn" if simulated else "fail", meaning, int(value) | OFFBOARD_OVERRIDE_BIT)


@dataclass(frozen=True, slots=True)
class Rule:
    label: str
    parameter: str
    integer: bool
    assess: Callable[[float, bool], Assessment]


RULES = (
    Rule("offboard-loss action", "COM_OBL_RC_ACT", True, _loss_action),
    Rule("offboard-loss time-out", "COM_OF_LOSS_T", False, _loss_timeout),
    Rule("stick override", "COM_RC_OVERRIDE", True, _stick_override),
)


async def read_parameter(link: Link, name: str, integer: bool) -> float | None:
    """None if PX4 has no such parameter, or does not answer."""
    plugin = ParamAsync(link.system)
    try:
        return float(await (plugin.get_param_int(name) if integer else plugin.get_param_float(name)))
    except ParamError:
        return None


async def check_parameters(link: Link, fix: bool) -> list[Finding]:
    """Changes a parameter only if `fix` is set."""
    return [await _check(link, rule, fix) for rule in RULES]


async def check_attitude_gain(link: Link, vehicle: VehicleProfile) -> Finding:
    """PX4's attitude gain sets the lag, so it gives away a profile that was made for another vehicle."""
    gains = [await read_parameter(link, name, integer=False) for name in ("MC_ROLL_P", "MC_PITCH_P")]
    fix = "run safe-ogd calibrate, and name its profile as the scenario's vehicle"
    if not all(gains):
        return Finding("vehicle profile", "warn", "MC_ROLL_P and MC_PITCH_P could not be read", fix)
    lag_s = 1 / min(gain for gain in gains if gain)
    detail = f"its attitude lag is {vehicle.attitude_lag_s:.2f} s, and PX4's gains imply {lag_s:.2f} s"
    if 0.75 <= vehicle.attitude_lag_s / lag_s <= 1.35:
        return Finding("vehicle profile", "ok", detail)
    return Finding("vehicle profile", "warn", detail, fix)


async def _check(link: Link, rule: Rule, fix: bool) -> Finding:
    name, simulated = rule.parameter, link.clock.simulated
    value = await read_parameter(link, name, rule.integer)
    if value is None:
        return Finding(rule.label, "fail", f"{name} could not be read", "check that the link works both ways")
    verdict = rule.assess(value, simulated)
    detail = f"{name} is {value:g}: {verdict.meaning}"
    if verdict.level == "ok":
        return Finding(rule.label, "ok", detail)
    advice = f"set {name} to {verdict.better:g}"
    if not fix:
        return Finding(rule.label, verdict.level, detail, f"{advice}, or pass --fix-parameters")
    plugin = ParamAsync(link.system)
    try:
        await (plugin.set_param_int if rule.integer else plugin.set_param_float)(name, verdict.better)
    except ParamError as error:
        detail += f", and PX4 did not take the change ({error.result.name})"
        return Finding(rule.label, verdict.level, detail, f"{advice} in QGroundControl")
    meaning = rule.assess(verdict.better, simulated).meaning
    return Finding(rule.label, "ok", f"changed {name} from {value:g} to {verdict.better:g}: {meaning}")
