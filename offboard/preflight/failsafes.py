"""Warns of each failsafe by which PX4 would take the vehicle from Offboard, and fly it blind to obstacles.

None refuses a flight, and none is changed for the user: whether to do without a failsafe is their choice.
"""

import math
from collections.abc import Awaitable, Callable, Mapping
from dataclasses import dataclass
from functools import partial

from offboard.findings import Finding
from offboard.mission.flight_box import FLOOR_M
from offboard.preflight.parameters import TWO_WAY_LINK
from offboard.preflight.situation import Situation
from offboard.px4.link import Link
from offboard.px4.parameters import NoAnswerError, OptionalParameters
from offboard.px4.versions import Version
from offboard.settings import Limits

OFFBOARD_EXCEPTION_BIT = 4
STICKS_DISABLED = 4
"""A value of COM_RC_IN_MODE."""
EXTERNAL_BATTERY = 1
"""A value of BAT1_SOURCE: a smart battery, which may report its own remaining time."""
TERMINATION_DISABLED = 121212
"""A value of CBRK_FLIGHTTERM."""
RETURN_IN_TIME = 3
"""A value of COM_FLTT_LOW_ACT, and from 1.18 of COM_LOW_BAT_ACT."""
LANDING_CHARGE = 0.05
"""Chosen: the share of the battery left for finding a site and landing, which is 1 minute in 20."""
TILT_OVERSHOOT_DEG = 10
"""Chosen: how far the vehicle may tilt beyond `limits.tilt_deg`."""

# By each parameter's value. With any other value PX4 at most warns.
LINK_ACTIONS = {1: "Hold", 2: "Return", 3: "Land", 5: "Terminate", 6: "Disarm"}
LIMIT_ACTIONS = {2: "Hold", 3: "Return", 4: "Terminate", 5: "Land"}
BATTERY_ACTIONS = {1: "Return", 2: "Land", 3: "Return", 5: "Return"}
MOTOR_ACTIONS = {1: "Hold", 2: "Land", 3: "Return", 4: "Terminate"}
PROPELLER_ACTIONS = {1: "Return", 2: "Land"}
TRAFFIC_ACTIONS = {2: "Return", 3: "Land", 4: "Hold"}


@dataclass(frozen=True, slots=True)
class _Vehicle:
    parameters: OptionalParameters
    situation: Situation
    version: Version
    limits: Limits

    async def action(self, name: str, actions: Mapping[int, str], if_absent: str | None = None) -> str | None:
        """What PX4 does as that parameter stands, in words. None if it leaves the vehicle alone."""
        value = await self.parameters.integer(name)
        if value is None:
            return None if if_absent is None else self.in_words(if_absent)
        return self.in_words(actions[value], f" ({name} is {value})") if value in actions else None

    def in_words(self, action: str, reason: str = "") -> str:
        if action in ("Terminate", "Disarm"):
            return f"PX4 stops the motors{reason}"
        return f"PX4 takes the vehicle in {self.situation.mode_for(action)} mode{reason}, blind to obstacles"


@dataclass(frozen=True, slots=True)
class _Takeover:
    when: str
    action: str
    fix: str


async def check_failsafes(link: Link, limits: Limits) -> list[Finding]:
    vehicle = _Vehicle(OptionalParameters(link), Situation.of(link), link.telemetry.release.version, limits)
    findings = []
    try:
        for label, check in _CHECKS.items():
            if found := await check(vehicle):
                findings.append(Finding(label, "warn", f"{found.when}, {found.action}", found.fix))
    except NoAnswerError as error:
        findings.append(Finding("failsafes", "warn", f"PX4 did not answer for {error}", TWO_WAY_LINK))
    return findings or [Finding("failsafes", "ok", "no parameter has PX4 take the vehicle from Offboard")]


