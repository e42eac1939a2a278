"""The setpoints before the pilot flies: while it waits for the vehicle, and while the rotors spool up."""

import numpy as np

from offboard.control.hover_thrust import HoverThrust
from offboard.messages import PositionSetpoint, Setpoint, State, Status
from offboard.pilot.takeoff import spool_thrust_m_s2
from offboard.rotations import yaw_of
from offboard.settings import GRAVITY
from offboard.shield.shield import Shield

PX4_VERTICAL_M_S = 1.0
_PX4_AHEAD_S = 0.2
"""Under PX4's position loop it leaves and meets the ground at that speed, toward a point this far ahead."""


class Standby:
    def __init__(self, shield: Shield, sends_attitude: bool) -> None:
        self._law, self._estimator, self._vehicle = shield.law, shield.estimator, shield.settings.vehicle
        self._sends_attitude, self._yaw_rad = sends_attitude, 0.0
        self.hover = HoverThrust(self._vehicle)

    def follow(self, state: State, status: Status, dt_s: float) -> None:
        """The very first setpoint that PX4 obeys must carry the vehicle, whatever the profile says."""
        self._yaw_rad = yaw_of(state.attitude)
        if status.landed:
            self._estimator.update(state, dt_s, reading_s=0.0, adapt=False)
        else:
            self._estimator.shadow(state, dt_s)
        self.hover.watch(state, status, dt_s)
        self._law.adopt(self.hover.value or self._vehicle.hover_thrust)

    def neutral(self, state: State, landed: bool) -> Setpoint:
        """A setpoint that changes nothing."""
        if not self._sends_attitude:
            return vertical_setpoint(state, 0.0)
        if landed:
            return self._law.level(0.0, self._yaw_rad)
        return self._law.direct([0, 0, GRAVITY] - self._estimator.gust, self._yaw_rad)

    def spool(self, state: State, elapsed_s: float, idles: bool) -> Setpoint:
        if self._sends_attitude:
            return self._law.level(0.0 if idles else spool_thrust_m_s2(elapsed_s), self._yaw_rad)
        return vertical_setpoint(state, -PX4_VERTICAL_M_S if idles else PX4_VERTICAL_M_S)


def vertical_setpoint(state: State, speed_m_s: float) -> PositionSetpoint:
    velocity = np.array([0.0, 0.0, speed_m_s])
    return PositionSetpoint(
        state.position + _PX4_AHEAD_S * velocity, velocity, np.zeros(3), yaw_of(state.attitude)
    )
