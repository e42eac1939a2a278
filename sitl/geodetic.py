"""Where on Earth a simulated world lies. Offsets follow PX4's projection: equidistant, on a sphere."""

import math
from dataclasses import dataclass
from pathlib import Path

from offboard.mission.qgc_plan import read_qgc_plan
from offboard.table import Vector
from worlds.scenario import Scenario

EARTH_RADIUS_M = 6_371_000.0


@dataclass(frozen=True, slots=True)
class Place:
    latitude_deg: float
    longitude_deg: float
    altitude_amsl_m: float

    def moved(self, east_m: float, north_m: float, up_m: float) -> "Place":
        arc, bearing = math.hypot(east_m, north_m) / EARTH_RADIUS_M, math.atan2(east_m, north_m)
        sin, cos = math.sin(math.radians(self.latitude_deg)), math.cos(math.radians(self.latitude_deg))
        new_sin = sin * math.cos(arc) + cos * math.sin(arc) * math.cos(bearing)
        turn = math.atan2(math.sin(bearing) * math.sin(arc) * cos, math.cos(arc) - sin * new_sin)
        longitude_deg = math.remainder(self.longitude_deg + math.degrees(turn), 360)
        return Place(math.degrees(math.asin(new_sin)), longitude_deg, self.altitude_amsl_m + up_m)

    def offset_to(self, other: "Place") -> Vector:
        """East, north and up, m."""
        here, there = math.radians(self.latitude_deg), math.radians(other.latitude_deg)
        turn = math.radians(other.longitude_deg - self.longitude_deg)
        east = math.cos(there) * math.sin(turn)
        north = math.cos(here) * math.sin(there) - math.sin(here) * math.cos(there) * math.cos(turn)
        along = math.sin(here) * math.sin(there) + math.cos(here) * math.cos(there) * math.cos(turn)
        sine = max(math.hypot(east, north), 1e-15)
        scale_m = EARTH_RADIUS_M * math.atan2(sine, along) / sine
        return scale_m * east, scale_m * north, other.altitude_amsl_m - self.altitude_amsl_m


PX4_DEFAULT_WORLD = Place(47.397971057728974, 8.546163739800146, 0.0)


def world_origin(scenario: Scenario) -> Place:
    """With a plan, the vehicle's start is the plan's home."""
    if scenario.plan is None:
        return PX4_DEFAULT_WORLD
    x, y, z = scenario.start
    home = read_qgc_plan(Path(scenario.plan)).home
    return Place(home.latitude_deg, home.longitude_deg, home.altitude_amsl_m).moved(-x, -y, -z)
