"""How far the vehicle travels when the companion computer or its cable is lost, and only PX4 is left."""

from collections.abc import Mapping
from dataclasses import replace

from mapping.failsafe.path import Failsafe
from offboard.findings import Finding
from offboard.preflight.parameter_rules import LOSS_ACTIONS, SHORTEST_LOSS_TIMEOUT_S
from offboard.preflight.parameters import TWO_WAY_LINK
from offboard.preflight.situation import Situation
from offboard.px4.link import Link
from offboard.px4.parameters import NoAnswerError, OptionalParameters
from offboard.px4.tuning import FAILSAFE_DEFAULTS, failsafe_of

NAME = "lost companion"
GOOD_ACCELERATION_M_S2 = 5.0
"""With PX4's default MPC_JERK_AUTO, more than this hardly shortens the stop."""
_WORTH_SAYING_M = 0.1

_AFTER_BRAKING = {
    "Hold": "PX4 has stopped it in Hold",
    "Land": "PX4 has stopped it in Land, on the way down",
    "Return": "PX4 has stopped it to climb and fly home in Return",
    "Position": "PX4 has stopped it in Position mode, if the sticks are centred",
}
_WITHOUT_BRAKING = {
    "Altitude": "it drifts on in Altitude mode",
    "Stabilized": "it drifts on in Stabilized mode",
    "Terminate": "PX4 stops the motors",
    "Disarm": "PX4 stops the motors",
}


async def check_lost_companion(link: Link, speed_m_s: float, gust_m_s2: float) -> list[Finding]:
    """Nothing for a PX4 that lacks one of the parameters."""
    parameters = OptionalParameters(link)
    try:
        action = await parameters.integer("COM_OBL_RC_ACT")
        values = {
            name: value for name in FAILSAFE_DEFAULTS if (value := await parameters.real(name)) is not None
        }
    except NoAnswerError as error:
        return [Finding(NAME, "warn", f"PX4 did not answer for {error}", TWO_WAY_LINK)]
    if action is None or not 0 <= action < len(LOSS_ACTIONS) or len(values) < len(FAILSAFE_DEFAULTS):
        return []
    mode = Situation.of(link).mode_for(LOSS_ACTIONS[action])
    return [describe(failsafe_of(values), mode=mode, speed_m_s=speed_m_s, gust_m_s2=gust_m_s2)]


def describe_defaults(
    changes: Mapping[str, float], situation: Situation, speed_m_s: float, gust_m_s2: float
) -> Finding:
    """For PX4's defaults but for `changes`, and for the offboard-loss action that the checks ask for."""
    advised = "Hold" if situation.global_position else "Position"
    action = dict(enumerate(LOSS_ACTIONS)).get(int(changes.get("COM_OBL_RC_ACT", -1)), advised)
    failsafe = failsafe_of(changes)
    return describe(failsafe, mode=situation.mode_for(action), speed_m_s=speed_m_s, gust_m_s2=gust_m_s2)


def describe(failsafe: Failsafe, mode: str, speed_m_s: float, gust_m_s2: float) -> Finding:
    """It is no warning, since no parameters make the distance nothing."""
    better = replace(failsafe, loss_timeout_s=min(failsafe.loss_timeout_s, SHORTEST_LOSS_TIMEOUT_S))
    given = f"with COM_OF_LOSS_T = {failsafe.loss_timeout_s:g}"
    if mode in _WITHOUT_BRAKING:
        distance_m, better_m = failsafe.coast_m(speed_m_s), better.coast_m(speed_m_s)
        end = f"and then {_WITHOUT_BRAKING[mode]}"
    else:
        better = replace(better, acceleration_m_s2=max(failsafe.acceleration_m_s2, GOOD_ACCELERATION_M_S2))
        distance_m, better_m = failsafe.travel_m(speed_m_s), better.travel_m(speed_m_s)
        given += f" and MPC_ACC_HOR = {failsafe.acceleration_m_s2:g}"
        end = (
            f"until {_AFTER_BRAKING[mode]}, and gives way by {failsafe.give_way_m(gust_m_s2):.1f} m more "
            f"to a gust of {gust_m_s2:g} m/s²"
        )
    detail = f"{given}, from {speed_m_s:g} m/s the vehicle travels about {distance_m:.1f} m blind, {end}"
    if distance_m - better_m < _WORTH_SAYING_M:
        return Finding(NAME, "ok", detail)
    return Finding(NAME, "ok", detail, f"{_changes(failsafe, better)} would make the travel {better_m:.1f} m")


def _changes(failsafe: Failsafe, better: Failsafe) -> str:
    changes = []
    if better.loss_timeout_s != failsafe.loss_timeout_s:
        changes.append(f"COM_OF_LOSS_T = {better.loss_timeout_s:g}")
    if better.acceleration_m_s2 != failsafe.acceleration_m_s2:
        changes.append(f"MPC_ACC_HOR = {better.acceleration_m_s2:g}")
    return " and ".join(changes)
