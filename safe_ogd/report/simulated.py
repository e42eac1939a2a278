"""Reads what only a simulated flight leaves in its folder: the true world and the true track."""

from pathlib import Path

import numpy as np

from constraints.kernel import Array
from offboard.errors import InputError
from offboard.input_files import read_toml
from offboard.settings import FlightSettings
from safe_ogd.report.timeline import Timeline
from safe_ogd.report.track import TrueTrack, sample
from sitl.geometry.outline import X500, outline_of_profile
from sitl.geometry.world import World
from sitl.referee.judge import Verdict, judge
from sitl.referee.truth import GUST, POSITION, TIME, read_truth
from sitl.sdf import load_world


def read_world(scenario: Path) -> World:
    return load_world(str(read_toml(scenario).get("world", "open")))


def judge_again(world: World, truth: Array, settings: FlightSettings, scenario: Path) -> Verdict:
    simulation = read_toml(scenario).get("simulation")
    from_profile = isinstance(simulation, dict) and simulation.get("model") == "profile"
    outline = outline_of_profile(settings.vehicle) if from_profile else X500
    return judge(world, truth, settings.mission.start, outline)


def read_sound_truth(path: Path) -> Array:
    truth = read_truth(path)
    if len(truth) == 0 or not np.isfinite(truth).all():
        raise InputError(f"{path}: is empty or not finite")
    return truth


def on_log_time(truth: Array, log: Timeline) -> TrueTrack:
    delay_s = 0.0 if log.took_off else _truth_delay_s(log, truth)
    return TrueTrack(truth[:, TIME] + delay_s, truth[:, POSITION], truth[:, GUST])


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
