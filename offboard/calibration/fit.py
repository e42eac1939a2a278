"""Fits a vehicle's thrust curve and attitude response to what it did in flight."""

import math
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from constraints.kernel import Array
from offboard.errors import InputError
from offboard.input_files import validate
from offboard.settings import GRAVITY, VehicleProfile

STEP_S = 0.005
LONGEST_GAP_S = 0.2
SETTLING_S = 0.5
"""Left out after each gap, while the model forgets its start."""
LEAST_FLIGHT_S = 5.0
LEAST_TILT_DEG = 1.5
LEAST_THRUST_SHARE = 0.02
"""The least rms of quick changes in the commands."""
MOST_UNEXPLAINED = 0.35
"""The fit's rms error, as a share of the rms of what it has to explain."""
SMOOTHING_S = 0.05
"""Takes vibration out of the measured thrust. The command gets the same filter, so the fit is unbiased."""
SLOW_S = 1.0
"""Slower changes are drift, such as the battery's or the wind's, and say nothing about the response."""
TILT_GUESS_S = (0.05, 0.15)
TILT_BOUNDS_S = ((0.01, 0.01), (0.4, 1.5))
"""The search for the tilt's delay and lag starts at the first pair, and stays between the other two."""
MOTOR_LAG_BOUNDS_S = (0.002, 0.3)
OFFBOARD_PATH_S = 0.02
"""A profile counts lag from the state that an offboard setpoint answers. Setpoints that PX4 makes for itself
skip the way out and back, for which this is the usual allowance: `Envelope.latency_s`'s default."""
FITTED = {
    "hover_thrust": "PX4's normalised thrust in hover",
    "thrust_slope": "per cent of force for 1 % of thrust command",
    "attitude_lag_s": "how far tilt trails its setpoint, delay included",
    "attitude_delay_s": "the part of that before it starts to move",
}
MORE_MOVEMENT = "fly brisk stick movements in roll, pitch and throttle, or use calibrate --connect"


@dataclass(frozen=True, slots=True)
class Series:
    time_s: Array
    values: Array
    """One row for each time."""


@dataclass(frozen=True, slots=True)
class Samples:
    """A flight, in the air only. Quaternions are w first, both in the same frames: NED or ENU will do."""

    attitude: Series
    attitude_setpoint: Series
    thrust: Series
    """PX4's normalised command."""
    thrust_m_s2: Series
    """Specific force along the body's upward axis, m/s²."""
    unseen_delay_s: float = 0.0
    """Added to the fitted delay: OFFBOARD_PATH_S if the setpoints were stamped inside PX4."""


@dataclass(frozen=True, slots=True)
class Calibration:
    profile: VehicleProfile
    """The keys of FITTED are measured. The others keep their defaults."""
    flight_s: float
    tilt_error_deg: float
    """The rms that the fitted response leaves unexplained."""
    thrust_error_m_s2: float
    """The same for the thrust curve, m/s²."""


def fit_profile(samples: Samples, source: str) -> Calibration:
    """Raises InputError, naming `source`, if the samples do not determine a profile."""
    series = [
        _usable(Series(samples.attitude.time_s, _tilt(samples.attitude.values))),
        _usable(Series(samples.attitude_setpoint.time_s, _tilt(samples.attitude_setpoint.values))),
        _usable(samples.thrust),
        _usable(samples.thrust_m_s2),
    ]
    time_s, kept = _common_times(series)
    flight_s = float(kept.sum() * STEP_S)
    if flight_s < LEAST_FLIGHT_S:
        raise InputError(
            f"{source}: it holds {flight_s:.1f} s of flight sampled at {1 / LONGEST_GAP_S:.0f} Hz or more, "
            f"and {LEAST_FLIGHT_S:.0f} s are needed; fly for longer"
        )
    tilt, tilt_setpoint, thrust, thrust_m_s2 = (_resample(one, time_s) for one in series)
    lag_s, delay_s, tilt_error = _fit_attitude(tilt, tilt_setpoint, kept, source)
    lag_s, delay_s = lag_s + samples.unseen_delay_s, delay_s + samples.unseen_delay_s
    hover, slope, thrust_error_m_s2 = _fit_thrust(thrust[:, 0], thrust_m_s2[:, 0], kept, source)
    fitted = {
        name: round(value, 3) for name, value in zip(FITTED, (hover, slope, lag_s, delay_s), strict=True)
    }
    profile = validate(VehicleProfile, fitted, f"the profile fitted to {source}")
    return Calibration(profile, flight_s, math.degrees(tilt_error), thrust_error_m_s2)


