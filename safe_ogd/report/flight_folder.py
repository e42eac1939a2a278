"""Gathers what a flight's folder holds. Only the log must be there; the rest is used if it can be."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import TypeVar

import numpy as np

from constraints.kernel import Array
from offboard.errors import InputError
from offboard.input_files import read_text, read_toml
from safe_ogd.report.timeline import Timeline, read_timeline
from sitl.referee import Verdict, judge
from sitl.sdf import load_world
from sitl.summary import Summary, read_summary
from sitl.truth import GUST, POSITION, TIME, read_truth
from sitl.world import World

T = TypeVar("T")


@dataclass(frozen=True, slots=True)
class FlightFolder:
    path: Path
    log: Timeline
    summary: Summary | None
    scenario_text: str | None
    world: World | None
    truth: Array | None
    """On the log's time axis."""
    referee: Verdict | None
    warnings: tuple[str, ...]

    @property
    def track(self) -> tuple[Array, Array]:
        """Times and positions: true if they are known, else estimated, and never empty."""
        if self.truth is not None:
            return self.truth[:, TIME], self.truth[:, POSITION]
        known = np.isfinite(self.log.position).all(axis=1)
        if not known.any():
            return np.zeros(1), np.array([self.log.settings.mission.start])
        return self.log.time_s[known], self.log.position[known]

    @property
    def gust(self) -> tuple[Array, Array]:
        """Times and gusts: applied if they are known, else estimated, and never empty."""
        if self.truth is not None:
            return self.truth[:, TIME], self.truth[:, GUST]
        if len(self.log.time_s) == 0:
            return np.zeros(1), np.zeros((1, 3))
        return self.log.time_s, np.nan_to_num(self.log.gust_estimate)

    def bounds(self, margin_m: float) -> tuple[Array, Array]:
        """The corners of a box round the track and the mission."""
        mission = self.log.settings.mission
        points = np.vstack([self.track[1], mission.start, mission.waypoints])
        return points.min(axis=0) - margin_m, points.max(axis=0) + margin_m


def read_flight_folder(folder: Path) -> FlightFolder:
    if not (folder / "flight.mcap").exists():
        raise InputError(f"{folder}: holds no flight.mcap; give the output folder of a flight")
    log = read_timeline(folder / "flight.mcap")
    warnings = []
    if not log.complete:
        warnings.append(
            "The log breaks off: the process was killed, the disk was full, or the file is damaged."
        )
    if log.dropped:
        warnings.append(
            f"The log has gaps: {log.dropped} records were dropped because the disk was too slow."
        )

    def optional(name: str, read: Callable[[Path], T], loss: str) -> T | None:
        try:
            return read(folder / name) if (folder / name).exists() else None
        except InputError as error:
            warnings.append(f"{loss}: {error}")
            return None

    summary = optional("summary.json", read_summary, "The summary is left out")
    scenario_text = optional("scenario.toml", read_text, "The scenario is left out")
    truth = optional("truth.csv", _read_sound_truth, "The true track is left out")
    world, referee = None, None
    if truth is not None or log.settings.sensor.source == "simulator":
        world = optional("scenario.toml", _read_world, "The true obstacles are left out")
    if truth is not None and world is not None:
        referee = judge(world, truth, log.settings.mission.start)
        if summary is not None and abs(referee.min_clearance_m - (summary.min_clearance_m or 0.0)) > 0.005:
            warnings.append("The true obstacles are left out: the world has changed since the flight.")
            world, referee = None, None
    if truth is not None and not log.took_off:
        truth[:, TIME] += _truth_delay_s(log, truth)
    return FlightFolder(folder, log, summary, scenario_text, world, truth, referee, tuple(warnings))


def sample(times_s: Array, values: Array, at_s: Array) -> Array:
    """Rows of `values`, interpolated."""
    return np.column_stack([np.interp(at_s, times_s, column) for column in values.T])


def _read_world(scenario: Path) -> World:
    return load_world(str(read_toml(scenario).get("world", "open")))


def _read_sound_truth(path: Path) -> Array:
    truth = read_truth(path)
    if len(truth) == 0 or not np.isfinite(truth).all():
        raise InputError(f"{path}: is empty or not finite")
    return truth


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
