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
_YAW_INTEGRAL_PER_S = 0.5
"""PX4's default MC_YAWRATE_I over MC_YAWRATE_P."""
_MOST_YAW_INTEGRAL_RAD_S = 0.7
"""A vehicle that is short of thrust is never allowed more. So a miscount cannot hamper a lighter one."""
_YAW_MEMORY_S = 60.0
"""What other rate gains or PX4's anti-windup make it miscount fades in about this time."""
_TRIM_SPREAD = 0.1
"""What an offset centre of mass takes in roll and pitch. PX4's x500 with its lidar needs 0.08."""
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
        self.lost, self._vertical_gust, self._at_risk = _lose(
            self._vertical_gust, self._at_risk, vertical_force, up_z, dt_s
        )


class YawTorque:
    """Follows PX4's yaw rate loop, from the setpoints that PX4 was sent.

    A side wind twists a vehicle whose payload sits ahead of its middle. The loop's integral then holds the
    heading with no rate error, and can take so much from two motors that the vehicle sinks.

    Torques are given as the rate error that would ask for as much, in rad/s.
    """

    def __init__(self, gain_per_s: float) -> None:
        """That is MC_YAW_P."""
        self.gain_per_s, self.integral = gain_per_s, 0.0
        self._wanted: Array | None = None

    def expect(self, wanted: Array) -> None:
        """This attitude has just been sent."""
        self._wanted = wanted

    def update(self, attitude: Array, rates: Array, dt_s: float) -> None:
        if self._wanted is not None:
            self.integral = _integrate(self.integral, attitude, self._wanted, rates, self.gain_per_s, dt_s)

    def resume(self, integral: float) -> None:
        self.integral = integral

    def pause(self) -> None:
        """While PX4 flies by setpoints of its own."""
        self._wanted = None


@kernel
def motor_spread(
    attitude: Array, wanted: Array, rates: Array, lag_s: float, yaw_gain_per_s: float, yaw_integral: float
) -> float:
    """At most how far the highest motor's command lies above their mean, on the way to that attitude."""
    w, x, y, z = attitude[0], attitude[1], attitude[2], attitude[3]
    sign = math.copysign(2.0, w * wanted[0] + x * wanted[1] + y * wanted[2] + z * wanted[3])
    roll = sign * (w * wanted[1] - x * wanted[0] - y * wanted[3] + z * wanted[2])
    pitch = sign * (w * wanted[2] + x * wanted[3] - y * wanted[0] - z * wanted[1])
    tilt_error = math.hypot(roll / lag_s - rates[0], pitch / lag_s - rates[1])
    yaw_torque = _yaw_rate_error(attitude, wanted, rates, yaw_gain_per_s) + yaw_integral
    return float(_TRIM_SPREAD + _TILT_SPREAD_S * tilt_error + _YAW_SPREAD_S * abs(yaw_torque))


@kernel
def _lose(
    vertical_gust: float, at_risk: float, vertical_force: float, up_z: float, dt_s: float
) -> tuple[float, float, float]:
    """The lost thrust, and the first two arguments for the next step."""
    up_z = max(up_z, _LEAST_UPRIGHTNESS)
    lost = min(max((min(vertical_gust, 0.0) - vertical_force) / up_z, 0.0), at_risk)
    return lost, vertical_force + lost * up_z, at_risk * math.exp(-dt_s / _MEMORY_S)


@kernel
def _integrate(
    integral: float, attitude: Array, wanted: Array, rates: Array, gain_per_s: float, dt_s: float
) -> float:
    error = _yaw_rate_error(attitude, wanted, rates, gain_per_s)
    integral += dt_s * (_YAW_INTEGRAL_PER_S * error - integral / _YAW_MEMORY_S)
    return min(max(integral, -_MOST_YAW_INTEGRAL_RAD_S), _MOST_YAW_INTEGRAL_RAD_S)


@kernel
def _yaw_rate_error(attitude: Array, wanted: Array, rates: Array, gain_per_s: float) -> float:
    w, x, y, z = attitude[0], attitude[1], attitude[2], attitude[3]
    along = w * wanted[0] + x * wanted[1] + y * wanted[2] + z * wanted[3]
    twist = w * wanted[3] - x * wanted[2] + y * wanted[1] - z * wanted[0]
    turn_rad = 2 * math.atan2(math.copysign(1.0, along) * twist, abs(along))
    return float(gain_per_s * turn_rad - rates[2])
