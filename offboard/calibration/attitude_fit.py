"""Fits how tilt follows its setpoint: a delay, then a first-order lag."""

import math
from dataclasses import dataclass

import numpy as np

from constraints.kernel import Array
from offboard.calibration.evidence import (
    CALMER_FLIGHT,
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
from offboard.calibration.samples import (
    LONGEST_GAP_S,
    STEP_S,
    Samples,
    Series,
    common_times,
    duration_s,
    lagged,
    rms,
)
from offboard.errors import InputError

LEAST_TILT_DEG = 1.5
"""The least rms of quick changes in the setpoint."""
SLOW_S = 1.0
"""Slower changes are drift, such as the wind's, and say nothing about the response."""
TILT_GUESS_S = (0.05, 0.15)
TILT_BOUNDS_S = ((0.005, 0.005), (0.4, 1.5))
"""The search for the delay and the lag after it starts at the first pair, and stays between the other two."""
LEAST_PART_S = 0.01
"""A shorter delay or lag has run into the search's bound."""
MOST_LAG_ERROR_SHARE = 0.15
MOST_DELAY_ERROR_S = 0.01
"""Both are standard errors."""
LONGEST_INTERVAL_S = 0.06
"""Between samples, for a delay to be seen."""


@dataclass(frozen=True, slots=True)
class AttitudeFit:
    lag_s: float | Unknown
    """Delay included."""
    delay_s: float | Unknown
    error_deg: float | None = None
    rough_delay_s: float = 0.0
    """The best fit, even if it is too uncertain to count as measured."""


def fit_attitude(samples: Samples, source: str) -> AttitudeFit:
    """Raises InputError, naming `source`, if the vehicle was not free to tilt."""
    from scipy.interpolate import CubicSpline
    from scipy.optimize import least_squares

    attitude, setpoint = samples.attitude.usable(), samples.attitude_setpoint.usable()
    time_s, kept = common_times(attitude, setpoint)
    if duration_s(kept) < LEAST_FLIGHT_S:
        return _unknown(
            f"it holds {duration_s(kept):.1f} s of flight with the attitude and its setpoint at "
            f"{1 / LONGEST_GAP_S:.0f} Hz or more, and {LEAST_FLIGHT_S:.0f} s are needed",
            "fly for longer",
        )
    # Straight lines between 20 Hz samples would round the response off, and so shorten its delay.
    tilt = CubicSpline(attitude.time_s, _tilt(attitude.values))(time_s)
    wanted = Series(setpoint.time_s, _tilt(setpoint.values)).at(time_s)
    heading = Series(attitude.time_s, np.unwrap(_heading_rad(attitude.values))[:, None]).at(time_s)[:, 0]
    tilt, wanted = _from_the_nose(tilt, heading), _from_the_nose(wanted, heading)

    levels_deg = np.degrees(liveliness(_quick(wanted), kept))
    if (level_deg := sustained(levels_deg)) < LEAST_TILT_DEG:
        return _unknown(
            f"the tilt setpoint moves by only {level_deg:.2f}° rms over {LEAST_FLIGHT_S:.0f} s, "
            f"and {LEAST_TILT_DEG}° is needed",
            MORE_MOVEMENT,
        )
    used = levels_deg >= LEAST_TILT_DEG
    movement = rms(_quick(tilt)[used])
    if movement < LEAST_RESPONSE_SHARE * rms(_quick(wanted)[used]):
        raise InputError(f"{source}: the tilt does not follow its setpoint at all; {FREE_FLIGHT}")
    command = Series(np.arange(len(tilt), dtype=np.float64) * STEP_S, wanted)

    def errors(guess: Array) -> Array:
        return _quick(lagged(command.at(command.time_s - guess[0]), guess[1]) - tilt)[used].ravel()

    fit = least_squares(errors, TILT_GUESS_S, bounds=TILT_BOUNDS_S, diff_step=0.02)
    error = rms(fit.fun.reshape(-1, 2))
    if (unexplained := min(error / movement, 1.0)) > MOST_UNEXPLAINED:
        return _unknown(
            f"the tilt does not follow its setpoint closely ({unexplained:.0%} is unexplained)", CALMER_FLIGHT
        )
    # As functions of the delay and the whole lag, rather than of the delay and the rest.
    delay_error_s, lag_error_s = standard_errors(fit.jac @ np.array([[1.0, 0.0], [-1.0, 1.0]]), fit.fun)
    if lag_error_s > MOST_LAG_ERROR_SHARE * fit.x.sum():
        return _unknown(f"the tilt's lag varies by {lag_error_s:.2f} s within the flight", CALMER_FLIGHT)

    rough_delay_s = float(fit.x[0]) + samples.unseen_delay_s
    delay_s: float | Unknown = rough_delay_s
    interval_s = max(np.median(np.diff(one.time_s)) for one in (attitude, setpoint))
    if interval_s > LONGEST_INTERVAL_S:
        delay_s = Unknown(
            f"samples at {1 / interval_s:.0f} Hz are too slow to show it", "log at PX4's default rates"
        )
    elif delay_error_s > MOST_DELAY_ERROR_S or fit.x.min() < LEAST_PART_S:
        delay_s = Unknown("the movements do not tell it from the rest of the lag", MORE_MOVEMENT)
    return AttitudeFit(rough_delay_s + float(fit.x[1]), delay_s, math.degrees(error), rough_delay_s)


def _unknown(cause: str, fix: str) -> AttitudeFit:
    return AttitudeFit(Unknown(cause, fix), Unknown(cause, fix))


def _tilt(quaternions: Array) -> Array:
    """The horizontal part of the body's z axis."""
    w, x, y, z = quaternions.T
    return np.column_stack((2 * (x * z + w * y), 2 * (y * z - w * x)))


def _heading_rad(quaternions: Array) -> Array:
    """The turn about the vertical that is left once the tilt is taken out."""
    w, _, _, z = quaternions.T
    return np.asarray(np.arctan2(2 * w * z, w**2 - z**2))


def _from_the_nose(tilt: Array, heading_rad: Array) -> Array:
    """PX4 feeds yaw forward, so a turn carries the tilt round at once.

    Seen from the ground, that would pass for a quicker response.
    """
    (x, y), cos, sin = tilt.T, np.cos(heading_rad), np.sin(heading_rad)
    return np.column_stack((cos * x + sin * y, cos * y - sin * x))


def _quick(values: Array) -> Array:
    return values - lagged(values, SLOW_S)
