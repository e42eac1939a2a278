"""The PX4 parameters that the built-in simulator has. An int is INT32 on the wire, a float REAL32."""

import difflib
from collections.abc import Mapping
from dataclasses import replace

from offboard.errors import InputError
from offboard.px4.versions import RELEASES, Release
from worlds.scenario import Simulation

_ACTING: dict[str, float] = {
    "BAT_CRIT_THR": 0.07,
    "COM_DISARM_LAND": 2.0,
    "COM_DISARM_PRFLT": 10.0,
    "COM_OBL_RC_ACT": 0,
    "COM_OF_LOSS_T": 1.0,
    "MC_AIRMODE": 0,
    "MIS_TAKEOFF_ALT": 2.5,
    "MPC_ACC_HOR": 3.0,
    "MPC_JERK_AUTO": 4.0,
    "MPC_MANTHR_MIN": 0.08,
    "MPC_TILTMAX_LND": 12.0,
    "MPC_XY_P": 0.95,
    "MPC_XY_VEL_I_ACC": 0.4,
    "MPC_XY_VEL_P_ACC": 1.8,
    "MPC_Z_P": 1.0,
    "MPC_Z_VEL_I_ACC": 2.0,
    "MPC_Z_VEL_P_ACC": 4.0,
    "NAV_DLL_ACT": 2,
    "RTL_RETURN_ALT": 30.0,
}
_ONLY_STORED: dict[str, float] = {
    "BAT1_CAPACITY": -1.0,
    "BAT1_SOURCE": 0,
    "BAT_EMERGEN_THR": 0.05,
    "BAT_LOW_THR": 0.15,
    "CAL_ACC0_ID": 1310988,
    "CAL_GYRO0_ID": 1310988,
    "CAL_MAG0_ID": 197388,
    "CBRK_FLIGHTTERM": 121212,
    "COM_ACT_FAIL_ACT": 0,
    "COM_DLL_EXCEPT": 0,
    "COM_FLTT_LOW_ACT": 0,
    "COM_FLT_TIME_MAX": -1,
    "COM_IMB_PROP_ACT": 0,
    "COM_LOW_BAT_ACT": 3,
    "COM_POS_LOW_ACT": 3,
    "COM_POS_LOW_EPH": -1.0,
    "COM_RCL_EXCEPT": 0,
    "COM_RC_IN_MODE": 1,
    "COM_WIND_MAX": -1.0,
    "COM_WIND_MAX_ACT": 0,
    "FD_FAIL_P": 60,
    "FD_FAIL_R": 60,
    "GF_ACTION": 2,
    "GF_MAX_HOR_DIST": 0.0,
    "GF_MAX_VER_DIST": 0.0,
    "MAV_SYS_ID": 1,
    "MC_PITCH_P": 4.0,
    "MC_ROLL_P": 4.0,
    "MC_YAW_P": 2.8,
    "MPC_THR_HOVER": 0.6,
    "MPC_THR_MAX": 1.0,
    "MPC_THR_MIN": 0.12,
    "MPC_TILTMAX_AIR": 45.0,
    "MPC_XY_CRUISE": 5.0,
    "NAV_RCL_ACT": 2,
    "NAV_TRAFF_AVOID": 1,
    "SYS_AUTOSTART": 4001,
    "SYS_HITL": 0,
    "THR_MDL_FAC": 0.0,
}
PX4_DEFAULTS = _ACTING | _ONLY_STORED

_RANGES = {
    "COM_OBL_RC_ACT": (0, 7),
    "COM_OF_LOSS_T": (0.0, 60.0),
    "MC_AIRMODE": (0, 2),
    "MPC_ACC_HOR": (2.0, 15.0),
    "MPC_JERK_AUTO": (1.0, 80.0),
    "MPC_TILTMAX_LND": (5.0, 89.0),
    "MPC_XY_P": (0.0, 2.0),
    "MPC_XY_VEL_I_ACC": (0.0, 60.0),
    "MPC_XY_VEL_P_ACC": (1.2, 5.0),
    "MPC_Z_P": (0.1, 1.5),
    "MPC_Z_VEL_I_ACC": (0.2, 3.0),
    "MPC_Z_VEL_P_ACC": (2.0, 15.0),
}
"""As PX4 documents them."""
_RETURN_FOR_FLIGHT_TIME = ("1.15", "1.16")
"""The releases in which COM_FLTT_LOW_ACT is 3 by default."""

_STICK_OVERRIDES: dict[str, float] = {"COM_RC_OVERRIDE": 1, "MAN_OVERRIDE_SPD": 1.0}

OFFBOARD_READY: dict[str, float] = {"COM_OBL_RC_ACT": 5, "NAV_DLL_ACT": 0, "COM_RC_OVERRIDE": 3}
"""What our own simulated flights start with: Hold on offboard loss, no ground station, sticks take over."""

_PLAYED = {release.name: release for release in RELEASES}
_PLAYED["main"] = replace(_PLAYED["1.17"], parameter_errors=True)


def offboard_ready(simulation: Simulation) -> dict[str, float]:
    """Without a global position there is no Hold, and Position is the failsafe that holds."""
    ready = OFFBOARD_READY if simulation.global_position else OFFBOARD_READY | {"COM_OBL_RC_ACT": 0}
    return ready | scenario_parameters(simulation)


def scenario_parameters(simulation: Simulation) -> dict[str, float]:
    """`simulation.px4_parameters`, each in its type. Raises InputError for one that cannot be set."""
    known, typed = parameters_of(played_release(simulation.px4), {}), {}
    for name, value in simulation.px4_parameters.items():
        if name not in known:
            close = difflib.get_close_matches(name, known, n=1)
            advice = f"did you mean {close[0]!r}?" if close else f"use one of {', '.join(_ACTING)}"
            raise InputError(
                f"simulation.px4_parameters: the built-in simulator, as PX4 {simulation.px4}, has no {name}; "
                f"{advice}"
            )
        cannot = f"simulation.px4_parameters: {name} cannot be {value:g}"
        if isinstance(known[name], int) and value != int(value):
            raise InputError(f"{cannot}; give a whole number")
        if within_range(name, value) != value:
            raise InputError(f"{cannot}; give a value from {_RANGES[name][0]:g} to {_RANGES[name][1]:g}")
        typed[name] = int(value) if isinstance(known[name], int) else float(value)
    return typed


def without_effect(simulation: Simulation) -> list[str]:
    """Those of the scenario's parameters that the simulator only stores."""
    return [name for name in scenario_parameters(simulation) if name not in _ACTING]


def within_range(name: str, value: float) -> float:
    """The nearest value that the model can fly with. A MAVLink client may set any, even NaN."""
    low, high = _RANGES.get(name, (value, value))
    return min(high, max(low, value))


def played_release(name: str) -> Release:
    return _PLAYED[name]


def parameters_of(release: Release, changes: Mapping[str, float]) -> dict[str, float]:
    """As in PX4, a change to a parameter that the release does not have is lost."""
    defaults = PX4_DEFAULTS | {release.stick_override: _STICK_OVERRIDES[release.stick_override]}
    if release.name in _RETURN_FOR_FLIGHT_TIME:
        defaults["COM_FLTT_LOW_ACT"] = 3
    return {name: changes.get(name, value) for name, value in defaults.items() if not release.lacks(name)}


def changed_parameters(simulation: Simulation) -> dict[str, float]:
    """Those of `offboard_ready` that the played release has."""
    known = parameters_of(played_release(simulation.px4), {})
    return {name: value for name, value in offboard_ready(simulation).items() if name in known}
