"""Compares a lidar's clouds with its declared view. Silence inside that view is taken for open space."""

import math
from collections.abc import Sequence

import numpy as np

from constraints.kernel import Array
from mapping.frames import PointCloud
from mapping.grid import Mask
from offboard.findings import Finding
from offboard.preflight.returns import GROUND_RANGE_SHARE, TILT_ERROR_DEG, Ground
from offboard.preflight.scan_pattern import LEAST_RETURNS, ScanPattern
from offboard.sensor_settings import WIDEST_BEAM_GAP_DEG, Sensor
from offboard.sensor_views import mount_of

NAME = "sensor view"
_EDGE_DEG = 2.5
"""A real view may end this far from the data sheet's."""
_DESKEWED_OFFSET_M = 0.06
"""Clouds without motion are often given in the frame of the lidar's IMU, which is about this far away."""
_MOST_OUTSIDE_SHARE = 0.005
_SPARSER = 1.3
"""Beams that lie this many times as far apart as declared are not the declared ones."""
_NEAREST_GROUND_M = 0.55
"""Lidars are taken to be blind within 0.4 m."""
_ALL_ROUND_ERROR_DEG = 2.0
"""In place of the tilt's error, for an edge that goes all round: what dips on one side rises on the other."""
_SECTOR_DEG = 5
_LEAST_SECTORS = 6
"""The ground must be due in so many sectors of azimuth before its absence counts."""
_WIDEST_SILENCE_DEG = 75
_HUB_RADIUS_SHARE = 0.22
"""Of the vehicle's radius: how far an x500's hub reaches to the side."""
_HUB_HEIGHT_SHARE = 0.1
"""The same, above and below the centre."""
_LIDAR_KEYS = 'model = "lidar", elevation_deg = [lowest, highest] and beams, from its data sheet'


def check_lidar_view(
    clouds: Sequence[PointCloud], sensor: Sensor, ground: Ground | None, radius_m: float
) -> Finding:
    """For a sensor that scans. `radius_m` is the vehicle's, and `ground` None if its attitude is unknown."""
    pattern = ScanPattern(clouds)
    if pattern.is_empty:
        detail = "too few returns came to compare it with the settings"
        return Finding(NAME, "warn", detail, "check again near a wall")
    view = _View(pattern, sensor, ground, radius_m)
    return (
        view.outside_elevations()
        or view.outside_azimuths()
        or view.sparse_beams()
        or view.missing_ground()
        or view.silent_sector()
        or view.confirmation()
    )


