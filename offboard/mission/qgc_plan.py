"""QGroundControl plans and text missions: the waypoints and the geofence, turned into the mission frame."""

import difflib
import json
import math
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

from offboard.errors import InputError
from offboard.input_files import lower_keys, read_text
from offboard.mission import text_mission
from offboard.mission.plan_items import Place, Route, Waypoint, place_of, plain_number
from offboard.table import Vector

MAX_START_DISTANCE_M = 200.0
EARTH_RADIUS_M = 6_371_000.0
"""PX4 projects its local frame from this sphere."""
CIRCLE_CORNERS = 32

Polygon = tuple[tuple[float, float], ...]


class Home(NamedTuple):
    latitude_deg: float
    longitude_deg: float
    altitude_amsl_m: float
    """NaN if the plan gives none."""


@dataclass(frozen=True)
class Zone:
    """A polygon, or a circle round a single place."""

    places: tuple[Place, ...]
    radius_m: float | None
    inclusion: bool

    def corners(self, origin: Place) -> Polygon:
        if self.radius_m is None:
            return tuple(east_north(origin, place) for place in self.places)
        # The polygon errs on the safe side: inside a fence's circle, and round a keep-out's.
        step = math.tau / CIRCLE_CORNERS
        radius_m = self.radius_m if self.inclusion else self.radius_m / math.cos(step / 2)
        x, y = east_north(origin, self.places[0])
        angles = [corner * step for corner in range(CIRCLE_CORNERS)]
        return tuple((x + radius_m * math.cos(angle), y + radius_m * math.sin(angle)) for angle in angles)


@dataclass(frozen=True)
class LocalPlan:
    """ENU metres from where the vehicle stands."""

    waypoints: tuple[Vector, ...]
    fence: Polygon
    keep_out: tuple[Polygon, ...]
    above_sea: tuple[bool, ...]
    """For each waypoint, whether its altitude was given above the sea."""


@dataclass(frozen=True)
class QgcPlan:
    source: Path
    home: Home
    """Where the plan expects the vehicle to stand."""
    route: Route
    zones: tuple[Zone, ...]
    left_out: tuple[str, ...]
    """What the plan asks for that will not be done."""

    def to_local(self, latitude_deg: float, longitude_deg: float, altitude_amsl_m: float) -> LocalPlan:
        """The plan as seen by a vehicle that stands there."""
        waypoints = self.route.waypoints
        if not all(map(math.isfinite, (latitude_deg, longitude_deg))):
            raise InputError(f"{self.source}: the vehicle has no global position; wait for a GPS fix")
        if not math.isfinite(altitude_amsl_m) and any(waypoint.above_sea for waypoint in waypoints):
            raise InputError(
                f"{self.source}: it has altitudes above sea level, and that of its home is unknown; give the "
                "planned home an altitude, or use altitudes relative to launch"
            )
        origin = (latitude_deg, longitude_deg)
        first = next((waypoint.place for waypoint in waypoints if waypoint.place), origin)
        if (distance_m := math.hypot(*east_north(origin, first))) > MAX_START_DISTANCE_M:
            raise InputError(
                f"{self.source}: its first point is {distance_m:,.0f} m from the vehicle, over the limit of "
                f"{MAX_START_DISTANCE_M:.0f} m; check that it is the plan for this place"
            )
        points: list[Vector] = []
        above_sea = []
        for waypoint in waypoints:
            height_m = waypoint.altitude_m - (altitude_amsl_m if waypoint.above_sea else 0.0)
            point = (*east_north(origin, waypoint.place or origin), height_m)
            if not points or math.dist(point, points[-1]) > 0.01:
                points.append(point)
                above_sea.append(waypoint.above_sea)
        fence = next((zone.corners(origin) for zone in self.zones if zone.inclusion), ())
        keep_out = tuple(zone.corners(origin) for zone in self.zones if not zone.inclusion)
        return LocalPlan(tuple(points), fence, keep_out, tuple(above_sea))


def east_north(origin: Place, place: Place) -> tuple[float, float]:
    """Metres by the azimuthal equidistant projection, which PX4's local frame uses too."""
    start, end, turn = map(math.radians, (origin[0], place[0], place[1] - origin[1]))
    east = math.cos(end) * math.sin(turn)
    north = math.cos(start) * math.sin(end) - math.sin(start) * math.cos(end) * math.cos(turn)
    up = math.sin(start) * math.sin(end) + math.cos(start) * math.cos(end) * math.cos(turn)
    distance_m, bearing = EARTH_RADIUS_M * math.atan2(math.hypot(east, north), up), math.atan2(east, north)
    return distance_m * math.sin(bearing), distance_m * math.cos(bearing)


