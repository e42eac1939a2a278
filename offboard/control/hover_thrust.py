"""Measures the hover thrust while PX4 flies the vehicle, from its thrust command and what that gives."""

import math

from offboard.messages import State, Status
from offboard.settings import GRAVITY, VehicleProfile
from offboard.shield.thrust_curve import ThrustCurve

_MEMORY_S = 1.0
_LEAST_THRUST = 0.05
_NEAR_HOVER_M_S2 = 0.3 * GRAVITY
"""Farther from the weight than this, the profile's slope would matter too much."""
_PROBE_HOVER = 0.25
"""A curve's shape does not depend on its hover thrust. This one leaves room for any load that counts."""


class HoverThrust:
    def __init__(self, vehicle: VehicleProfile) -> None:
        self._shape = ThrustCurve(vehicle, _PROBE_HOVER)
        self._weight = self._command = self._felt_m_s2 = 0.0
        self.value: float | None = None
        """The last one that it could tell."""

    def watch(self, state: State, status: Status, dt_s: float) -> None:
        """A landing spoils the measure, since the ground takes the weight before PX4 reports it."""
        command, felt_m_s2 = status.thrust, float(state.specific_force[2])
        if status.landed:
            self._weight, self.value = 0.0, None
        if status.landed or status.offboard or not (command > _LEAST_THRUST and felt_m_s2 * dt_s > 0):
            return
        self._weight = self._weight * math.exp(-dt_s / _MEMORY_S) + dt_s
        self._command += (command - self._command) * dt_s / self._weight
        self._felt_m_s2 += (felt_m_s2 - self._felt_m_s2) * dt_s / self._weight
        if abs(self._felt_m_s2 - GRAVITY) < _NEAR_HOVER_M_S2:
            self.value = self._command * _PROBE_HOVER / self._shape.command(self._felt_m_s2)
