"""The PX4 parameters that the built-in simulator has. An int is INT32 on the wire, a float REAL32."""

from collections.abc import Mapping
from dataclasses import replace

from offboard.px4.versions import RELEASES, Release
from worlds.scenario import Simulation

PX4_DEFAULTS: dict[str, float] = {
    # The simulator acts on these.
    "BAT_CRIT_THR": 0.07,
    "COM_DISARM_LAND": 2.0,
    "COM_DISARM_PRFLT": 10.0,
    "COM_OBL_RC_ACT": 0,
    "COM_OF_LOSS_T": 1.0,
    "MIS_TAKEOFF_ALT": 2.5,
    "MPC_MANTHR_MIN": 0.08,
    "NAV_DLL_ACT": 2,
    "RTL_RETURN_ALT": 30.0,
    # It only stores these.
    "BAT_LOW_THR": 0.15,
    "CAL_ACC0_ID": 1310988,
    "CAL_GYRO0_ID": 1310988,
    "CAL_MAG0_ID": 197388,
    "COM_LOW_BAT_ACT": 3,
    "COM_RCL_EXCEPT": 0,
    "COM_RC_IN_MODE": 1,
    "MAV_SYS_ID": 1,
    "MC_AIRMODE": 0,
    "MC_PITCH_P": 4.0,
    "MC_ROLL_P": 4.0,
    "MC_YAW_P": 2.8,
    "MPC_THR_HOVER": 0.6,
    "MPC_THR_MAX": 1.0,
    "MPC_THR_MIN": 0.12,
    "MPC_TILTMAX_AIR": 45.0,
    "MPC_XY_CRUISE": 5.0,
    "NAV_RCL_ACT": 2,
    "SYS_AUTOSTART": 4001,
    "SYS_HITL": 0,
    "THR_MDL_FAC": 0.0,
}

_STICK_OVERRIDES: dict[str, float] = {"COM_RC_OVERRIDE": 1, "MAN_OVERRIDE_SPD": 1.0}

OFFBOARD_READY: dict[str, float] = {"COM_OBL_RC_ACT": 5, "NAV_DLL_ACT": 0, "COM_RC_OVERRIDE": 3}
"""What our own simulated flights start with: Hold on offboard loss, no ground station, sticks take over."""

_PLAYED = {release.name: release for release in RELEASES}
_PLAYED["main"] = replace(_PLAYED["1.17"], parameter_errors=True)


def offboard_ready(simulation: Simulation) -> dict[str, float]:
    """Without a global position there is no Hold, and Position is the failsafe that holds."""
    return OFFBOARD_READY if simulation.global_position else OFFBOARD_READY | {"COM_OBL_RC_ACT": 0}


def played_release(name: str) -> Release:
    return _PLAYED[name]


def parameters_of(release: Release, changes: Mapping[str, float]) -> dict[str, float]:
    """As in PX4, a change to a parameter that the release does not have is lost."""
    defaults = PX4_DEFAULTS | {release.stick_override: _STICK_OVERRIDES[release.stick_override]}
    return {name: changes.get(name, value) for name, value in defaults.items()}


def changed_parameters(simulation: Simulation) -> dict[str, float]:
    """Those of `offboard_ready` that the played release has."""
    known = parameters_of(played_release(simulation.px4), {})
    return {name: value for name, value in offboard_ready(simulation).items() if name in known}