def read_qgc_plan(path: Path | str) -> QgcPlan:
    path = Path(path)
    text = read_text(path)
    try:
        if text.lstrip().upper().startswith(text_mission.MARK):
            return _parse(path, text_mission.as_plan(text))
        return _parse(path, lower_keys(json.loads(text), str(path)))
    except InputError:
        raise
    except (json.JSONDecodeError, RecursionError) as error:
        raise InputError(
            f"{path}: is not valid JSON ({error}); give a QGroundControl .plan, or a text mission"
        ) from None
    except ValueError as error:
        raise InputError(f"{path}: {error}") from None
    except (KeyError, IndexError, TypeError, AttributeError) as error:
        cause = f"{error} is missing" if isinstance(error, KeyError) else "a part has the wrong form"
        raise InputError(f"{path}: {cause}; save the plan again in QGroundControl") from None


def _parse(path: Path, document: Any) -> QgcPlan:
    if not isinstance(document, dict) or str(document.get("filetype")).lower() != "plan":
        raise ValueError('its fileType is not "Plan"; save it as a .plan in QGroundControl')
    if document.get("version", 1) != 1:
        raise ValueError(f"is a plan of version {document['version']!r}, and only the number 1 is known")
    if not document.get("mission"):
        raise ValueError("has no mission; add waypoints in QGroundControl")
    route = Route(document["mission"]["items"])
    slips = [key for key in document if "fence" in key] or difflib.get_close_matches("geofence", document)
    if slips and "geofence" not in document:
        raise ValueError(f"the unknown key {slips[0]!r} would leave it with no fence; write geoFence")
    zones = tuple(_zones(document.get("geofence") or {}))
    if sum(zone.inclusion for zone in zones) > 1:
        raise ValueError("has more than one inclusion fence; keep one, and make the others exclusions")
    home = _home(document["mission"].get("plannedhomeposition") or [], route.waypoints)
    return QgcPlan(path, home, route, zones, (*route.left_out, *_other_wishes(document)))


def _other_wishes(document: dict[str, Any]) -> Iterator[str]:
    if (speed := document["mission"].get("hoverspeed")) is not None:
        yield f"its speed (hoverSpeed = {speed!s:.20}), for which limits.speed stands in"
    if (document.get("rallypoints") or {}).get("points"):
        yield "its rally points"
    if (document.get("geofence") or {}).get("breachreturn"):
        yield "its fence's breach return point"


def _home(values: list[Any], waypoints: list[Waypoint]) -> Home:
    """A plan that names no home begins under its first point."""
    if not any(values[:2]):
        if (first := next((waypoint.place for waypoint in waypoints if waypoint.place), None)) is None:
            raise ValueError("names no place at all; add a waypoint")
        return Home(*first, math.nan)
    unknown = len(values) < 3 or values[2] is None
    altitude_m = math.nan if unknown else plain_number(values[2], "the planned home's altitude")
    return Home(*place_of(values, "the planned home"), altitude_m)


def _zones(fence: dict[str, Any]) -> Iterator[Zone]:
    if unknown := set(fence) - {"version", "polygon", "polygons", "circles", "breachreturn", "parameters"}:
        raise ValueError(f"the geofence has the unknown key {min(unknown)!r}; use polygons and circles")
    first_version = [{"polygon": fence["polygon"], "inclusion": True}] if fence.get("polygon") else []
    for entry in first_version + fence.get("polygons", []):
        if len(entry["polygon"]) < 3:
            raise ValueError("a fence polygon has fewer than three corners; draw it again")
        places = tuple(place_of(corner, "a fence corner") for corner in entry["polygon"])
        yield Zone(places, None, _inclusion(entry))
    for entry in fence.get("circles", []):
        if (radius_m := plain_number(entry["circle"]["radius"], "a fence's radius")) <= 0:
            raise ValueError(f"a fence's radius is {radius_m:g} m; make it larger than zero")
        yield Zone((place_of(entry["circle"]["center"], "a fence's centre"),), radius_m, _inclusion(entry))


def _inclusion(entry: dict[str, Any]) -> bool:
    if entry["inclusion"] not in (True, False):
        raise ValueError(f"a fence's inclusion is {entry['inclusion']!r}; write true or false")
    return bool(entry["inclusion"])
