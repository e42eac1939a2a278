"""Turns a scenario's keys into the settings that the pilot is told, and refuses those that make no sense."""

import itertools
import math
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from offboard.commands.orders import FARTHEST_M
from offboard.control.controllers.catalogue import controller_type
from offboard.control.sight import SLOWEST_M_S, Acuity
from offboard.errors import InputError
from offboard.mission.flight_box import flight_box, why_out_of_bounds
from offboard.mission.goal_slips import in_words, notes_on_degrees, notes_on_depth
from offboard.mission.keys import FlightKeys
from offboard.mission.qgc_plan import QgcPlan, read_qgc_plan
from offboard.mission.takeoff_column import LEAST_LIDAR_UPWARD_DEG
from offboard.mission.unseen_space import note_on_unseen_space, unseen_is_blocked
from offboard.px4.telemetry import Fix
from offboard.sensor_views import leading, sees_level, sight_of
from offboard.settings import FlightSettings, Limits, Mission, OnEarth
from offboard.shield.authority import check_envelope
from offboard.shield.uncertainty import Uncertainty
from offboard.table import Vector

_CAUTIOUS_LIMITS = {"speed": 1.5, "climb_speed": 1.0, "acceleration": 1.5, "tilt_deg": 35.0}
_CAUTIOUS_ROOM_M = (5.0, 1.5)
_LOWEST_TAKEOFF_M = 0.8
_SHORTEST_TIMEOUT_S = 120.0
_TIMEOUT_PER_CRUISE_TIME = 3
_COARSE_RAYS_DEG = 1.2


@dataclass(frozen=True, slots=True)
class Preparation:
    settings: FlightSettings
    notes: tuple[str, ...]
    """What the user should know before the flight."""


def prepare(
    keys: FlightKeys, fix: Fix | None = None, cautious: bool = False, px4_origin: Vector | None = None
) -> Preparation:
    """`fix` is where the start lies on Earth; by default, at a plan's own home. Raises InputError."""
    plan = None if keys.plan is None else read_qgc_plan(Path(keys.plan))
    mission = _mission(keys, plan, fix).model_copy(update={"px4_origin": px4_origin})
    settings = FlightSettings(
        mission=mission, vehicle=keys.vehicle, envelope=keys.envelope, limits=keys.limits,
        sensor=keys.sensor, map=keys.map, control=keys.control,
        commands=keys.commands.model_copy(update={"wait": keys.takes_orders}),
    )  # fmt: skip
    notes = [*filter(None, [note_on_unseen_space(settings)]), *notes_on_depth(mission)]
    notes += _notes_on_view(settings)
    if plan is None:
        notes += notes_on_degrees(mission)
    elif mission.waypoints:
        notes += _notes_on_plan(plan, keys.takes_orders)
        if plan.route.takes_off and "takeoff_height_m" not in keys.map.model_fields_set:
            height_m = max(mission.waypoints[0][2] - mission.start[2], _LOWEST_TAKEOFF_M)
            climbs = keys.map.model_copy(update={"takeoff_height_m": height_m})
            settings = settings.model_copy(update={"map": climbs})
            notes.append(f"the plan's take-off climbs {height_m:.0f} m straight up, where no sensor can see")
    if cautious:
        settings = _cautious(settings)
    _check(settings)
    if keys.timeout_s is None:
        length_m = sum(math.dist(a, b) for a, b in itertools.pairwise((mission.start, *mission.waypoints)))
        per_m = _TIMEOUT_PER_CRUISE_TIME / _likely_speed_m_s(settings)
        timeout_s = max(_SHORTEST_TIMEOUT_S, per_m * length_m)
        settings = _with_mission(settings, timeout_s=timeout_s, timeout_s_per_m=per_m)
    return Preparation(settings, tuple(notes))


def _with_mission(settings: FlightSettings, **changes: object) -> FlightSettings:
    return settings.model_copy(update={"mission": settings.mission.model_copy(update=changes)})


def _likely_speed_m_s(settings: FlightSettings) -> float:
    """No frame has shown the sensor's resolution yet, so an unknown one is taken to be coarse."""
    spacing_deg = None if leading(settings.sensors).traits else _COARSE_RAYS_DEG
    return max(
        Acuity(settings, Uncertainty(settings).least, spacing_deg).speed_m_s,
        min(SLOWEST_M_S, settings.limits.speed),
    )


