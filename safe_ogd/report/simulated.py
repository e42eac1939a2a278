"""Reads what only a simulated flight leaves in its folder: the true world and the true track."""

import os
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import numpy as np

from constraints.kernel import Array
from offboard.errors import InputError
from offboard.input_files import read_toml
from offboard.log.summary import Summary, nearest_of
from offboard.settings import FlightSettings
from safe_ogd.report.timeline import Timeline
from safe_ogd.report.track import TrueTrack, sample
from sitl.geometry.outline import X500, outline_of_profile
from sitl.geometry.shapes import rotations_from_quaternions
from sitl.geometry.world import World
from sitl.referee.judge import Verdict, judge
from sitl.referee.truth import GUST, POSITION, QUATERNION, TIME, VELOCITY, read_truth
from sitl.sdf import load_world
from worlds import bundled

_SAME_CLEARANCE_M = 0.005
_SAME_TIME_S = 0.05


def read_world(scenario: Path, digest: str | None) -> World:
    """The world that has the flight's `digest`, even if its file has moved. With none, the one named."""
    name = str(read_toml(scenario).get("world", "open"))
    if digest is None:
        return load_world(name)
    try:
        if (world := load_world(name)).digest == digest:
            return world
        problem = f"the world {name} has changed since the flight"
    except InputError as error:
        problem = str(error)
    for path in _other_places(Path(name), scenario.resolve()):
        with suppress(InputError):
            if (world := load_world(path)).digest == digest:
                return world
    raise InputError(f"{problem}. To draw them, copy the world as it was flown into the flight's folder")


def is_built_in(world: World) -> bool:
    """Generated or bundled, so that the user cannot have edited it."""
    return world.source is None or world.source == bundled("world", world.source.stem)


def judge_again(world: World, truth: Array, settings: FlightSettings, scenario: Path) -> Verdict:
    simulation = read_toml(scenario).get("simulation")
    from_profile = isinstance(simulation, dict) and simulation.get("model") == "profile"
    outline = outline_of_profile(settings.vehicle) if from_profile else X500
    return judge(world, truth, settings.mission.start, outline)


def agrees(verdict: Verdict, summary: Summary) -> bool:
    """Whether the referee finds now what it found after the flight."""
    if abs(verdict.min_clearance_m - (summary.min_clearance_m or 0.0)) > _SAME_CLEARANCE_M:
        return False
    if not summary.collided or (contact := nearest_of(summary)) is None:
        return True
    name, time_s = contact
    return name == verdict.contact_with and abs(time_s - (verdict.contact_time_s or 0.0)) <= _SAME_TIME_S


def read_sound_truth(path: Path) -> Array:
    truth = read_truth(path)
    if len(truth) == 0 or not np.isfinite(truth).all():
        raise InputError(f"{path}: is empty or not finite")
    return truth


def on_log_time(truth: Array, log: Timeline) -> TrueTrack:
    delay_s = 0.0 if log.took_off else _truth_delay_s(log, truth)
    upright = rotations_from_quaternions(truth[:, QUATERNION])[:, 2, 2]
    return TrueTrack(
        time_s=truth[:, TIME] + delay_s,
        position=truth[:, POSITION],
        gust=truth[:, GUST],
        speed_m_s=np.linalg.norm(truth[:, VELOCITY], axis=1),
        tilt_deg=np.degrees(np.arccos(upright.clip(-1, 1))),
        delay_s=delay_s,
    )


def _other_places(world: Path, scenario: Path) -> Iterator[Path]:
    """Where a world's file lies if it was put into the flight's folder, or moved along with that folder."""
    for folder in scenario.parents:
        for first in range(len(world.parts)):
            path = folder.joinpath(*world.parts[first:])
            if os.path.isfile(path):
                yield path


def _truth_delay_s(log: Timeline, truth: Array) -> float:
    """With no end of take-off the two clocks share no event, so slide the truth until the tracks agree."""
    rows = np.flatnonzero(np.isfinite(log.position).all(axis=1))
    if len(rows) == 0:
        return 0.0
    rows = rows[:: len(rows) // 200 + 1]
    earliest_s, latest_s = log.time_s[-1] - truth[-1, TIME], log.time_s[0] - truth[0, TIME]
    delays_s = np.linspace(earliest_s, latest_s, 400)
    errors = [
        np.abs(
            sample(truth[:, TIME] + delay_s, truth[:, POSITION], log.time_s[rows]) - log.position[rows]
        ).sum()
        for delay_s in delays_s
    ]
    return float(delays_s[np.argmin(errors)])
