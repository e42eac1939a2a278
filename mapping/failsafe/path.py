"""How far a vehicle goes, blind to obstacles, when its setpoints stop and PX4 brakes it in Hold."""

import math
from dataclasses import dataclass

CHECK_PERIOD_S = 0.1
"""PX4's commander looks for lost setpoints this often."""
HOLD_LEAD_S = 0.6
"""PX4's navigator puts Hold's point this much flight beyond the braking distance."""
_PEAK_OVER_STATIC = 1.12
"""Fitted: PX4 in Gazebo gives way by 2.19 m to a step of 4.24 m/s², and this makes that 2.25 m."""


@dataclass(frozen=True, slots=True)
class Failsafe:
    """The defaults are PX4's. It takes the speed and the gust to stay as they were at the last setpoint."""

    loss_timeout_s: float = 1.0
    """COM_OF_LOSS_T."""
    acceleration_m_s2: float = 3.0
    """MPC_ACC_HOR."""
    jerk_m_s3: float = 4.0
    """MPC_JERK_AUTO."""
    stiffness_per_s2: float = 2.11
    """Of the position loop: MPC_XY_P times MPC_XY_VEL_P_ACC, plus MPC_XY_VEL_I_ACC."""

    def travel_m(self, speed_m_s: float) -> float:
        """Straight ahead, from the last setpoint to the farthest point, in calm air."""
        return self.coast_m(speed_m_s) + max(self.hold_point_m(speed_m_s), self.braking_m(speed_m_s))

    def give_way_m(self, gust_m_s2: float) -> float:
        """Downwind. The position loop takes over with an empty integrator, so any wind is a step to it."""
        return _PEAK_OVER_STATIC * gust_m_s2 / self.stiffness_per_s2

    def coast_m(self, speed_m_s: float) -> float:
        """On the last setpoint, until PX4 notices."""
        return speed_m_s * (self.loss_timeout_s + CHECK_PERIOD_S)

    def hold_point_m(self, speed_m_s: float) -> float:
        """How far ahead Hold aims."""
        return speed_m_s * (speed_m_s / (2 * self.acceleration_m_s2) + HOLD_LEAD_S)

    def braking_m(self, speed_m_s: float) -> float:
        """The shortest stop within both limits. With a high acceleration it ends beyond Hold's point."""
        peak_m_s2 = min(self.acceleration_m_s2, math.sqrt(speed_m_s * self.jerk_m_s3))
        if peak_m_s2 == 0:
            return 0.0
        return speed_m_s * (speed_m_s / peak_m_s2 + peak_m_s2 / self.jerk_m_s3) / 2