def check_profile_path(path: Path) -> None:
    """Call it before a flight, so that its result has somewhere to go."""
    if path.exists():
        raise InputError(f"{path}: it exists already; choose another --out, or delete it")
    if not path.parent.is_dir():
        raise InputError(f"{path}: there is no folder {path.parent}; create it, or choose another --out")


def write_profile(path: Path, calibration: Calibration) -> None:
    """It never replaces a file."""
    check_profile_path(path)
    profile = calibration.profile
    lines = [
        f"# Fitted to {calibration.flight_s:.0f} s of flight. The rms errors are "
        f"{calibration.tilt_error_deg:.2f} degrees of tilt and "
        f"{calibration.thrust_error_m_s2:.2f} m/s^2 of thrust.",
        f"version = {profile.version}",
        *(f"{name} = {getattr(profile, name)}  # {meaning}" for name, meaning in FITTED.items()),
        "",
        "# Not measured: these are the x500's. Put in your vehicle's before you fly.",
        f"radius_m = {profile.radius_m}  # from the centre to the farthest blade tip or foot",
        f"leg_height_m = {profile.leg_height_m}  # height of the centre when it stands",
        f"mass_kg = {profile.mass_kg}",
    ]
    try:
        with path.open("x", encoding="utf-8") as file:
            file.write("\n".join(lines) + "\n")
    except OSError as error:
        raise InputError(f"{path}: cannot write it ({error.strerror}); choose another --out") from error


def _tilt(quaternions: Array) -> Array:
    """The horizontal part of the body's z axis."""
    w, x, y, z = quaternions.reshape(-1, 4).T
    return np.column_stack((2 * (x * z + w * y), 2 * (y * z - w * x)))


def _usable(series: Series) -> Series:
    values = series.values[:, None] if series.values.ndim == 1 else series.values
    finite = np.isfinite(values).all(axis=1) & np.isfinite(series.time_s)
    time_s, first = np.unique(series.time_s[finite], return_index=True)
    return Series(time_s, values[finite][first])


def _common_times(series: list[Series]) -> tuple[Array, NDArray[np.bool_]]:
    """Even times through the stretches that every series covers, and which of them count in a fit."""
    stamps_s = series[0].time_s
    cuts = np.flatnonzero(np.diff(stamps_s) > LONGEST_GAP_S) + 1
    stretches = [np.arange(part[0], part[-1], STEP_S) for part in np.split(stamps_s, cuts) if len(part)]
    time_s = np.concatenate([np.empty(0), *stretches])
    for one in series[1:]:
        edges_s = np.r_[-np.inf, one.time_s, np.inf]
        time_s = time_s[np.diff(edges_s)[np.searchsorted(one.time_s, time_s)] <= LONGEST_GAP_S]
    starts = np.diff(time_s, prepend=-np.inf) > 2 * STEP_S
    return time_s, time_s - np.maximum.accumulate(np.where(starts, time_s, -np.inf)) > SETTLING_S


def _resample(series: Series, time_s: Array) -> Array:
    return np.column_stack([np.interp(time_s, series.time_s, column) for column in series.values.T])


def _lagged(values: Array, lag_s: float) -> Array:
    """A first-order lag, by the trapezoid rule, so that it adds no delay of its own."""
    from scipy.signal import lfilter

    k = STEP_S / (2 * lag_s + STEP_S)
    return np.asarray(values[0] + lfilter([k, k], [1, 2 * k - 1], values - values[0], axis=0))


