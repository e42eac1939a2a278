"""A calibration, and the profile file that records it."""

import textwrap
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path

from offboard.errors import InputError
from offboard.settings import VehicleProfile

FITTED = {
    "hover_thrust": "PX4's normalised thrust in hover",
    "thrust_slope": "per cent of force for 1 % of thrust command",
    "attitude_lag_s": "how far tilt trails its setpoint, delay included",
    "attitude_delay_s": "the part of that before it starts to move",
}
NEVER_FITTED = {
    "radius_m": "from the centre to the farthest blade tip or foot",
    "leg_height_m": "height of the centre when it stands",
    "mass_kg": "at take-off",
    "thrust_lag_s": "from a thrust command to its force",
    "drag_per_s": "m/s^2 of rotor drag for each m/s",
}
COMMENT_COLUMNS = 100


@dataclass(frozen=True, slots=True)
class Calibration:
    profile: VehicleProfile
    """The keys of FITTED are measured, unless `unmeasured` names them. The others keep their defaults."""
    flight_s: float
    tilt_error_deg: float | None
    """The rms that the fitted response leaves unexplained. None if there is no such fit."""
    thrust_error_m_s2: float | None
    """The same for the thrust curve, m/s²."""
    unmeasured: Mapping[str, str] = field(default_factory=dict)
    """For each key of FITTED that was not measured: why, what stands in, and how to measure it."""


def check_profile_path(path: Path) -> None:
    """Call it before a flight, so that its result has somewhere to go."""
    if path.exists():
        raise InputError(f"{path}: it exists already; choose another --out, or delete it")
    if not path.parent.is_dir():
        raise InputError(f"{path}: there is no folder {path.parent}; create it, or choose another --out")


def write_profile(path: Path, calibration: Calibration) -> None:
    write_new(path, _lines(calibration))


def write_new(path: Path, lines: list[str]) -> None:
    """It never replaces a file."""
    check_profile_path(path)
    try:
        with path.open("x", encoding="utf-8") as file:
            file.write("\n".join(lines) + "\n")
    except OSError as error:
        raise InputError(f"{path}: cannot write it ({error.strerror}); choose another --out") from error


def _lines(calibration: Calibration) -> list[str]:
    profile, meanings = calibration.profile, FITTED | NEVER_FITTED

    def entry(name: str) -> str:
        return f"{name} = {getattr(profile, name)}  # {meanings[name]}"

    heading = f"Fitted to {calibration.flight_s:.0f} s of flight."
    if calibration.tilt_error_deg is not None:
        heading += f" The tilt's rms error is {calibration.tilt_error_deg:.2f} degrees."
    if calibration.thrust_error_m_s2 is not None:
        heading += f" The thrust's rms error is {calibration.thrust_error_m_s2:.2f} m/s^2."
    lines = [*comment(heading), f"version = {profile.version}"]
    lines += [entry(name) for name in FITTED if name not in calibration.unmeasured]
    for name, reason in calibration.unmeasured.items():
        lines += ["", *comment(f"{name} is not measured: {reason}"), entry(name)]
    lines += ["", "# Not measured: these are the x500's. Put in your vehicle's before you fly."]
    return [*lines, *map(entry, NEVER_FITTED)]


def comment(text: str) -> list[str]:
    return textwrap.wrap(text, COMMENT_COLUMNS, initial_indent="# ", subsequent_indent="# ")
