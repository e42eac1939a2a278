"""Replaces what a summary took from PX4's estimate by what really happened."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from constraints.kernel import Array
from offboard.log.summary import GOAL_RADIUS_M, OUTSIDE_ENVELOPE, Summary, rounded
from offboard.settings import FlightSettings
from offboard.table import Vector
from sitl.geometry.outline import Outline
from sitl.geometry.world import World
from sitl.referee.judge import judge
from sitl.referee.truth import GUST, POSITION, TIME, VELOCITY

_ABOUT_THEN_S = 0.5


def refereed(
    summary: Summary, settings: FlightSettings, world: World, outline: Outline, truth: Array, tracked_s: float
) -> Summary:
    """`tracked_s` is how long the mission ran after take-off, and stands in if it never arrived."""
    mission, arrived = settings.mission, summary.reached_goal and not settings.commands.wait
    verdict = judge(world, truth, mission.start, outline)
    flown = truth[truth[:, TIME] >= 0]
    arrival = _arrival_row(flown[:, POSITION], mission.waypoints) if arrived else None
    flight = flown[: np.searchsorted(flown[:, TIME], tracked_s) if arrival is None else arrival + 1]
    largest_gust = float(np.linalg.norm(truth[:, GUST], axis=1).max())
    outcome = "missed_goal" if summary.outcome == "arrived" and arrival is None else summary.outcome
    legs = [_refereed_leg(leg, flown) for leg in summary.legs]
    values = {
        "legs": legs,
        "outcome": "collided" if verdict.collided else outcome,
        "reached_goal": arrival is not None or any(leg["outcome"] == "arrived" for leg in legs[-1:]),
        "collided": bool(verdict.collided),
        "min_clearance_m": float(min(verdict.min_clearance_m, 1e3)),
        "contact": f"{verdict.contact_with} at {verdict.contact_time_s:.2f} s" if verdict.collided else None,
        "nearest_obstacle": verdict.nearest_obstacle,
        "nearest_time_s": verdict.nearest_time_s,
        "world_digest": world.digest,
        "flight_time_s": float(flight[-1, TIME]) if len(flight) else 0.0,
        "path_length_m": float(np.linalg.norm(np.diff(flight[:, POSITION], axis=0), axis=1).sum()),
        "peak_speed_m_s": float(np.linalg.norm(flight[:, VELOCITY], axis=1).max(initial=0.0)),
        "largest_gust": largest_gust,
        "envelope_held": summary.envelope_held and largest_gust <= settings.envelope.gust + 1e-6,
    }
    return replace(summary, **rounded(values))


def with_breaches(summary: Summary, breaches: Iterable[tuple[float, str]]) -> Summary:
    """Each is a time and an assumption of the guarantee that the simulator knows to have been broken then."""
    events = [(time_s, OUTSIDE_ENVELOPE + text) for time_s, text in breaches]
    if not events:
        return summary
    return replace(
        summary, envelope_held=False, events=sorted(summary.events + events, key=lambda event: event[0])
    )


def _refereed_leg(leg: dict[str, Any], truth: Array) -> dict[str, Any]:
    """An arrival counts if the vehicle really was within reach of the goal, at about that time."""
    near = truth[np.abs(truth[:, TIME] - leg["end_s"]) <= _ABOUT_THEN_S, POSITION]
    missed = leg["outcome"] == "arrived" and _arrival_row(near, (leg["goal"],)) is None
    return leg | {"outcome": "missed_goal"} if missed else leg


def _arrival_row(positions: Array, waypoints: tuple[Vector, ...]) -> int | None:
    """The first row within reach of the goal, after the earlier waypoints have been passed in order."""
    row = 0
    for number, waypoint in enumerate(waypoints, 1):
        radius_m = GOAL_RADIUS_M if number == len(waypoints) else 2 * GOAL_RADIUS_M
        near = np.flatnonzero(np.linalg.norm(positions[row:] - waypoint, axis=1) <= radius_m)
        if len(near) == 0:
            return None
        row += int(near[0])
    return row
