"""Gathers what a flight's folder holds. Only the log must be there; the rest is used if it can be.

The simulator is imported only for a simulated flight.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, TypeVar

import numpy as np

from constraints.kernel import Array
from offboard.errors import InputError
from offboard.input_files import read_text
from offboard.log.summary import Summary, read_summary
from safe_ogd.report.timeline import Timeline, read_timeline
from safe_ogd.report.track import TrueTrack

if TYPE_CHECKING:
    from sitl.geometry.world import World
    from sitl.referee.judge import Verdict

T = TypeVar("T")
_NO_WORLD = "The true obstacles are left out"


@dataclass(frozen=True, slots=True)
class FlightFolder:
    path: Path
    log: Timeline
    summary: Summary | None
    scenario_text: str | None
    warnings: tuple[str, ...]
    world: "World | None" = None
    world_is_sure: bool = False
    """It is known to be the one that was flown in."""
    truth: TrueTrack | None = None
    """On the log's time axis."""
    referee: "Verdict | None" = None

    @property
    def track(self) -> tuple[Array, Array]:
        """Times and positions: true if they are known, else estimated, and never empty."""
        if self.truth is not None:
            return self.truth.time_s, self.truth.position
        known = np.isfinite(self.log.position).all(axis=1)
        if not known.any():
            return np.zeros(1), np.array([self.log.settings.mission.start])
        return self.log.time_s[known], self.log.position[known]

    @property
    def gust(self) -> tuple[Array, Array]:
        """Times and gusts: applied if they are known, else estimated, and never empty."""
        if self.truth is not None:
            return self.truth.time_s, self.truth.gust
        if len(self.log.time_s) == 0:
            return np.zeros(1), np.zeros((1, 3))
        return self.log.time_s, np.nan_to_num(self.log.gust_estimate)

    @property
    def goals(self) -> Array:
        """The waypoints, and the goals that it was sent to in flight and set out for."""
        legs = [] if self.summary is None else self.summary.legs
        ordered = [leg["goal"] for leg in legs if leg["outcome"] not in ("replaced", "out_of_bounds")]
        return np.reshape([*self.log.settings.mission.waypoints, *ordered], (-1, 3))

    def bounds(self, margin_m: float) -> tuple[Array, Array]:
        """The corners of a box round the track and the mission."""
        points = np.vstack([self.track[1], self.log.settings.mission.start, self.goals])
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

    summary = None if log.is_shadow else optional("summary.json", read_summary, "The summary is left out")
    scenario_text = optional("scenario.toml", read_text, "The scenario is left out")
    flight = FlightFolder(folder, log, summary, scenario_text, tuple(warnings))
    if log.settings.sensors[0].source != "simulator" and not (folder / "truth.csv").exists():
        return flight

    from safe_ogd.report import simulated

    truth = optional("truth.csv", simulated.read_sound_truth, "The true track is left out")
    digest = None if summary is None else summary.world_digest
    world, referee = None, None
    if truth is not None or log.settings.sensors[0].source == "simulator":
        world = optional("scenario.toml", lambda path: simulated.read_world(path, digest), _NO_WORLD)
    if truth is not None and world is not None:
        referee = simulated.judge_again(world, truth, log.settings, folder / "scenario.toml")
        if summary is not None and not simulated.agrees(referee, summary):
            changed = "the world" if digest is None else "truth.csv or scenario.toml"
            warnings.append(f"{_NO_WORLD}: {changed} has changed since the flight.")
            world, referee = None, None
    is_sure = world is not None and (digest is not None or simulated.is_built_in(world))
    if world is not None and not is_sure:
        warnings.append(
            f"The obstacles are drawn from {world.source} as it is now. The folder holds no record of the "
            "world, so they may not be those of the flight."
        )
    return replace(
        flight,
        warnings=tuple(warnings),
        world=world,
        world_is_sure=is_sure,
        truth=None if truth is None else simulated.on_log_time(truth, log),
        referee=referee,
    )
