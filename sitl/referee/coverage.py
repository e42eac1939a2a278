"""What in a world the guarantee does not cover: things too thin, too low, or out of a lidar's plane."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from constraints.kernel import Array
from mapping.grid import VOXEL_M
from mapping.ground.sites import GROUND_LAYER_M
from offboard.control.sight import Acuity
from offboard.mission.flight_box import flight_box
from offboard.mission.takeoff_column import climb_top_m
from offboard.settings import FlightSettings
from sitl.geometry.shapes import Mesh, Shape
from sitl.geometry.world import DOWN, World
from sitl.referee.truth import POSITION, TIME

_HARMLESS_M = 0.02
_WIDEST_BUMP_M = 2.0
"""Anything wider on both axes is a floor."""
_NARROWEST_BUMP_M = 0.1
_NAMED = 3
_ROUNDING_M = 1e-3


@dataclass(frozen=True, slots=True)
class Uncovered:
    shape: Shape
    why: str


def find_uncovered(
    world: World, settings: FlightSettings, acuity: Acuity, prior_points: Array | None
) -> list[Uncovered]:
    """Inside the flight box. A mesh is judged by its bounds, so its thin parts go unnoticed."""
    sensor, (low, high) = acuity.sensor, flight_box(settings)
    shapes = [
        s
        for s in world.shapes
        if s.kind != "plane" and np.all(s.bounds[0] <= high) and np.all(s.bounds[1, :2] >= low[:2])
    ]
    if sensor.source == "none" or not shapes:
        return []
    heights_m = [climb_top_m(settings, acuity.margin), *(point[2] for point in settings.mission.waypoints)]
    levels_m, thinnest_m = np.add(heights_m, sensor.position[2]), acuity.thinnest_m
    found = []
    for shape in shapes:
        (bottom_m, top_m), extent = shape.bounds[:, 2], np.ptp(shape.bounds, axis=0)
        sizes = np.sort(extent if isinstance(shape, Mesh) else 2 * shape.half_size) + _ROUNDING_M
        if extent[2] < GROUND_LAYER_M and (height_m := _height_m(world, shape)) < GROUND_LAYER_M:
            small = (
                height_m < settings.envelope.lowest_bump_m - _ROUNDING_M
                or sizes[1] < _NARROWEST_BUMP_M
                or sensor.column_m > 0
            )
            if small and height_m > _HARMLESS_M and extent[:2].min() < _WIDEST_BUMP_M:
                found.append(Uncovered(shape, "too low or too small to be seen under a landing"))
        elif sensor.column_m and top_m < levels_m.max() and top_m > settings.mission.start[2] + _HARMLESS_M:
            found.append(Uncovered(shape, "too low for the lidar, since it ends under the scan plane"))
        elif sensor.column_m and levels_m.min() < bottom_m < levels_m.max() + sensor.column_m:
            found.append(Uncovered(shape, "too high for the lidar, since it begins above the scan plane"))
        elif sizes[1] < thinnest_m:
            found.append(
                Uncovered(
                    shape, f"thinner than the {thinnest_m:.2f} m that the sensor is sure to see in time"
                )
            )
    return [item for item in found if prior_points is None or not _is_in_map(item.shape, prior_points)]


def notes(uncovered: list[Uncovered]) -> Iterator[str]:
    for why in dict.fromkeys(item.why for item in uncovered):
        names = [item.shape.name for item in uncovered if item.why == why]
        more = f" and {len(names) - _NAMED} more" * (len(names) > _NAMED)
        yield f"the guarantee does not cover {', '.join(names[:_NAMED])}{more}: {why}"


def breaches(uncovered: list[Uncovered], truth: Array, body_m: float) -> Iterator[tuple[float, str]]:
    """Where the body's centre came within `body_m` of one of them."""
    positions = truth[:, POSITION]
    for item in uncovered:
        low, high = item.shape.bounds
        rows = np.flatnonzero(np.all((positions > low - body_m) & (positions < high + body_m), axis=1))
        if len(rows) and (near := World("", (item.shape,)).distance(positions[rows]) < body_m).any():
            yield float(truth[rows[near.argmax()], TIME]), f"it met {item.shape.name}, which is {item.why}"


def _is_in_map(shape: Shape, points: Array) -> bool:
    """The map's points round it reach from its one end to the other."""
    low, high = shape.bounds
    near = points[np.all((points > low - VOXEL_M) & (points < high + VOXEL_M), axis=1)]
    if len(near) == 0:
        return False
    return bool(np.all(near.min(axis=0) < low + VOXEL_M) and np.all(near.max(axis=0) > high - VOXEL_M))


def _height_m(world: World, shape: Shape) -> float:
    """Of its top, above whatever lies round it."""
    (west, south, _), (east, north, top_m) = shape.bounds + np.array([[-_HARMLESS_M] * 3, [_HARMLESS_M] * 3])
    corners = np.array([[x, y, top_m] for x in (west, east) for y in (south, north)])
    return float(np.median(world.rays.hits(corners, DOWN)[0])) - _HARMLESS_M
