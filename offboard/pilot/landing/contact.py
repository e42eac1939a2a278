"""Tells when the feet meet the ground, where the force estimate means nothing."""

import math

from offboard.messages import State

_NEAR_GROUND_M = 0.2
_STILL_M_S = 0.15
_CHECKED_M_S = 0.3
"""A final descent that sinks more slowly than this may have met the ground."""
_GROUND_PUSH_M_S2 = 2.5
_PROMPT_GAP_M = 0.02
_PROMPT_WAIT_S = 0.02
"""Where the ground is expected, this small a gap to the reference is believed after this short a time."""
_PATIENT_GAP_M = 0.4
_PATIENT_WAIT_S = 0.4


def may_be_touching(state: State, feet_height_m: float, thrust_m_s2: float) -> bool:
    """Near the ground, and either checked in its descent or pushed up by more than the rotors' thrust."""
    return feet_height_m < _NEAR_GROUND_M and bool(
        state.velocity[2] > -_CHECKED_M_S or state.specific_force[2] > thrust_m_s2 + _GROUND_PUSH_M_S2
    )


class TouchdownDetector:
    """The ground has the vehicle when it stands still while its reference sinks on.

    Only a commanded final descent is watched, and speed must be gone, so no hard descent counts.
    """

    def __init__(self, sends_attitude: bool) -> None:
        """PX4's position loop lags its reference by itself, so with that it is always patient."""
        self._sends_attitude = sends_attitude
        self._still_since_s = math.inf

    def touched(self, state: State, reference_z: float, feet_height_m: float) -> bool:
        prompt = feet_height_m < _NEAR_GROUND_M and self._sends_attitude
        gap_m, wait_s = (_PROMPT_GAP_M, _PROMPT_WAIT_S) if prompt else (_PATIENT_GAP_M, _PATIENT_WAIT_S)
        if abs(float(state.velocity[2])) > _STILL_M_S or float(state.position[2]) - reference_z < gap_m:
            self._still_since_s = math.inf
            return False
        self._still_since_s = min(self._still_since_s, state.time_s)
        return state.time_s - self._still_since_s >= wait_s
