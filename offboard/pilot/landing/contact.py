"""Tells when the feet meet the ground, where the force estimate means nothing."""

import math
from collections import deque

from offboard.messages import State

_NEAR_GROUND_M = 0.2
_PAST_GROUND_M = 1.2
"""This far under the expected ground, nothing is known of it any more."""
_STILL_M_S = 0.15
_CHECKED_M_S = 0.3
"""A final descent that sinks more slowly than this may have met the ground."""
_GROUND_PUSH_M_S2 = 2.5
_PROMPT_GAP_M = 0.02
_PROMPT_WAIT_S = 0.02
"""Where the ground is expected, this small a gap to the reference is believed after this short a time."""
_PATIENT_GAP_M = 0.4
_PATIENT_WAIT_S = 0.4
_JOLT_S = 0.1
_JOLT_M_S = 0.25
"""A descent that loses this much speed within that time has met the ground, whatever the estimate's bias."""
_NUDGE_M_S = 0.005
_FOOTFALL_M_S = 0.05
_MOST_UPDRAUGHT_M_S2 = 5.5


def may_be_touching(state: State, lowest_feet_m: float, thrust_m_s2: float) -> bool:
    """Near the ground, and either checked in its descent or pushed up by more than the rotors' thrust.

    `lowest_feet_m` is the least height that the feet may have, given the drift since the ground was seen.
    """
    return lowest_feet_m < _NEAR_GROUND_M and bool(
        state.velocity[2] > -_CHECKED_M_S or state.specific_force[2] > thrust_m_s2 + _GROUND_PUSH_M_S2
    )


class TouchdownDetector:
    """The ground has the vehicle when it stands still while its reference sinks on, or is jolted.

    Only a commanded final descent is watched, and speed must be gone, so no hard descent counts.
    """

    def __init__(self, sends_attitude: bool) -> None:
        """PX4's position loop lags its reference by itself, so with that it is always patient."""
        self._sends_attitude = sends_attitude
        self._still_since_s = math.inf
        self._recent: deque[tuple[float, float]] = deque()
        """Times and speeds of climb."""
        self._under_way = True

    def start_from_rest(self) -> None:
        """Low down, a vehicle that has yet to gather speed would pass for one that stands."""
        self._under_way = False

    def touched(self, state: State, reference_z: float, lowest_feet_m: float) -> bool:
        prompt = -_PAST_GROUND_M < lowest_feet_m < _NEAR_GROUND_M and self._sends_attitude
        climb = float(state.velocity[2])
        self._recent.append((state.time_s, climb))
        while self._recent[0][0] < state.time_s - _JOLT_S:
            self._recent.popleft()
        before = min(speed for _, speed in self._recent)
        if prompt and before < -_STILL_M_S and climb > max(-_CHECKED_M_S, before + _JOLT_M_S):
            return True
        self._under_way |= climb < -_CHECKED_M_S
        prompt &= self._under_way
        gap_m, wait_s = (_PROMPT_GAP_M, _PROMPT_WAIT_S) if prompt else (_PATIENT_GAP_M, _PATIENT_WAIT_S)
        if abs(climb) > _STILL_M_S or float(state.position[2]) - reference_z < gap_m:
            self._still_since_s = math.inf
            return False
        self._still_since_s = min(self._still_since_s, state.time_s)
        return state.time_s - self._still_since_s >= wait_s


class Footfall:
    """Feels the feet strike the ground in a drop, as an upward push that thrust and gust do not explain."""

    def __init__(self) -> None:
        self._push_m_s = self._still_s = 0.0

    @property
    def pushed(self) -> bool:
        """The force estimate should skip this reading."""
        return self._push_m_s > _NUDGE_M_S

    def touches(self, lift_m_s2: float, dt_s: float) -> bool:
        self._push_m_s = max(self._push_m_s + (lift_m_s2 - _MOST_UPDRAUGHT_M_S2) * dt_s, 0.0)
        if touches := self._push_m_s > _FOOTFALL_M_S:
            self._push_m_s = _FOOTFALL_M_S / 2
        return touches

    def is_held_up(self, state: State, dt_s: float, sinks: bool) -> bool:
        """It `sinks` by command and yet stands still: after a soft touch, or in an updraught."""
        self._still_s = self._still_s + dt_s if sinks and state.velocity[2] > -_STILL_M_S else 0.0
        return self._still_s > _PATIENT_WAIT_S
