"""A flight's result. Where there is a simulator, its truth decides contact, arrival, time and length."""

import json
from dataclasses import asdict, dataclass, field, fields
from pathlib import Path
from typing import Any

import numpy as np

from constraints.kernel import Array
from offboard.errors import InputError
from offboard.input_files import read_text
from offboard.pilot import Pilot
from offboard.planning import unseen_is_blocked
from offboard.settings import Vector
from offboard.signals import Phase
from sitl.referee import judge
from sitl.tally import Tally
from sitl.truth import GUST, POSITION, TIME
from sitl.world import World

VERSION = 1
GOAL_RADIUS_M = 0.3


@dataclass(frozen=True, slots=True)
class Summary:
    """What summary.json holds. docs/reference.md describes each key."""

    outcome: str
    reached_goal: bool
    collided: bool | None
    min_clearance_m: float | None
    flight_time_s: float
    path_length_m: float
    tracking_error_mean_m: float
    tracking_error_max_m: float
    steps: int
    uncertified_steps: int
    step_ms_p50: float
    step_ms_p99: float
    envelope_held: bool
    largest_gust_estimate: float
    margin_m: float
    landed: bool
    unseen: str
    controller: str
    events: list[tuple[float, str]]
    largest_gust: float | None = None
    contact: str | None = None
    flown_in: str = ""
    depth: str | None = None
    seed: int = 0
    setup: dict[str, Any] = field(default_factory=dict)
    folder: str | None = None
    version: int = VERSION

    @property
    def passed(self) -> bool:
        """It arrived without contact."""
        return self.reached_goal and not self.collided

    def to_json(self) -> str:
        return json.dumps(asdict(self), indent=2, allow_nan=False)


def read_summary(path: Path) -> Summary:
    try:
        stored = json.loads(read_text(path))
        if stored["version"] > VERSION:
            raise InputError(f"{path}: was written by a newer safe-ogd; upgrade to read it")
        return Summary(**{key.name: stored[key.name] for key in fields(Summary) if key.name in stored})
    except (json.JSONDecodeError, KeyError, TypeError):
        raise InputError(f"{path}: is not the summary of a flight") from None


def summarise(
    pilot: Pilot, tally: Tally, world: World | None, truth: Array | None, **context: Any
) -> Summary:
    """Without a truth, contact is unknown and the rest comes from PX4's estimate."""
    settings, arrived = pilot.settings, pilot.outcome == "arrived"
    time_s, length_m = tally.arrival or (tally.tracked_s, tally.path_m)
    zero_s = (
        pilot.takeoff_end_s
        if pilot.takeoff_end_s is not None
        else pilot.events[0][0]
        if pilot.events
        else 0.0
    )
    values: dict[str, Any] = {
        "outcome": pilot.outcome,
        "reached_goal": arrived,
        "collided": None,
        "min_clearance_m": None,
        "flight_time_s": time_s,
        "path_length_m": length_m,
        "tracking_error_mean_m": tally.error_mean_m,
        "tracking_error_max_m": tally.error_max_m,
        "steps": tally.steps,
        "uncertified_steps": tally.uncertified_steps,
        "step_ms_p50": tally.durations.quantile_ms(0.5),
        "step_ms_p99": tally.durations.quantile_ms(0.99),
        "envelope_held": pilot.envelope.held,
        "largest_gust_estimate": pilot.envelope.largest_gust,
        "margin_m": pilot.margin.body_m + pilot.margin.gust_m,
        "landed": pilot.phase is Phase.DONE,
        "unseen": "blocked" if unseen_is_blocked(settings) else "free",
        "controller": settings.control.controller,
        "events": [(round(at_s - zero_s, 2), text) for at_s, text in pilot.events],
    }
    if world is not None and truth is not None:
        values |= _from_truth(pilot, world, truth, arrived, tally.tracked_s)
    values |= {key: round(value, 4) for key, value in values.items() if isinstance(value, float)}
    return Summary(**values, **context)


def _from_truth(pilot: Pilot, world: World, truth: Array, arrived: bool, tracked_s: float) -> dict[str, Any]:
    mission = pilot.settings.mission
    verdict = judge(world, truth, mission.start)
    flight = truth[truth[:, TIME] >= 0]
    arrival = _arrival_row(flight[:, POSITION], mission.waypoints) if arrived else None
    flight = flight[: np.searchsorted(flight[:, TIME], tracked_s) if arrival is None else arrival + 1]
    largest_gust = float(np.linalg.norm(truth[:, GUST], axis=1).max())
    outcome = "missed_goal" if arrived and arrival is None else pilot.outcome
    return {
        "outcome": "collided" if verdict.collided else outcome,
        "reached_goal": arrival is not None,
        "collided": bool(verdict.collided),
        "min_clearance_m": float(min(verdict.min_clearance_m, 1e3)),
        "contact": f"{verdict.contact_with} at {verdict.contact_time_s:.2f} s" if verdict.collided else None,
        "flight_time_s": float(flight[-1, TIME]) if len(flight) else 0.0,
        "path_length_m": float(np.linalg.norm(np.diff(flight[:, POSITION], axis=0), axis=1).sum()),
        "largest_gust": largest_gust,
        "envelope_held": pilot.envelope.held and largest_gust <= pilot.settings.envelope.gust + 1e-6,
    }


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
