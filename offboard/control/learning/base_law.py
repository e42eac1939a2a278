"""The paper's desired-force law, which keeps the vehicle stable whatever is added to it."""

import math

import numpy as np

from constraints.kernel import Array, kernel
from offboard.settings import GRAVITY, FlightSettings
from offboard.shield.law import LEAST_SIDEWAYS_M_S2, TILT_SHARE
from offboard.shield.overdrive import LEAST_THRUST_M_S2
from offboard.shield.timing import slowness

POSITION_WEIGHT = 250.0
VELOCITY_WEIGHT = 10.0
"""The paper's loss: 250 ‖e_p‖² + 10 ‖e_v‖²."""
_POSITION_GAIN_PER_S2 = 12.0
_VELOCITY_GAIN_PER_S = 6.0
_INSIDE_TILT_SHARE = 0.96
"""This share of the tilt limit's slope lies inside its polytope on every side."""


def gains_of(settings: FlightSettings) -> tuple[float, float]:
    """kp in 1/s², and kv in 1/s."""
    control, factor = settings.control, slowness(settings.vehicle)
    return (
        control.position_gain or _POSITION_GAIN_PER_S2 / factor**2,
        control.velocity_gain or _VELOCITY_GAIN_PER_S / factor,
    )


def slopes_of(settings: FlightSettings) -> tuple[float, float]:
    """The tangents of the tilt that the law usually keeps to, and of the most that it may use."""
    slope = math.tan(math.radians(settings.limits.tilt_deg))
    return TILT_SHARE * slope, _INSIDE_TILT_SHARE * slope


@kernel
def desired_force(
    state: Array,
    disturbance: Array,
    position: Array,
    velocity: Array,
    acceleration: Array,
    jerk: Array,
    position_gain: float,
    velocity_gain: float,
    input_lag_s: float,
) -> Array:
    """f_d = −kp e_p − kv e_v + v̇_r + g − f̃_w, led by the reference's jerk."""
    force = np.empty(3)
    for axis in range(3):
        e_p, e_v = state[axis] - position[axis], state[3 + axis] - velocity[axis]
        forward = acceleration[axis] + input_lag_s * jerk[axis] + GRAVITY * (axis == 2) - disturbance[axis]
        force[axis] = forward - position_gain * e_p - velocity_gain * e_v
    return force


@kernel
def usable_slope(
    force: Array, acceleration: Array, disturbance: Array, base_slope: float, limit_slope: float
) -> float:
    """More than the base law's share of the tilt, up to the limit, if the reference and the gust need it."""
    needed_m_s2 = math.hypot(acceleration[0] - disturbance[0], acceleration[1] - disturbance[1])
    slope = (needed_m_s2 + LEAST_SIDEWAYS_M_S2) / max(force[2], LEAST_THRUST_M_S2)
    return float(min(max(slope, base_slope), limit_slope))
