"""Makes a vehicle profile from what a flight determines, and from cautious defaults for the rest."""

import numpy as np

from offboard.calibration.attitude_fit import fit_attitude
from offboard.calibration.defaults import Default, Tuning, default_delay, default_lag, default_slope
from offboard.calibration.evidence import CALMER_FLIGHT, Unknown
from offboard.calibration.profile_file import FITTED, Calibration, check_profile_path, write_profile
from offboard.calibration.samples import OFFBOARD_PATH_S, Samples, Series, common_times, duration_s
from offboard.calibration.thrust_fit import HOVER_GAP_S, fit_hover, fit_slope, hover_moments
from offboard.errors import InputError
from offboard.input_files import validate
from offboard.settings import VehicleProfile

__all__ = [
    "FITTED",
    "OFFBOARD_PATH_S",
    "Calibration",
    "Samples",
    "Series",
    "check_profile_path",
    "fit_profile",
    "write_profile",
]

DECIMALS = 3


def fit_profile(samples: Samples, source: str, fallback: Tuning | None = None) -> Calibration:
    """Raises InputError, naming `source`, if the samples do not determine a profile.

    With a `fallback` they need only hold a hover: whatever else they leave open gets a cautious default.
    """
    tuning, unmeasured = fallback or Tuning(), {}

    def settle(name: str, found: float | Unknown, default: Default) -> float:
        low, high = _range(name)
        if not isinstance(found, Unknown):
            if low <= found <= high:
                return round(found, DECIMALS)
            if found > high:  # The larger value is the cautious one for each of them.
                default = Default(high, "the largest allowed")
            cause = f"the fit gives {found:.3f} for {name}, and a profile allows {low:g} to {high:g}"
            found = Unknown(cause, CALMER_FLIGHT)
        if fallback is None:
            raise InputError(f"{source}: {found.cause}; {found.fix}")
        unmeasured[name] = f"{found.cause}. The value is {default.origin}. To measure it, {found.fix}."
        return round(min(max(default.value, low), high), DECIMALS)

    thrust, load = hover_moments(samples, source)
    attitude, curve = fit_attitude(samples, source), fit_slope(samples, source)
    slope = settle("thrust_slope", curve.slope, default_slope(tuning, float(np.median(thrust))))
    lag_s = settle("attitude_lag_s", attitude.lag_s, default_lag(tuning))
    delay = attitude.delay_s
    if "attitude_lag_s" in unmeasured and not isinstance(delay, Unknown):
        delay = Unknown("it is a part of the lag, which is not measured", CALMER_FLIGHT)
    delay_s = settle("attitude_delay_s", delay, default_delay(lag_s, attitude.rough_delay_s))
    hover = round(fit_hover(thrust, load, slope, source), DECIMALS)
    low, high = _range("hover_thrust")
    if not low < hover < high:
        raise InputError(
            f"{source}: it hovers at a thrust of {hover:.2f}, and a profile needs over {low:g} and under "
            f"{high:g}; check that it flew, or change its load or propellers"
        )
    fitted = dict(zip(FITTED, (hover, slope, lag_s, delay_s), strict=True))
    return Calibration(
        validate(VehicleProfile, fitted, f"the profile fitted to {source}"),
        duration_s(common_times(samples.thrust.usable(), longest_gap_s=HOVER_GAP_S)[1]),
        None if "attitude_lag_s" in unmeasured else attitude.error_deg,
        None if "thrust_slope" in unmeasured else curve.error_m_s2,
        unmeasured,
    )


def _range(name: str) -> tuple[float, float]:
    """What a profile allows."""
    schema = VehicleProfile.model_json_schema()["properties"][name]
    low, high = (schema.get(end, schema.get(f"exclusive{end.title()}")) for end in ("minimum", "maximum"))
    return float(low), float(high)
