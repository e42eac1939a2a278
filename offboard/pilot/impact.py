"""Notices that the vehicle has struck something: a push that neither its rotors nor any wind could give."""

import math

import numpy as np

from constraints.kernel import Array
from mapping.requests import Strike
from offboard.messages import State
from offboard.pilot.stages import Cue, Outcome, Trigger
from offboard.rotations import rotation_matrix, tilt_of
from offboard.settings import FlightSettings

_BEYOND_GUST_M_S2 = 11.0
_KICK_M_S = 0.25
_LANDING_KICK_M_S = 1.3
"""The change of speed that force beyond that must add up to: in the air, and where the feet may touch."""
_SHOCK_M_S2 = 90.0
_SHOCK_PER_VIBRATION = 15.0
"""So does one reading of the accelerometer above both of these, since it may clip the rest of a blow."""
_LONGEST_SPAN_S = 0.05
_OVERTURNED_RAD = math.radians(70)
_LYING_M_S = 1.0
_LYING_S = 0.6


class ImpactDetector:
    def __init__(self, settings: FlightSettings) -> None:
        self._most_m_s2 = settings.envelope.gust + _BEYOND_GUST_M_S2
        self._radius_m = settings.vehicle.radius_m
        self._kick_m_s = self._last_m_s2 = 0.0
        self.push_m_s2 = 0.0
        """The size of the last blow."""
        self._upright_s = math.inf

    @property
    def in_blow(self) -> bool:
        """The newest push was no gust, and the force estimate must not take it for one."""
        return self._last_m_s2 > self._most_m_s2

    def watch_wreck(self, state: State) -> list[Cue]:
        """A vehicle that lies on its side or its back must not thrash about."""
        lies = tilt_of(state.attitude) > _OVERTURNED_RAD and abs(state.velocity[2]) < _LYING_M_S
        self._upright_s = min(self._upright_s, state.time_s) if lies else math.inf
        return [Cue(Trigger.OVERTURNED, outcome=Outcome.IMPACT)] * (state.time_s - self._upright_s > _LYING_S)

    def strike(
        self, state: State, push: Array, reading: Array, vibration_m_s2: float, dt_s: float, may_touch: bool
    ) -> Strike | None:
        """`push` is the mean force besides thrust, in the world frame. `reading` is the accelerometer's."""
        size, shock = math.hypot(*push.tolist()), math.hypot(*reading.tolist())
        self._last_m_s2 = size
        self._kick_m_s = max(self._kick_m_s + (size - self._most_m_s2) * min(dt_s, _LONGEST_SPAN_S), 0.0)
        if self._kick_m_s <= (_LANDING_KICK_M_S if may_touch else _KICK_M_S):
            if may_touch or shock <= max(_SHOCK_M_S2, _SHOCK_PER_VIBRATION * vibration_m_s2):
                return None
            push, size = rotation_matrix(state.attitude) @ reading, shock
        self._kick_m_s, self.push_m_s2 = 0.0, size
        normal = np.asarray(push / size)
        return Strike(state.position - self._radius_m * normal, normal)
