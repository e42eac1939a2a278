"""What a flight assumes of space that it has not seen, and what the user is told of that before arming."""

import itertools

import numpy as np

from constraints.kernel import Array
from offboard.errors import InputError
from offboard.settings import FlightSettings

_FARTHEST_PRIOR_M = 25.0
"""As far as the default flight box reaches beside a mission."""
_FARTHEST_PRIOR_WITH_ORDERS_M = 200.0
"""Orders may lead anywhere, so only the start is known."""
_STRAY_POINTS = 10
"""Scanners and converters leave a few points at zero, which do not show where a map lies."""
_JUDGED_POINTS = 200_000


def prior_is_complete(settings: FlightSettings) -> bool:
    """A sensor overrules a prior map's silence, unless the user has declared unseen space free."""
    has_no_say = not settings.has_sensor or settings.map.unseen == "free"
    return settings.map.prior is not None and has_no_say


def unseen_is_blocked(settings: FlightSettings) -> bool:
    return settings.map.unseen == "blocked" and not prior_is_complete(settings)


def note_on_unseen_space(settings: FlightSettings) -> str | None:
    """None if it only flies where it has seen."""
    if prior_is_complete(settings):
        cause = "there is no sensor" if not settings.has_sensor else 'map.unseen is "free"'
        return f"{cause}, so the prior map is taken as complete: all space that it leaves out counts as free"
    if settings.map.unseen == "blocked":
        return None
    if not settings.has_sensor:
        return "there is no sensor and no map, so all space counts as free"
    return 'map.unseen is "free", so it flies through space that the sensor has not seen'


def refuse_distant_prior(settings: FlightSettings, points: Array) -> None:
    """A map in another frame or unit would show nothing of this place."""
    mission = settings.mission
    route = np.array([mission.start, *(mission.waypoints or [mission.start])])
    points = points[:: len(points) // _JUDGED_POINTS + 1]
    distances_m = np.full(len(points), np.inf)
    for start, end in itertools.pairwise(route):
        leg = end - start
        shares = np.clip((points - start) @ leg / max(float(leg @ leg), 1e-9), 0.0, 1.0)
        distances_m = np.minimum(distances_m, np.linalg.norm(points - start - shares[:, None] * leg, axis=1))
    nearest = np.argsort(distances_m)[min(_STRAY_POINTS, len(points) // 2)]
    if distances_m[nearest] > (
        _FARTHEST_PRIOR_WITH_ORDERS_M if settings.commands.wait else _FARTHEST_PRIOR_M
    ):
        distance_m, (x, y, z) = distances_m[nearest], points[nearest]
        distance = f"{distance_m:,.0f} m" if distance_m < 10_000 else f"{distance_m / 1000:,.0f} km"
        raise InputError(
            f"the prior map lies {distance} from the mission, at about ({x:.0f}, {y:.0f}, {z:.0f}); shift "
            "it into the mission's frame, in metres east, north and up, or correct start"
        )
