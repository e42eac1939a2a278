"""PX4's normalised thrust command against thrust in m/s², from a vehicle profile."""

import math

from offboard.settings import GRAVITY, VehicleProfile


class ThrustCurve:
    """thrust / g = 1 + s x + c x², where x is the command's relative distance from hover and s the slope.

    Rotors make it a perfect square (c = s²/4). A slope near 1 means that PX4 or the ESCs already
    linearise it, so c fades to 0 there.
    """

    def __init__(self, vehicle: VehicleProfile, hover_thrust: float | None = None) -> None:
        """`hover_thrust` replaces the profile's."""
        self.hover, self._slope = hover_thrust or vehicle.hover_thrust, vehicle.thrust_slope
        self._curvature = self._slope**2 / 4 * min(max(2 * (self._slope - 1), 0.0), 1.0)

    def thrust_m_s2(self, command: float) -> float:
        """m/s² for a command between 0 and 1."""
        x = command / self.hover - 1
        return GRAVITY * (1 + self._slope * x + self._curvature * x * x)

    def command(self, thrust_m_s2: float) -> float:
        excess = thrust_m_s2 / GRAVITY - 1
        root = math.sqrt(max(self._slope**2 + 4 * self._curvature * excess, 0.0))
        return min(max(self.hover * (1 + 2 * excess / (self._slope + root)), 0.0), 1.0)
