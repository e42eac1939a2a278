"""The geometric tracking controller of Lee, Leok and McClamroch, over PX4's attitude loop."""

import math

import numpy as np

from constraints.input_limits import thrust_limits
from constraints.projection import project
from mapping.reference import Reference
from offboard.control.controllers.base import TrackingController
from offboard.control.learning.rule import Leave
from offboard.messages import Setpoint, State
from offboard.settings import GRAVITY
from offboard.shield.overdrive import LEAST_THRUST_M_S2
from offboard.shield.shield import Shield
from offboard.shield.timing import slowness

_POSITION_GAIN_PER_S2 = 14.0
_VELOCITY_GAIN_PER_S = 8.0
"""From a grid search on the paper's gusts. Above these it rings against PX4's attitude lag."""


class GeometricController(TrackingController):
    """No gust estimate and no barrier. Its feed-forward leads by the attitude lag, as ours does."""

    uses_gust = False

    def __init__(self, shield: Shield) -> None:
        super().__init__(shield)
        settings = shield.settings
        factor = slowness(settings.vehicle)
        self._position_gain = settings.control.position_gain or _POSITION_GAIN_PER_S2 / factor**2
        self._velocity_gain = settings.control.velocity_gain or _VELOCITY_GAIN_PER_S / factor
        self._limits = thrust_limits(
            math.radians(settings.limits.tilt_deg), LEAST_THRUST_M_S2, self._law.most_thrust
        )
        self._feed_forward_s = (
            settings.vehicle.attitude_lag_s - settings.vehicle.attitude_delay_s
        ) * np.array([1, 1, 0])

    def propose(self, state: State, reference: Reference, dt_s: float, leave: Leave) -> Setpoint:
        position, velocity, _ = reference.present()
        wanted = (
            reference.predicted.acceleration
            + self._feed_forward_s * reference.jerk
            - self._estimator.disturbance
            - self._position_gain * (state.position - position)
            - self._velocity_gain * (state.velocity - velocity)
        )
        wanted[2] += GRAVITY
        return self._law.direct(
            project(wanted, self._limits).point, self._law.gentle_yaw_rad(state, reference.yaw_rad)
        )
