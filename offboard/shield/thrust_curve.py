"""PX4's normalised thrust command against thrust in m/s², from a vehicle profile."""

import math

from constraints.kernel import kernel
from offboard.settings import GRAVITY, VehicleProfile

Shape = tuple[float, float, float]
"""The hover thrust, s and c."""


class ThrustCurve:
    """thrust / g = 1 + s x + c x², where x is the command's relative distance from hover and s the slope.

    Rotors make it a perfect square (c = s²/4). A slope near 1 means that PX4 or the ESCs already
    linearise it, so c fades to 0 there.
    """

    def __init__(self, vehicle: VehicleProfile, hover_thrust: float | None = None) -> None:
        """`hover_thrust` replaces the profile's."""
        slope = vehicle.thrust_slope
        curvature = slope**2 / 4 * min(max(2 * (slope - 1), 0.0), 1.0)
        self.shape = float(hover_thrust or vehicle.hover_thrust), float(slope), curvature

    def thrust_m_s2(self, command: float) -> float:
        """m/s² for a command between 0 and 1."""
        return thrust_at(self.shape, float(command))

    def command(self, thrust_m_s2: float) -> float:
        return command_for(self.shape, float(thrust_m_s2))


@kernel
def thrust_at(shape: Shape, command: float) -> float:
    hover, slope, curvature = shape
    x = command / hover - 1
    return GRAVITY * (1 + slope * x + curvature * x * x)


@kernel
def command_for(shape: Shape, thrust_m_s2: float) -> float:
    hover, slope, curvature = shape
    excess = thrust_m_s2 / GRAVITY - 1
    root = math.sqrt(max(slope**2 + 4 * curvature * excess, 0.0))
    return min(max(hover * (1 + 2 * excess / (slope + root)), 0.0), 1.0)
