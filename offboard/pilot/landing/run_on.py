"""The landing for a position that drifts too fast to hold a skim.

The vehicle meets the ground moving into the wind. From that touch a fixed manoeuvre, which needs no estimate,
throws it level, takes the thrust away, and leans back into the wind so that it does not roll on over.
"""

import math

import numpy as np

from constraints.kernel import Array
from offboard.control.attitude_law import AttitudeLaw
from offboard.messages import AttitudeSetpoint
from offboard.settings import GRAVITY

# From a search for the fewest tip-overs and hard touches of the bundled vehicles, in 3 to 4.5 m/s².
_SPEED_PER_GUST_S = 0.167
_TIMES_S = (0.0, 0.1, 0.2, 0.35, 0.6)
_LEAN_SHARES = (0.6, -1.4, -0.1, 0.87, 0.76)
_WEIGHT_SHARES = (0.92, 0.9, 0.22, 0.31, 0.13)
_RUN_S = 1.9


def run_on_velocity(gust: Array) -> Array:
    return -_SPEED_PER_GUST_S * gust


def run_up(gust: Array) -> Array:
    """From the landing site to where the run must begin, so that it stays in air that has been felt."""
    return _RUN_S * _SPEED_PER_GUST_S * gust


def run_on_setpoint(
    law: AttitudeLaw, gust: Array, yaw_rad: float, elapsed_s: float
) -> AttitudeSetpoint | None:
    """`gust` is the level part of that at the touch. None once the manoeuvre is over."""
    if elapsed_s >= _TIMES_S[-1]:
        return None
    size = math.hypot(*gust)
    lean_rad = math.atan2(size, GRAVITY) * float(np.interp(elapsed_s, _TIMES_S, _LEAN_SHARES))
    thrust_m_s2 = GRAVITY * float(np.interp(elapsed_s, _TIMES_S, _WEIGHT_SHARES))
    return law.lean(-math.sin(lean_rad) * gust / max(size, 1e-9), thrust_m_s2, yaw_rad)