def _quick(values: Array) -> Array:
    return values - _lagged(values, SLOW_S)


def _rms(values: Array) -> float:
    return math.sqrt(np.sum(values**2) / len(values))


def _fit_attitude(
    tilt: Array, setpoint: Array, kept: NDArray[np.bool_], source: str
) -> tuple[float, float, float]:
    """A delay and a first-order lag. Returns their sum, the delay and the rms error in rad."""
    from scipy.optimize import least_squares

    excitation_deg = math.degrees(_rms(_quick(setpoint)[kept]))
    if excitation_deg < LEAST_TILT_DEG:
        raise InputError(
            f"{source}: the tilt setpoint moves by only {excitation_deg:.1f}° rms, "
            f"and {LEAST_TILT_DEG}° is needed; {MORE_MOVEMENT}"
        )
    time_s: Array = np.arange(len(tilt), dtype=np.float64) * STEP_S

    def errors(guess: Array) -> Array:
        delayed = _resample(Series(time_s, setpoint), time_s - guess[0])
        return _quick(_lagged(delayed, guess[1]) - tilt)[kept].ravel()

    fit = least_squares(errors, TILT_GUESS_S, bounds=TILT_BOUNDS_S, diff_step=0.02)
    error = _rms(fit.fun.reshape(-1, 2))
    _refuse_poor_fit(
        error / max(_rms(_quick(tilt)[kept]), error), "tilt does not follow its setpoint", source
    )
    return float(fit.x.sum()), float(fit.x[0]), error


def _fit_thrust(
    thrust: Array, thrust_m_s2: Array, kept: NDArray[np.bool_], source: str
) -> tuple[float, float, float]:
    """Near hover, thrust_m_s2 = g (thrust / hover)^slope. Returns hover, slope and the rms error."""
    from scipy.optimize import minimize_scalar

    log_felt = np.log(np.maximum(_lagged(thrust_m_s2, SMOOTHING_S), 1.0) / GRAVITY)
    near_hover = kept & (np.abs(log_felt) < 0.5)

    def log_thrust(motor_lag_s: float) -> Array:
        return np.log(np.maximum(_lagged(_lagged(thrust, motor_lag_s), SMOOTHING_S), 0.01))

    enough = near_hover.sum() * STEP_S >= LEAST_FLIGHT_S
    excitation = _rms(_quick(log_thrust(STEP_S))[near_hover]) if enough else 0.0
    if excitation < LEAST_THRUST_SHARE:
        raise InputError(
            f"{source}: the thrust moves by only {excitation:.1%} rms near hover, "
            f"and {LEAST_THRUST_SHARE:.0%} is needed; {MORE_MOVEMENT}"
        )
    effect = _quick(log_felt)[near_hover]

    def slope_and_error(motor_lag_s: float) -> tuple[float, float]:
        cause = _quick(log_thrust(motor_lag_s))[near_hover]
        slope = float(cause @ effect / (cause @ cause))
        return slope, _rms(effect - slope * cause)

    motor_lag_s = minimize_scalar(lambda lag_s: slope_and_error(lag_s)[1], bounds=MOTOR_LAG_BOUNDS_S).x
    slope, error = slope_and_error(motor_lag_s)
    _refuse_poor_fit(
        error / _rms(effect) if slope > 0.1 else 1.0,
        "the measured thrust does not follow its command",
        source,
    )
    hover = math.exp(np.mean((log_thrust(motor_lag_s) - log_felt / slope)[near_hover]))
    return hover, slope, error * GRAVITY


def _refuse_poor_fit(unexplained: float, what: str, source: str) -> None:
    if unexplained > MOST_UNEXPLAINED:
        raise InputError(
            f"{source}: the {what} ({unexplained:.0%} of the movement is unexplained); "
            "tune PX4's rate and attitude loops, and fly in calm air"
        )
