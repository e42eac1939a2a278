"""Tells thrust that PX4's mixer gives up in a hard turn from a downward gust.

The mixer serves torque first. If a motor would pass full command, it lowers all four, and the force estimate
sees a push from above. The control must answer that like any force, but it is no breach of the declared gust.
PX4 streams no motor commands at a useful rate, so this works from the most that the mixer can have given up.
"""

import math

from constraints.kernel import Array, kernel

_TILT_SPREAD_S = 0.125
_YAW_SPREAD_S = 0.2
"""How far one motor's command rises for each rad/s of rate error, with PX4's default rate gains."""
YAW_GAIN_PER_S = 2.8
"""PX4's default MC_YAW_P."""
_TRIM_SPREAD = 0.1
"""What an offset centre of mass takes. PX4's x500 with its lidar needs 0.05, and as much again in a gust."""
_MEMORY_S = 0.15
"""The link, the motors and the force estimate delay a loss by about this long."""
_LEAST_UPRIGHTNESS = 0.5


class ThrustLoss:
    """Forces are per unit mass, in m/s²."""

    def __init__(self) -> None:
        self.lost = 0.0
        """The part of the force estimate, along the body's up axis, that is put down to the mixer."""
        self._at_risk = self._vertical_gust = 0.0

    def expect(self, at_risk: float) -> None:
        """The mixer may give up this much of the thrust that has just been commanded."""
        self._at_risk = max(self._at_risk, at_risk)

    def update(self, vertical_force: float, up_z: float, dt_s: float) -> None:
        """Only a force that grows while thrust is at risk is put down to the mixer. A gust comes first."""
        up_z = max(up_z, _LEAST_UPRIGHTNESS)
        self.lost = min(max((min(self._vertical_gust, 0.0) - vertical_force) / up_z, 0.0), self._at_risk)
        self._vertical_gust = vertical_force + self.lost * up_z
        self._at_risk *= math.exp(-dt_s / _MEMORY_S)


@kernel
def motor_spread(attitude: Array, wanted: Array, rates: Array, lag_s: float) -> float:
    """At most how far the highest motor's command lies above their mean, on the way to that attitude."""
    w, x, y, z = attitude[0], attitude[1], attitude[2], attitude[3]
    sign = math.copysign(2.0, w * wanted[0] + x * wanted[1] + y * wanted[2] + z * wanted[3])
    roll = sign * (w * wanted[1] - x * wanted[0] - y * wanted[3] + z * wanted[2])
    pitch = sign * (w * wanted[2] + x * wanted[3] - y * wanted[0] - z * wanted[1])
    yaw = sign * (w * wanted[3] - x * wanted[2] + y * wanted[1] - z * wanted[0])
    tilt_error = math.hypot(roll / lag_s - rates[0], pitch / lag_s - rates[1])
    yaw_error = abs(YAW_GAIN_PER_S * yaw - rates[2])
    return float(_TRIM_SPREAD + _TILT_SPREAD_S * tilt_error + _YAW_SPREAD_S * yaw_error)