def _mission(keys: FlightKeys, plan: QgcPlan | None, fix: Fix | None) -> Mission:
    start, skips_goal = keys.start, keys.takes_orders and keys.commands.skip_goal
    common = {"start": start, "hold_s": keys.hold_s, "timeout_s": keys.timeout_s or _SHORTEST_TIMEOUT_S}
    if plan is None:
        waypoints = keys.waypoints or (() if keys.goal is None else (keys.goal,))
        return Mission.model_validate({"waypoints": () if skips_goal else waypoints, **common})
    local = plan.to_local(
        *(plan.home if fix is None else (fix.latitude_deg, fix.longitude_deg, fix.altitude_amsl_m))
    )
    shifted = {
        "waypoints": () if skips_goal else np.add(local.waypoints, start).tolist(),
        "fence": [np.add(corner, start[:2]).tolist() for corner in local.fence],
        "keep_out": [np.add(polygon, start[:2]).tolist() for polygon in local.keep_out],
        "on_earth": OnEarth(
            above_sea=() if skips_goal else local.above_sea,
            heights_from_launch=keys.frame == "start" and keys.map.prior is None,
        ),
    }
    return Mission.model_validate(shifted | common)


def _notes_on_plan(plan: QgcPlan, takes_orders: bool) -> list[str]:
    notes = [*(f"left out of the plan: {what}" for what in plan.left_out), *plan.route.notes]
    if plan.route.lands and takes_orders:
        notes.append("left out of the plan: its landing, since this flight hovers there and waits for orders")
    elif not plan.route.lands and not takes_orders:
        notes.append(
            "the plan ends without Land, so PX4 would loiter at its last waypoint. This flight lands there"
        )
    return notes


def cautious_limits(limits: Limits) -> Limits:
    """For a connected vehicle, limits that the user has not set start low."""
    return limits.model_copy(
        update={k: v for k, v in _CAUTIOUS_LIMITS.items() if k not in limits.model_fields_set}
    )


def _cautious(settings: FlightSettings) -> FlightSettings:
    """The box stays open if it must grow with the goals of orders, or move with a plan."""
    settings, limits = _with_mission(settings, room_m=_CAUTIOUS_ROOM_M), cautious_limits(settings.limits)
    if not settings.commands.wait and settings.mission.on_earth is None:
        low, high = flight_box(settings)
        limits = limits.model_copy(update={"box_min": tuple(low.tolist()), "box_max": tuple(high.tolist())})
    return settings.model_copy(update={"limits": limits})


def _check_view(settings: FlightSettings) -> None:
    sensor, upward_deg = leading(settings.sensors), math.degrees(sight_of(settings.sensors).up_rad)
    if unseen_is_blocked(settings) and sensor.scans and upward_deg < LEAST_LIDAR_UPWARD_DEG - 1e-6:
        raise InputError(
            f"with sensor.rotation_deg = {[round(angle, 1) for angle in sensor.rotation_deg]} the lidar sees "
            f"only {upward_deg:.0f}° above level, and never the room over the vehicle; tilt it so that it "
            f"sees {LEAST_LIDAR_UPWARD_DEG}° or more, or list a sensor that does before it"
        )


def _notes_on_view(settings: FlightSettings) -> list[str]:
    if not unseen_is_blocked(settings) or any(map(sees_level, settings.sensors)):
        return []
    return ["with this sensor.rotation_deg no sensor sees the horizon, so it will hardly find a way"]


def _check(settings: FlightSettings) -> None:
    mission = settings.mission
    controller_type(settings.control.controller)
    check_envelope(settings.vehicle, settings.envelope, settings.limits)
    if not settings.has_sensor and settings.map.unseen == "blocked" and settings.map.prior is None:
        raise InputError(
            'with no sensor nothing is known to be free; set [sensor] source = "stream" or "realsense", give '
            '[map] prior = "a map file", or state that the space is empty with [map] unseen = "free"'
        )
    _check_view(settings)
    low, high = flight_box(settings)
    if np.any(low >= high):
        raise InputError(
            f"the flight box from {low.tolist()} to {high.tolist()} is empty; mend limits.box_min or box_max"
        )
    over_start: Vector = (
        *mission.start[:2],
        float(np.clip(mission.start[2] + settings.map.takeoff_height_m, low[2], high[2])),
    )
    for name, point in (
        ("the start", over_start),
        *(("the goal or waypoint", point) for point in mission.waypoints),
    ):
        place = f"{name} {in_words(point)}"
        if max(map(abs, point)) > FARTHEST_M:
            raise InputError(f"{place} is over {FARTHEST_M / 1000:g} km away; give metres from the origin")
        if why := why_out_of_bounds(point, (low, high), mission):
            raise InputError(f"{place} {why}")
