"""Fits the thrust curve. Near hover, thrust_m_s2 = g (thrust / hover)^slope."""

from dataclasses import dataclass

import numpy as np

from constraints.kernel import Array
from offboard.calibration.evidence import (
    FREE_FLIGHT,
    LEAST_FLIGHT_S,
    LEAST_RESPONSE_SHARE,
    MORE_MOVEMENT,
    MOST_UNEXPLAINED,
    Unknown,
    liveliness,
    standard_errors,
    sustained,
)
from offboard.calibration.samples import Samples, averaged, common_times, duration_s, lagged, rms
from offboard.errors import InputError
from offboard.settings import GRAVITY

LEAST_THRUST_SHARE = 0.02
"""The least rms of quick changes in the command."""
SMOOTHING_S = 0.05
"""Takes vibration out of the measured thrust. The command gets the same filter, so the fit is unbiased."""
SLOW_S = 0.3
"""Over longer times the vehicle gathers vertical speed, whose drag would flatten the slope."""
MOTOR_LAG_BOUNDS_S = (0.002, 0.3)
MOST_SLOPE_ERROR_SHARE = 0.1
"""A standard error."""
POWER_LAW_REACH = 0.5
"""The power law holds while the logarithm of thrust over weight is within this of 0."""
LEAST_LOAD = 0.01
"""Keeps logarithms finite."""

LEAST_HOVER_S = 2.0
HOVER_WINDOW_S = 1.0
HOVER_GAP_S = 0.6
"""A hover is steady, so slow samples will do."""
HOVER_LOAD_SHARE = 0.1
"""Thrust is within this share of the weight."""
HOVER_SPEED_M_S = 3.0
HOVER_CLIMB_M_S = 1.0
MOST_HOVER_SPREAD = 0.25
"""Between the quartiles of the hover thrust, as a share of its median."""
STEADY_HOVER = "hover in one place for 10 s"


@dataclass(frozen=True, slots=True)
class SlopeFit:
    slope: float | Unknown
    error_m_s2: float | None = None


def fit_slope(samples: Samples, source: str) -> SlopeFit:
    """Raises InputError, naming `source`, if the thrust moved nothing."""
    from scipy.optimize import minimize_scalar

    commanded, measured = samples.thrust.usable(), samples.thrust_m_s2.usable()
    time_s, kept = common_times(commanded, measured)
    if duration_s(kept) < LEAST_FLIGHT_S:
        cause = f"it holds {duration_s(kept):.1f} s of flight, and {LEAST_FLIGHT_S:.0f} s are needed"
        return SlopeFit(Unknown(cause, "fly for longer"))
    thrust, log_load = commanded.at(time_s)[:, 0], _smooth_log(measured.at(time_s)[:, 0] / GRAVITY)
    changes = _quick(_smooth_log(thrust))
    levels = liveliness(changes, kept & (np.abs(log_load) < POWER_LAW_REACH))
    if (level := sustained(levels)) < LEAST_THRUST_SHARE:
        cause = (
            f"the thrust moves by only {level:.2%} rms over {LEAST_FLIGHT_S:.0f} s near hover, "
            f"and {LEAST_THRUST_SHARE:.0%} is needed"
        )
        return SlopeFit(Unknown(cause, MORE_MOVEMENT))
    used = levels >= LEAST_THRUST_SHARE
    effect = _quick(log_load)[used]
    if rms(effect) < LEAST_RESPONSE_SHARE * rms(changes[used]):
        raise InputError(f"{source}: the measured thrust does not follow its command at all; {FREE_FLIGHT}")

    def regress(motor_lag_s: float) -> tuple[float, Array, Array]:
        command = _quick(_smooth_log(lagged(thrust, motor_lag_s)))[used]
        slope = float(command @ effect / (command @ command))
        return slope, command, effect - slope * command

    motor_lag_s = minimize_scalar(lambda lag_s: rms(regress(lag_s)[2]), bounds=MOTOR_LAG_BOUNDS_S).x
    slope, command, errors = regress(motor_lag_s)
    unexplained = rms(errors) / rms(effect) if slope > 0 else 1.0
    if unexplained > MOST_UNEXPLAINED:
        cause = f"the measured thrust does not follow its command closely ({unexplained:.0%} is unexplained)"
        return SlopeFit(Unknown(cause, "move the throttle briskly over one spot, in calm air"))
    (slope_error,) = standard_errors(command[:, None], errors)
    if slope_error > MOST_SLOPE_ERROR_SHARE * slope:
        return SlopeFit(Unknown(f"the slope varies by {slope_error:.1f} within the flight", MORE_MOVEMENT))
    return SlopeFit(slope, rms(errors) * GRAVITY)


def hover_moments(samples: Samples, source: str) -> tuple[Array, Array]:
    """The thrust command, and the thrust over the weight, whenever the vehicle hovers. Or an InputError."""
    commanded, measured = samples.thrust.usable(), samples.thrust_m_s2.usable()
    time_s, kept = common_times(commanded, measured, longest_gap_s=HOVER_GAP_S)
    if duration_s(kept) < LEAST_HOVER_S:
        raise InputError(
            f"{source}: it holds {duration_s(kept):.1f} s of flight clear of the ground, "
            f"and {LEAST_HOVER_S:.0f} s of hover are needed; take off and {STEADY_HOVER}"
        )
    thrust = averaged(commanded.at(time_s)[:, 0], HOVER_WINDOW_S)
    load = averaged(measured.at(time_s)[:, 0], HOVER_WINDOW_S) / GRAVITY
    hovering = kept & (thrust > 0) & (np.abs(load - 1) < HOVER_LOAD_SHARE)
    if samples.velocity is not None and len((velocity := samples.velocity.usable()).time_s):
        x, y, z = velocity.at(time_s).T
        slow = (np.hypot(x, y) < HOVER_SPEED_M_S) & (np.abs(z) < HOVER_CLIMB_M_S)
        hovering &= slow | ~velocity.covers(time_s, HOVER_GAP_S)
    if duration_s(hovering) < LEAST_HOVER_S:
        raise InputError(
            f"{source}: its {duration_s(kept):.0f} s of flight hold {duration_s(hovering):.1f} s of hover, "
            f"and {LEAST_HOVER_S:.0f} s are needed; fly for longer, and {STEADY_HOVER}"
        )
    return thrust[hovering], load[hovering]


def fit_hover(thrust: Array, load: Array, slope: float, source: str) -> float:
    """From `hover_moments`. The load is near 1 in them, so a rough slope will do."""
    low, hover, high = np.percentile(thrust / load ** (1 / slope), (25, 50, 75))
    if high - low > MOST_HOVER_SPREAD * hover:
        raise InputError(
            f"{source}: the thrust that carries it ranges from {low:.2f} to {high:.2f}, so it has no one "
            f"hover; {STEADY_HOVER}, clear of the ground and with one payload"
        )
    return float(hover)


def _smooth_log(values: Array) -> Array:
    return np.log(np.maximum(lagged(lagged(values, SMOOTHING_S), SMOOTHING_S), LEAST_LOAD))


def _quick(values: Array) -> Array:
    return values - lagged(values, SLOW_S)
