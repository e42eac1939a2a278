"""What each release of PX4 offers, as read in its source. The built-in simulator plays them from here."""

from dataclasses import dataclass
from typing import NamedTuple


class Version(NamedTuple):
    major: int
    minor: int
    patch: int = 0

    @classmethod
    def from_wire(cls, flight_sw_version: int) -> "Version":
        return cls(*flight_sw_version.to_bytes(4, "big")[:3])

    def __str__(self) -> str:
        return ".".join(map(str, self))


UNSTATED = Version(0, 0)
"""What a build from a tree with no git tags reports."""

_ADDED_IN = {
    "COM_FLTT_LOW_ACT": Version(1, 15),
    "COM_WIND_MAX_ACT": Version(1, 15),
    "COM_POS_LOW_ACT": Version(1, 16),
    "COM_DLL_EXCEPT": Version(1, 17),
}
_REMOVED_IN = {"COM_FLTT_LOW_ACT": Version(1, 18), "COM_IMB_PROP_ACT": Version(1, 18)}
"""From the release notes of 1.18."""


@dataclass(frozen=True, slots=True)
class Release:
    version: Version
    stick_override: str
    """The parameter that lets a stick take over from offboard mode."""
    gnss_delay: str
    """The parameter for the delay of the GNSS receiver."""
    current_mode: bool
    """Flight controllers send CURRENT_MODE, which tells the chosen mode from a failsafe's."""
    parameter_errors: bool
    """It says so when it has no such parameter. Otherwise it stays silent."""
    steady_flags: bool
    """ESTIMATOR_STATUS follows what PX4 flies on. Otherwise any passing fault clears its flags."""
    throttle_range: tuple[int, int]
    """Of MANUAL_CONTROL.z."""

    @property
    def name(self) -> str:
        return f"{self.version.major}.{self.version.minor}"

    def lacks(self, parameter: str) -> bool:
        """It knows only of the failsafes' parameters that the checks read."""
        if parameter in _REMOVED_IN and self.version >= _REMOVED_IN[parameter]:
            return True
        return self.version < _ADDED_IN.get(parameter, UNSTATED)

    def throttle_of(self, z: float) -> float:
        """From -1 to 1."""
        low, high = self.throttle_range
        return 2 * (z - low) / (high - low) - 1


# fmt: off
RELEASES = (
    Release(Version(1, 14), "COM_RC_OVERRIDE",  "EKF2_GPS_DELAY",  False, False, False, (-1000, 1000)),
    Release(Version(1, 15), "COM_RC_OVERRIDE",  "EKF2_GPS_DELAY",  False, False, False, (-1000, 1000)),
    Release(Version(1, 16), "COM_RC_OVERRIDE",  "EKF2_GPS_DELAY",  True,  False, True,  (0, 1000)),
    Release(Version(1, 17), "COM_RC_OVERRIDE",  "EKF2_GPS_DELAY",  True,  False, True,  (0, 1000)),
    Release(Version(1, 18), "MAN_OVERRIDE_SPD", "SENS_GPS0_DELAY", True,  True,  True,  (0, 1000)),
)
"""Oldest first. A build between two releases may have traits of both, so other names are tried too."""
# fmt: on


def release_of(version: Version) -> Release | None:
    return next((release for release in RELEASES if release.version[:2] == version[:2]), None)
