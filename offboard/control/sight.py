"""What the sensor sees in time: how steeply, how thin an obstacle, and so at what speed."""

import math
from dataclasses import dataclass

import numpy as np

from constraints.stopping import distance_to_stop_m, speed_to_stop_m_s
from mapping.frames import DepthImage, Frame
from mapping.grid import SHORTEST_REACH_M
from mapping.margin import Margin
from offboard.sensor_settings import Sensor
from offboard.sensor_views import leading, sight_of
from offboard.settings import FlightSettings
from offboard.shield.authority import cruise_acceleration, stopping_of

SLOWEST_M_S = 0.1
"""A thinnest obstacle that would need less than this is refused."""
_PLANNING_S = 0.1
_IDEAL_FRAME_PERIOD_S = 0.1
_LEAST_NEIGHBOURS = 10
_LEAST_SURE_M = 5.0
"""A landing site is looked at from as far as this."""
_SPARE_SIGHT = 1.1
"""The map reaches this many times as far as stopping needs, because its far edge is ragged."""


def ray_spacing_deg(frame: Frame, sensor: Sensor) -> float | None:
    """The widest angle between neighbouring rays. A scan that does not repeat has none."""
    if isinstance(frame, DepthImage):
        return math.degrees(1 / min(frame.pinhole.fx, frame.pinhole.fy))
    if sensor.traits is not None:
        return None
    points = frame.points_m[np.isfinite(frame.points_m).all(axis=1) & frame.points_m.any(axis=1)]
    if len(points) < _LEAST_NEIGHBOURS:
        return None
    rays = points / np.linalg.norm(points, axis=1, keepdims=True)
    return math.degrees(float(np.median(np.linalg.norm(np.diff(rays, axis=0), axis=1))))


@dataclass(frozen=True, slots=True)
class Acuity:
    """docs/sensors.md gives the formulas."""

    settings: FlightSettings
    margin: Margin
    ray_spacing_deg: float | None = None
    frame_period_s: float | None = None
    of: Sensor | None = None
    """By default the sensor that shows the way."""

    @property
    def sensor(self) -> Sensor:
        return self.of or leading(self.settings.sensors)

    @property
    def resolution_rad(self) -> float:
        """What fills this angle is sure to be mapped. 0 if it is unknown."""
        model = self.sensor.traits
        return math.radians(max(self.ray_spacing_deg or 0.0, model.resolution_deg if model else 0.0))

    @property
    def sure_m(self) -> float:
        """From how far it resolves the thinnest obstacle. Between fixed beams, only that far is free."""
        thinnest_m, model = self.settings.envelope.thinnest_obstacle_m, self.sensor.traits
        if thinnest_m and self.resolution_rad:
            return thinnest_m / self.resolution_rad
        if model is not None and model.beams_deg:
            return min(
                max(self.sight_needed_m(self.settings.limits.speed), _LEAST_SURE_M), self.sensor.range_m
            )
        return math.inf

    @property
    def speed_m_s(self) -> float:
        """The speed limit, lowered for the thinnest obstacle."""
        sight_m = self.sure_m if self.settings.envelope.thinnest_obstacle_m else math.inf
        return min(self.settings.limits.speed, self.fastest_m_s(sight_m))

    def fastest_m_s(self, sight_m: float) -> float:
        """From this speed it stops for what the sensor first shows at that distance."""
        room_m = max(sight_m - self._standoff_m, 0.0)
        return speed_to_stop_m_s(room_m, cruise_acceleration(self.settings), self._reaction_s)

    def sight_needed_m(self, speed_m_s: float) -> float:
        braking_m_s2 = cruise_acceleration(self.settings)
        return self._standoff_m + distance_to_stop_m(speed_m_s, braking_m_s2, self._reaction_s)

    @property
    def mapped_m(self) -> float:
        """How much of the sensor's range goes into the map. More than stopping needs would cost time."""
        needed_m = _SPARE_SIGHT * self.sight_needed_m(self.speed_m_s)
        return min(self.sensor.range_m, max(needed_m, SHORTEST_REACH_M))

    @property
    def thinnest_m(self) -> float:
        """What the guarantee covers."""
        if (model := self.sensor.traits) is not None and model.beams_deg:
            return self.sure_m * self.resolution_rad
        return min(self.sight_needed_m(self.speed_m_s), self.sensor.range_m) * self.resolution_rad

    @property
    def _standoff_m(self) -> float:
        return self.margin.route_m - sight_of([self.sensor]).ahead_m

    @property
    def _reaction_s(self) -> float:
        settings, model = self.settings, self.sensor.traits
        period_s = self.frame_period_s or (_IDEAL_FRAME_PERIOD_S if model is None else model.frame_period_s)
        return (
            period_s
            + _PLANNING_S
            + stopping_of(settings).trailing_s
            + settings.envelope.latency_s
            + (model.latency_s if model else 0)
        )
