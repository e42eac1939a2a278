"""Turns a scenario into what the pilot may know: never the world, the weather or the faults."""

import itertools
import math
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from matplotlib.path import Path as Polygon

from constraints.kernel import Array
from mapping.grid import VOXEL_M
from offboard.controllers.catalogue import controller_type
from offboard.envelope import check_envelope
from offboard.errors import InputError
from offboard.mission_plan import read_plan
from offboard.planning import flight_box
from offboard.prior_map import read_prior_points
from offboard.settings import FlightSettings, Limits, Mission, Vector
from offboard.telemetry import Fix
from sitl.scenario import Scenario
from sitl.sdf import load_world

_CAUTIOUS_LIMITS = {"speed": 1.5, "climb_speed": 1.0, "acceleration": 1.5, "tilt_deg": 35.0}
_CAUTIOUS_BOX_M = (5.0, 1.5)
_FARTHEST_M = 1e5
_MESH_SUFFIXES = (".ply", ".pcd", ".stl", ".obj", ".dae", ".glb", ".gltf", ".off")


@dataclass(frozen=True, slots=True)
class Briefing:
    settings: FlightSettings
    prior_points: Array | None
    notes: tuple[str, ...]
    """What the user should know before the flight."""


def brief(scenario: Scenario, fix: Fix | None = None, cautious: bool = False) -> Briefing:
    """`fix` is where the start lies on Earth; by default, at a plan's own home. Raises InputError."""
    mission, notes = _mission(scenario, fix)
    settings = FlightSettings(
        mission=mission, vehicle=scenario.vehicle, envelope=scenario.envelope, limits=scenario.limits,
        sensor=scenario.sensor, map=scenario.map, control=scenario.control,
    )  # fmt: skip
    first = mission.waypoints[0]
    if (
        scenario.plan
        and math.dist(first[:2], mission.start[:2]) < 3
        and "takeoff_height_m" not in scenario.map.model_fields_set
    ):
        height_m = max(first[2] - mission.start[2], 0.8)
        settings = settings.model_copy(
            update={"map": scenario.map.model_copy(update={"takeoff_height_m": height_m})}
        )
        notes += (f"the plan's take-off climbs {height_m:.0f} m straight up, where the sensor cannot see",)
    if cautious:
        settings = _cautious(settings)
    if scenario.timeout_s is None:
        length_m = sum(math.dist(a, b) for a, b in itertools.pairwise((mission.start, *mission.waypoints)))
        timeout_s = max(120.0, 3 * length_m / settings.limits.speed)
        settings = settings.model_copy(
            update={"mission": mission.model_copy(update={"timeout_s": timeout_s})}
        )
    _check(settings)
    return Briefing(settings, _prior_points(settings), notes)


def _mission(scenario: Scenario, fix: Fix | None) -> tuple[Mission, tuple[str, ...]]:
    start = scenario.start
    notes: tuple[str, ...] = ()
    common = {"start": start, "hold_s": scenario.hold_s, "timeout_s": scenario.timeout_s or 120.0}
    if scenario.plan is None:
        return Mission.model_validate({"waypoints": scenario.waypoints or (scenario.goal,), **common}), notes
    plan = read_plan(Path(scenario.plan))
    local = plan.to_local(
        *(plan.home if fix is None else (fix.latitude_deg, fix.longitude_deg, fix.altitude_amsl_m))
    )
    if local.skipped:
        notes = (f"skipped from the plan: {', '.join(local.skipped)}",)
    shifted = {
        "waypoints": np.add(local.waypoints, start).tolist(),
        "fence": [np.add(corner, start[:2]).tolist() for corner in local.fence],
        "keep_out": [np.add(polygon, start[:2]).tolist() for polygon in local.keep_out],
    }
    return Mission.model_validate(shifted | common), notes


def cautious_limits(limits: Limits) -> Limits:
    """For a connected vehicle, limits that the user has not set start low."""
    return limits.model_copy(
        update={k: v for k, v in _CAUTIOUS_LIMITS.items() if k not in limits.model_fields_set}
    )


def _cautious(settings: FlightSettings) -> FlightSettings:
    low, high = flight_box(settings, *_CAUTIOUS_BOX_M)
    box = {"box_min": tuple(low.tolist()), "box_max": tuple(high.tolist())}
    return settings.model_copy(update={"limits": cautious_limits(settings.limits).model_copy(update=box)})


def _check(settings: FlightSettings) -> None:
    mission = settings.mission
    controller_type(settings.control.controller)
    check_envelope(settings.vehicle, settings.envelope, settings.limits)
    if settings.sensor.source == "none" and settings.map.unseen == "blocked" and settings.map.prior is None:
        raise InputError(
            'with no sensor nothing is known to be free; set [sensor] source = "stream" or "realsense", give '
            '[map] prior = "a map file", or state that the space is empty with [map] unseen = "free"'
        )
    low, high = flight_box(settings)
    if np.any(low >= high):
        raise InputError(
            f"the flight box from {low.tolist()} to {high.tolist()} is empty; mend limits.box_min or box_max"
        )
    lifted: Vector = (
        *mission.start[:2],
        float(np.clip(mission.start[2] + settings.map.takeoff_height_m, low[2], high[2])),
    )
    for name, point in (
        ("the start", lifted),
        *(("the goal or waypoint", point) for point in mission.waypoints),
    ):
        place = f"{name} ({point[0]:g}, {point[1]:g}, {point[2]:g})"
        if max(map(abs, point)) > _FARTHEST_M:
            raise InputError(f"{place} is over {_FARTHEST_M / 1000:g} km away; give metres from the origin")
        if np.any(point < low) or np.any(point > high):
            raise InputError(
                f"{place} is outside the flight box; move it, or widen limits.box_min and box_max"
            )
        outside = mission.fence and not Polygon(mission.fence).contains_point(point[:2])
        if outside or any(Polygon(polygon).contains_point(point[:2]) for polygon in mission.keep_out):
            raise InputError(f"{place} is on the wrong side of the plan's geofence; move it, or the fence")


def _prior_points(settings: FlightSettings) -> Array | None:
    prior = settings.map.prior
    if prior is None:
        return None
    if prior.lower().endswith(_MESH_SUFFIXES):
        return read_prior_points(Path(prior), VOXEL_M / 2)
    return load_world(prior).surface_points(VOXEL_M / 2)
