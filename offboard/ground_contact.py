"""Leaving the ground and meeting it again, where the force estimate means nothing."""

import math

from offboard.settings import GRAVITY
from offboard.signals import State

_SPOOL_S, _SPOOL_LIFT = 1.0, 0.7 * GRAVITY
_RAMP_PER_S = 0.45 * GRAVITY
_LIFT_OFF_SPEED = 0.15
LONGEST_SPOOL_S = 5.0
LONGEST_PX4_SPOOL_S = 15.0
"""PX4's position loop has a ramp of its own, and must integrate up to the true hover thrust."""

_NEAR_GROUND_M = 0.2
_STILL_SPEED = 0.15
_GROUND_PUSH = 2.5


def spool_lift(elapsed_s: float) -> float:
    """Lift rises until the vehicle does, so a profile that is wrong by 30 % still takes off gently."""
    return _SPOOL_LIFT * min(elapsed_s / _SPOOL_S, 1.0) + _RAMP_PER_S * max(elapsed_s - _SPOOL_S, 0.0)


def has_lifted_off(state: State, elapsed_s: float) -> bool:
    return elapsed_s > _SPOOL_S and float(state.velocity[2]) > _LIFT_OFF_SPEED


def may_be_touching(state: State, feet_height_m: float, lift: float) -> bool:
    """Near the ground, and either checked in its descent or pushed up by more than the rotors' `lift`."""
    return feet_height_m < _NEAR_GROUND_M and bool(
        state.velocity[2] > -2 * _STILL_SPEED or state.specific_force[2] > lift + _GROUND_PUSH
    )


class TouchdownDetector:
    """The ground has the vehicle when it stands still while its reference sinks on.

    Only a commanded final descent is watched, and speed must be gone, so no hard descent counts.
    """

    def __init__(self) -> None:
        self._since_s = math.inf

    def touched(self, state: State, reference_z: float, feet_height_m: float, patient: bool) -> bool:
        """`patient` is for a controller that lags its reference by itself."""
        left_behind_m = float(state.position[2]) - reference_z
        near = feet_height_m < _NEAR_GROUND_M and not patient
        if abs(float(state.velocity[2])) > _STILL_SPEED or left_behind_m < (0.02 if near else 0.4):
            self._since_s = math.inf
            return False
        self._since_s = min(self._since_s, state.time_s)
        return state.time_s - self._since_s >= (0.02 if near else 0.4)