async def _radio_loss(vehicle: _Vehicle) -> _Takeover | None:
    """PX4 misses only a radio that it has heard. On hardware, one may yet be switched on."""
    if vehicle.situation.simulated and not vehicle.situation.radio:
        return None
    if await vehicle.parameters.integer("COM_RC_IN_MODE") == STICKS_DISABLED:
        return None
    return await _link_loss(
        vehicle, "if the radio is lost", action="NAV_RCL_ACT", exceptions="COM_RCL_EXCEPT"
    )


async def _link_loss(vehicle: _Vehicle, when: str, action: str, exceptions: str) -> _Takeover | None:
    if (words := await vehicle.action(action, LINK_ACTIONS)) is None:
        return None
    bits = await vehicle.parameters.integer(exceptions)
    if bits is None:
        return _Takeover(when, words, f"among obstacles, consider setting {action} to 0")
    if bits & OFFBOARD_EXCEPTION_BIT:
        return None
    fix = f"to fly on in Offboard without it, set {exceptions} to {bits | OFFBOARD_EXCEPTION_BIT}"
    return _Takeover(when, words, fix)


async def _low_battery(vehicle: _Vehicle) -> _Takeover | None:
    parameters, ours = vehicle.parameters, vehicle.limits.battery_fraction
    if not await parameters.integer("COM_LOW_BAT_ACT"):
        return None
    theirs = max([await parameters.real(name) or 0.0 for name in ("BAT_CRIT_THR", "BAT_EMERGEN_THR")])
    enough = round(theirs + LANDING_CHARGE, 2)
    if ours >= enough:
        return None
    words = await vehicle.action("COM_LOW_BAT_ACT", BATTERY_ACTIONS) or "PX4 does as COM_LOW_BAT_ACT says"
    when = f"at {theirs:.0%} of the battery, before a landing that starts at {ours:.0%} may have ended"
    return _Takeover(when, words, f"raise limits.battery_fraction to {enough:g} or more")


async def _time_to_return(vehicle: _Vehicle) -> _Takeover | None:
    """It needs a way home, and a battery whose remaining time PX4 knows."""
    parameters = vehicle.parameters
    if vehicle.situation.mode_for("Return") != "Return":
        return None
    capacity_mah = await parameters.real("BAT1_CAPACITY") or 0.0
    if capacity_mah <= 0 and await parameters.integer("BAT1_SOURCE") != EXTERNAL_BATTERY:
        return None
    when = "once the battery would only just last for a Return"
    fix = "raise limits.battery_fraction until it lands before then"
    if (value := await parameters.integer("COM_FLTT_LOW_ACT")) is not None:
        name, only_warn = "COM_FLTT_LOW_ACT", 1
    elif vehicle.version >= Version(1, 18):
        name, only_warn, value = "COM_LOW_BAT_ACT", 5, await parameters.integer("COM_LOW_BAT_ACT")
    else:
        return _Takeover(when, vehicle.in_words("Return"), fix)
    if value != RETURN_IN_TIME:
        return None
    words = vehicle.in_words("Return", f" ({name} is {value})")
    return _Takeover(when, words, f"{fix}, or set {name} to {only_warn}")


async def _flight_time(vehicle: _Vehicle) -> _Takeover | None:
    if (most_s := await vehicle.parameters.integer("COM_FLT_TIME_MAX") or 0) <= 0:
        return None
    fix = "land before then, or raise COM_FLT_TIME_MAX"
    return _Takeover(f"{most_s} s after take-off", vehicle.in_words("Return"), fix)


async def _geofence(vehicle: _Vehicle) -> _Takeover | None:
    """A fence is no matter if the flight box lies within it, wherever in that box the vehicle is armed."""
    low, high = vehicle.limits.box_min, vehicle.limits.box_max
    across_m = up_m = math.inf
    if low is not None and high is not None:
        across_m, up_m = math.dist(low[:2], high[:2]), high[2] - min(low[2] - FLOOR_M, 0.0)
    places, names = [], []
    for name, reach_m, where in (("GF_MAX_HOR_DIST", across_m, "from"), ("GF_MAX_VER_DIST", up_m, "above")):
        if 0 < (most_m := await vehicle.parameters.real(name) or 0.0) <= reach_m:
            places.append(f"{most_m:g} m {where} home")
            names.append(name)
    if not places or (words := await vehicle.action("GF_ACTION", LIMIT_ACTIONS)) is None:
        return None
    fix = f"keep the flight within that by limits.box_min and box_max, or raise {' and '.join(names)}"
    return _Takeover(f"beyond {' or '.join(places)}", words, fix)


