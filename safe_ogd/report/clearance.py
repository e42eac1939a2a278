"""How near the vehicle came to anything: along the track, and at the moment that the report marks."""

from dataclasses import dataclass

import numpy as np

from constraints.kernel import Array
from offboard.log.summary import nearest_of
from safe_ogd.report.flight_folder import FlightFolder
from safe_ogd.report.page import ALARM, INK
from safe_ogd.report.track import sample

_GROUND_M = 0.35
"""Points of the map that lie this near to the start's height are taken for ground."""


@dataclass(frozen=True, slots=True)
class Approach:
    """The first contact, or else the nearest approach."""

    is_contact: bool
    obstacle: str
    gap_m: float
    time_s: float
    position: Array
    """Of the body's centre."""

    @property
    def name(self) -> str:
        return "contact" if self.is_contact else "nearest approach"

    @property
    def words(self) -> str:
        what = "contact with" if self.is_contact else f"{self.gap_m:.2f} m from"
        return f"{what} {self.obstacle} at {self.time_s:.2f} s"

    @property
    def colour(self) -> str:
        return ALARM if self.is_contact else INK


@dataclass(frozen=True, slots=True)
class Clearance:
    gap_m: Array
    """At each row of the track: the referee's, or else from the map. NaN where nothing is in reach."""
    approach: Approach | None


def clearance_of(flight: FlightFolder) -> Clearance:
    if flight.referee is not None:
        from sitl.referee.judge import MAX_CLEARANCE_M

        gap_m = flight.referee.clearance_m
        return Clearance(np.where(gap_m < MAX_CLEARANCE_M, gap_m, np.nan), _judged(flight))
    mapped, summary = _from_map(flight), flight.summary
    if summary is not None and (summary.collided or summary.min_clearance_m is not None):
        return Clearance(mapped.gap_m, _judged(flight))
    return mapped


def _judged(flight: FlightFolder) -> Approach | None:
    """As the summary has it. The referee fills in what an older one does not name."""
    summary, referee = flight.summary, flight.referee
    if summary is None:
        return None
    nearest = nearest_of(summary)
    if nearest is None and referee and referee.nearest_obstacle and referee.nearest_time_s is not None:
        nearest = referee.nearest_obstacle, referee.nearest_time_s
    if nearest is None:
        return None
    name, time_s = nearest
    if flight.truth is not None:
        time_s += flight.truth.delay_s
    shapes = () if flight.world is None else flight.world.shapes
    if "ground" not in name.lower() and any(shape.is_ground and shape.name == name for shape in shapes):
        name += " (the ground)"
    return Approach(
        is_contact=bool(summary.collided),
        obstacle=name,
        gap_m=summary.min_clearance_m or 0.0,
        time_s=time_s,
        position=sample(*flight.track, np.array([time_s]))[0],
    )


def _from_map(flight: FlightFolder) -> Clearance:
    from scipy.spatial import KDTree

    (time_s, track), log = flight.track, flight.log
    obstacles = log.map_points[np.abs(log.map_points[:, 2] - log.settings.mission.start[2]) > _GROUND_M]
    if len(obstacles) == 0:
        return Clearance(np.full(len(track), np.nan), None)
    distance_m, nearest = KDTree(obstacles).query(track)
    gap_m, row = distance_m - log.settings.vehicle.radius_m, distance_m.argmin()
    x, y, z = obstacles[nearest[row]]
    approach = Approach(
        is_contact=False,
        obstacle=f"the map's point ({x:.1f}, {y:.1f}, {z:.1f})",
        gap_m=float(gap_m[row]),
        time_s=float(time_s[row]),
        position=track[row],
    )
    return Clearance(gap_m, approach)
