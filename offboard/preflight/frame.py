"""Ties the mission's frame to PX4's, and refuses a prior map whose place is in doubt."""

import math
from dataclasses import dataclass

import numpy as np

from constraints.kernel import Array
from offboard.findings import Finding
from offboard.mission.keys import FlightKeys
from offboard.px4.telemetry import Whereabouts
from offboard.table import Vector

NAME = "mission frame"
_LEAST_DOUBT_M = 0.25
_DOUBT_PER_ACCURACY = 2.0
_UNDERFOOT_M = 0.3
_MOST_HEIGHT_ERROR_M = 0.75
"""PX4 may count heights from the body or from the floor, and a barometer wanders."""


@dataclass(frozen=True, slots=True)
class Placement:
    finding: Finding
    start: Vector
    px4_origin: Vector | None = None
    """Both are in the mission frame, as in `Mission`."""


def place(keys: FlightKeys, where: Whereabouts, prior_points: Array | None) -> Placement:
    if prior_points is not None and not where.landed:
        detail = "the vehicle is in the air, so the prior map cannot be placed by where it stands"
        return Placement(Finding(NAME, "fail", detail, "land, and start again on the ground"), keys.start)
    return (_in_px4s_frame if keys.frame == "px4" else _at_the_start)(keys, where, prior_points)


def _at_the_start(keys: FlightKeys, where: Whereabouts, prior_points: Array | None) -> Placement:
    """PX4's origin is where its estimator started, or else that of a motion-capture system."""
    if not where.landed:
        detail = "the vehicle is in the air, so PX4's local origin is taken for the start"
        fix = 'start on the ground, or set frame = "px4"'
        origin = np.add(keys.start, (0, 0, keys.vehicle.leg_height_m))
        return Placement(
            Finding(NAME, "warn", detail, fix), keys.start, _vector(origin) if keys.plan else None
        )
    origin = np.add(keys.start, (0, 0, keys.vehicle.leg_height_m)) - where.position
    if keys.plan is not None and prior_points is None:
        detail = "the plan stays at its latitudes and longitudes, wherever the vehicle takes off"
        return Placement(Finding(NAME, "ok", detail), keys.start, _vector(origin))
    away_m = math.hypot(*where.position[:2])
    doubt_m = max(_LEAST_DOUBT_M, _DOUBT_PER_ACCURACY * where.accuracy_m)
    detail = "positions count from where the vehicle stands"
    if min(away_m, math.dist(where.position[:2], keys.start[:2])) <= doubt_m:
        anchor = None if prior_points is None else _vector(origin)
        return Placement(Finding(NAME, "ok", detail), keys.start, anchor)
    if prior_points is None:
        detail += f", which is {away_m:.1f} m from PX4's origin"
        fix = 'to count from that origin, set frame = "px4"'
        return Placement(Finding(NAME, "warn", detail, fix), keys.start)
    detail = f"the vehicle stands {away_m:.1f} m from PX4's origin, so the prior map's place is in doubt"
    fix = 'set frame = "px4" if the map is in PX4\'s frame, or put the vehicle at the start and restart PX4'
    if any(keys.start):
        fix += f" (if PX4 started at the start, also set px4_origin = {list(keys.start)})"
    return Placement(Finding(NAME, "fail", detail, fix), keys.start)


def _in_px4s_frame(keys: FlightKeys, where: Whereabouts, prior_points: Array | None) -> Placement:
    origin = np.array(keys.px4_origin or (0.0, 0.0, 0.0))
    feet = origin + where.position - (0, 0, keys.vehicle.leg_height_m)
    detail = "PX4's local frame, in which the vehicle's feet are at ({:.1f}, {:.1f}, {:.1f})".format(*feet)
    if not where.landed:
        # The fix that places a plan is then that of the origin.
        below = origin if keys.plan else np.append(feet[:2], min(feet[2], origin[2]))
        return Placement(Finding(NAME, "ok", detail), _vector(below), _vector(origin))
    if prior_points is not None:
        ground_m = _ground_m(prior_points, feet, keys.start[2])
        if abs(ground_m - feet[2]) > _MOST_HEIGHT_ERROR_M:
            detail += f", but the ground there is at z = {ground_m:.1f}, so the prior map's place is in doubt"
            return Placement(Finding(NAME, "fail", detail, "mend px4_origin, or restart PX4"), keys.start)
        detail += f". Heights count from the map's ground there, at z = {ground_m:.2f}"
        origin[2] += ground_m - feet[2]
        feet[2] = ground_m
    return Placement(Finding(NAME, "ok", detail), _vector(feet), _vector(origin))


def _ground_m(points: Array, feet: Array, unmapped_m: float) -> float:
    """The mapped surface under the feet that is nearest to them. A map may leave level ground out."""
    under = np.linalg.norm(points[:, :2] - feet[:2], axis=1) < _UNDERFOOT_M
    heights_m = points[under & (points[:, 2] < feet[2] + _MOST_HEIGHT_ERROR_M), 2]
    return float(heights_m[np.abs(heights_m - feet[2]).argmin()]) if len(heights_m) else unmapped_m


def _vector(values: Array) -> Vector:
    x, y, z = values.tolist()
    return x, y, z