async def _wind(vehicle: _Vehicle) -> _Takeover | None:
    if (most_m_s := await vehicle.parameters.real("COM_WIND_MAX") or 0.0) <= 0:
        return None
    if (words := await vehicle.action("COM_WIND_MAX_ACT", LIMIT_ACTIONS, if_absent="Return")) is None:
        return None
    return _Takeover(f"in a wind over {most_m_s:g} m/s", words, "fly in less wind, or raise COM_WIND_MAX")


async def _low_accuracy(vehicle: _Vehicle) -> _Takeover | None:
    """PX4 ignores this in Offboard, but not once we have asked for Hold."""
    if (most_m := await vehicle.parameters.real("COM_POS_LOW_EPH") or 0.0) <= 0:
        return None
    actions = {value: action for value, action in LIMIT_ACTIONS.items() if action != "Hold"}
    if (words := await vehicle.action("COM_POS_LOW_ACT", actions, if_absent="Return")) is None:
        return None
    when = f"after a hand-over to Hold, if its position error exceeds {most_m:g} m"
    return _Takeover(when, words, "be ready to take over by radio, or raise COM_POS_LOW_EPH")


async def _termination(vehicle: _Vehicle) -> _Takeover | None:
    parameters = vehicle.parameters
    if await parameters.integer("CBRK_FLIGHTTERM") in (None, TERMINATION_DISABLED):
        return None
    # 0 switches an axis off.
    most_deg = min([await parameters.integer(name) or math.inf for name in ("FD_FAIL_R", "FD_FAIL_P")])
    if vehicle.limits.tilt_deg + TILT_OVERSHOOT_DEG <= most_deg:
        return None
    fix = f"keep limits.tilt_deg {TILT_OVERSHOOT_DEG}° under FD_FAIL_R and FD_FAIL_P"
    words = vehicle.in_words("Terminate", " (CBRK_FLIGHTTERM allows it)")
    return _Takeover(f"at a tilt over {most_deg:g}°", words, fix)


async def _event(
    vehicle: _Vehicle, when: str, name: str, actions: Mapping[int, str], only_warn: int
) -> _Takeover | None:
    if (words := await vehicle.action(name, actions)) is None:
        return None
    return _Takeover(
        when, words, f"among obstacles, consider setting {name} to {only_warn}, which only warns"
    )


_CHECKS: dict[str, Callable[[_Vehicle], Awaitable[_Takeover | None]]] = {
    "radio loss": _radio_loss,
    "data link loss": partial(
        _link_loss, when="if the ground station is lost", action="NAV_DLL_ACT", exceptions="COM_DLL_EXCEPT"
    ),
    "battery failsafe": _low_battery,
    "time to return": _time_to_return,
    "flight time limit": _flight_time,
    "geofence": _geofence,
    "wind limit": _wind,
    "accuracy failsafe": _low_accuracy,
    "flight termination": _termination,
    "motor failure": partial(
        _event, when="if a motor fails", name="COM_ACT_FAIL_ACT", actions=MOTOR_ACTIONS, only_warn=0
    ),
    "imbalanced propeller": partial(
        _event, when="if a propeller shakes", name="COM_IMB_PROP_ACT", actions=PROPELLER_ACTIONS, only_warn=0
    ),
    "air traffic": partial(
        _event, when="if an aircraft comes near", name="NAV_TRAFF_AVOID", actions=TRAFFIC_ACTIONS, only_warn=1
    ),
}