class _View:
    """Each of its checks gives None if it has no objection."""

    def __init__(self, pattern: ScanPattern, sensor: Sensor, ground: Ground | None, radius_m: float) -> None:
        assert sensor.traits is not None
        self._pattern, self._sensor, self._model = pattern, sensor, sensor.traits
        self._ground, self._radius_m = ground, radius_m
        self._low_deg, self._high_deg = (math.degrees(edge) for edge in self._model.elevations_rad)
        self._declared = f"the {self._low_deg:g}° to {self._high_deg:g}° of the settings"
        self._slack_deg = np.full(len(pattern.ranges_m), _EDGE_DEG)
        if sensor.deskewed:
            self._slack_deg += np.degrees(_DESKEWED_OFFSET_M / pattern.ranges_m)
        self._rows_deg = np.array(self._model.beams_deg or np.linspace(self._low_deg, self._high_deg, 60))
        self._sectors_deg: Array = np.arange(-180 + _SECTOR_DEG / 2, 180, _SECTOR_DEG, dtype=np.float64)

    def outside_elevations(self) -> Finding | None:
        elevations_deg = self._pattern.elevations_deg
        below = elevations_deg < self._low_deg - self._slack_deg
        above = elevations_deg > self._high_deg + self._slack_deg
        if self._model.beams_deg:
            below &= not self._skips_beams(self._low_deg - self._pattern.beams_deg)
            above &= not self._skips_beams(self._pattern.beams_deg - self._high_deg)
        if not _are_many(below | above):
            return None
        lowest_deg, highest_deg = self._pattern.span_deg
        detail = f"its returns span {lowest_deg:.0f}° to {highest_deg:.0f}°, well outside {self._declared}"
        fix = f"set sensor.{_LIDAR_KEYS}"
        if not len(self._pattern.beams_deg):
            fix = (
                "if its driver turns the points, as Livox's does by extrinsic_parameter, set that to 0 and "
                f"give the tilt in sensor.rotation_deg. For another lidar, {fix}"
            )
        return Finding(NAME, "fail", detail, fix)

    def outside_azimuths(self) -> Finding | None:
        aside_deg, width_deg = np.abs(self._pattern.azimuths_deg), self._sensor.horizontal_fov_deg
        if not _are_many(aside_deg > width_deg / 2 + self._slack_deg):
            return None
        widest_deg = np.sort(aside_deg)[-LEAST_RETURNS]
        detail = (
            f"its returns lie up to {widest_deg:.0f}° to the side of its x axis, and the settings give it "
            f"{width_deg / 2:g}°"
        )
        fix = "set sensor.horizontal_fov_deg to its whole width, or sensor.axes if x is not the view's middle"
        return Finding(NAME, "fail", detail, fix)

    def sparse_beams(self) -> Finding | None:
        """The median passes over the gaps in which beams have met nothing."""
        beams_deg = self._pattern.beams_deg
        beams_deg = beams_deg[
            (beams_deg > self._low_deg - _EDGE_DEG) & (beams_deg < self._high_deg + _EDGE_DEG)
        ]
        if len(beams_deg) < 3:
            return None
        gap_deg, declared_deg = float(np.median(np.diff(beams_deg))), self._model.resolution_deg
        if gap_deg <= _SPARSER * declared_deg:
            return None
        detail = (
            f"its beams lie {gap_deg:.1f}° apart, and the settings take it to resolve {declared_deg:.1f}°"
        )
        count = round((self._high_deg - self._low_deg) / gap_deg) + 1
        fix = f"set sensor.beams to their number, about {count}, or list each in sensor.elevation_deg"
        return Finding(NAME, "fail", detail, fix if self._model.beams_deg else f"set sensor.{_LIDAR_KEYS}")

    def missing_ground(self) -> Finding | None:
        """At the edge that faces the ground, which is the upper one of a lidar that hangs upside down."""
        error_deg = _ALL_ROUND_ERROR_DEG if self._sensor.horizontal_fov_deg == 360 else TILT_ERROR_DEG
        due_deg = self._rows_deg[self._due(error_deg).sum(axis=1) >= _LEAST_SECTORS]
        if self._ground is None or not len(due_deg):
            return None
        lowest_deg, highest_deg = self._pattern.span_deg
        elevations_deg = self._pattern.elevations_deg
        if self._ground.up[2] >= 0:
            found, edge_deg = f"below {lowest_deg:.0f}°", due_deg[0]
            at_edge = elevations_deg <= edge_deg + self._slack_deg
        else:
            found, edge_deg = f"above {highest_deg:.0f}°", due_deg[-1]
            at_edge = elevations_deg >= edge_deg - self._slack_deg
        if at_edge.sum() >= LEAST_RETURNS:
            return None
        detail = (
            f"no return lies {found}, though by {self._declared} the ground must answer at {edge_deg:.0f}°"
        )
        fix = (
            f"set sensor.{_LIDAR_KEYS}. If they are right, check sensor.rotation_deg and its driver's least "
            "range, on dry and level ground or 1 m above it"
        )
        return Finding(NAME, "fail", detail, fix)

    def silent_sector(self) -> Finding | None:
        sectors = ((self._pattern.answered_deg + 180) // _SECTOR_DEG).astype(int) % len(self._sectors_deg)
        is_silent = np.bincount(sectors, minlength=len(self._sectors_deg)) == 0
        silent_deg = _SECTOR_DEG * np.count_nonzero(is_silent & self._due(TILT_ERROR_DEG).any(axis=0))
        if silent_deg < _WIDEST_SILENCE_DEG:
            return None
        detail = (
            f"nothing returns from {silent_deg}° of its {self._sensor.horizontal_fov_deg:g}°, where the "
            "ground must answer"
        )
        fix = 'set sensor.model = "lidar" and sensor.horizontal_fov_deg to what it sees, or clear its view'
        return Finding(NAME, "fail", detail, fix)

    def confirmation(self) -> Finding:
        lowest_deg, highest_deg = self._pattern.span_deg
        unconfirmed = []
        if lowest_deg > self._low_deg + _EDGE_DEG:
            unconfirmed.append(f"its lower edge at {self._low_deg:g}°")
        if highest_deg < self._high_deg - _EDGE_DEG:
            unconfirmed.append(f"its upper edge at {self._high_deg:g}°")
        span = f"its returns span {lowest_deg:.0f}° to {highest_deg:.0f}°"
        if not unconfirmed:
            return Finding(NAME, "ok", f"{span}, as the settings say")
        detail = f"{span}, so nothing confirms {' or '.join(unconfirmed)}"
        return Finding(NAME, "warn", detail, "check once more indoors or by a high wall, and 1 m up")

    def _due(self, error_deg: float) -> Mask:
        """For each elevation and sector, whether the ground must answer there."""
        sensor, rays = self._sensor, _rays(self._rows_deg, self._sectors_deg)
        if self._ground is None:
            return np.zeros(rays.shape[:2], bool)
        in_view = np.abs(self._sectors_deg) < (sensor.horizontal_fov_deg - _SECTOR_DEG) / 2
        meet_ground = _meet_ground(rays, sensor, self._ground, error_deg)
        return np.asarray(in_view & meet_ground & ~_meet_hub(rays, sensor, self._radius_m))

    def _skips_beams(self, beyond_deg: Array) -> bool:
        """Whether the next beam beyond an edge is so far out that the settings could not include it."""
        beyond_deg = beyond_deg[beyond_deg > _EDGE_DEG / 2]
        return bool(len(beyond_deg) and beyond_deg.min() > WIDEST_BEAM_GAP_DEG)


def _are_many(returns: Mask) -> bool:
    return bool(returns.sum() >= max(LEAST_RETURNS, _MOST_OUTSIDE_SHARE * len(returns)))


def _rays(elevations_deg: Array, azimuths_deg: Array) -> Array:
    up, around = np.radians(elevations_deg)[:, None], np.radians(azimuths_deg)
    level = np.cos(up)
    return np.stack(np.broadcast_arrays(level * np.cos(around), level * np.sin(around), np.sin(up)), -1)


def _meet_ground(rays: Array, sensor: Sensor, ground: Ground, error_deg: float) -> Mask:
    """Neither too near nor too far to answer, if the ground is tilted by up to `error_deg`."""
    dip_rad, error_rad = np.arcsin(np.clip(-(rays @ ground.up), -1, 1)), math.radians(error_deg)
    is_near_enough = np.sin(dip_rad - error_rad) > ground.drop_m / (GROUND_RANGE_SHARE * sensor.range_m)
    is_far_enough = np.sin(np.minimum(dip_rad + error_rad, math.pi / 2)) < ground.drop_m / _NEAREST_GROUND_M
    return np.asarray(is_near_enough & is_far_enough)


def _meet_hub(rays: Array, sensor: Sensor, radius_m: float) -> Mask:
    """It may block them from within the blind range."""
    steps_m = np.linspace(0.1, 1, 19)[:, None, None, None] * radius_m
    x, y, z = np.moveaxis(sensor.position + steps_m * (rays @ mount_of(sensor).body_from_sensor.T), -1, 0)
    inside = (np.hypot(x, y) < _HUB_RADIUS_SHARE * radius_m) & (np.abs(z) < _HUB_HEIGHT_SHARE * radius_m)
    return np.asarray(inside.any(axis=0))
