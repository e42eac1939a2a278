"""A flight log as arrays, with t = 0 at the end of take-off."""

import math
from array import array
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from constraints.kernel import Array
from constraints.polytope import Polytope
from mapping.grid import VOXEL_M
from offboard.causes import Cause
from offboard.control.learning.experience import Learned
from offboard.log import format as wire
from offboard.log.geometry import first_in_each_voxel
from offboard.log.reader import LogReader
from offboard.log.totals import TRACKED_PHASES
from offboard.log.view import cloud_points
from offboard.messages import MISSION_PHASES, Phase
from offboard.settings import FlightSettings

_COLUMNS = 18
_UNCOUNTED_TAKEOFF = ("0.1.", "0.2.")
"""The summaries of these versions count from the end of take-off."""
_CLOUDS_A_MERGE = 200


@dataclass(frozen=True, slots=True)
class Timeline:
    """One row for each control step."""

    settings: FlightSettings
    time_s: Array
    phase: NDArray[np.str_]
    position: Array
    reference: Array
    gust_estimate: Array
    accuracy_m: Array
    """Of the position, as PX4 reports it. 0 is unknown."""
    barrier_m: Array
    causes: NDArray[np.int64]
    """The value of each step's `Cause`."""
    counted: NDArray[np.bool_]
    unshielded: NDArray[np.bool_]
    by_guardian: NDArray[np.bool_]
    follows_dropped: NDArray[np.bool_]
    """Records are missing before this step."""
    step_s: Array
    polytope_index: NDArray[np.int64]
    """Into `polytopes`; −1 on the ground."""
    polytopes: list[Polytope]
    map_points: Array
    """The prior map and each voxel that the sensor hit, in the order in which they were first seen."""
    map_time_s: Array
    took_off: bool
    """If not, t = 0 is when take-off began, or else the start of the log."""
    complete: bool
    dropped: int
    learning: list[Learned]
    learning_time_s: Array
    """These two have rows of their own, and none if the controller learns no policy."""
    guardian_events: list[tuple[float, str]]
    guardian_outcome: str | None
    """The flight's outcome, if the guardian kept the vehicle for good."""
    is_shadow: bool = False
    """Somebody else flew, and t = 0 is the start of the log."""

    @property
    def airborne(self) -> NDArray[np.bool_]:
        return self.polytope_index >= 0

    @property
    def uncertified(self) -> NDArray[np.bool_]:
        """As the summary counts them."""
        return np.asarray(self.counted & (self.causes != 0) & ~self.unshielded)

    @property
    def tracked(self) -> NDArray[np.bool_]:
        """The steps of the summary's tracking error."""
        after_takeoff = (self.time_s >= 0) & self.took_off
        return np.asarray(self.counted & after_takeoff & np.isin(self.phase, TRACKED_PHASES))

    @property
    def released_s(self) -> float | None:
        """When neither the pilot nor the guardian had the vehicle any more."""
        is_released = self.phase == Phase.RELEASED
        flown_s = self.time_s[self.by_guardian & ~is_released].max(initial=-np.inf)
        released = self.time_s[is_released & (self.time_s >= flown_s)]
        if len(released) == 0 or (self.phase == Phase.DONE).any():
            return None
        return float(released[0])

    @property
    def who_let_go(self) -> str:
        return "the guardian" if (self.by_guardian & (self.phase == Phase.RELEASED)).any() else "the pilot"

    @property
    def tracking_error_m(self) -> Array:
        """NaN where there is no reference. In the drop onto the site, the position is logged in its place."""
        error_m = np.linalg.norm(self.position - self.reference, axis=1)
        return np.where(self.tracked | (self.airborne & (error_m > 0)), error_m, np.nan)


def read_timeline(path: Path) -> Timeline:
    log = LogReader(path)
    numbers, dropped, timed = array("d"), 0, True
    follows_dropped, guardian_outcome = False, None
    guardian_events: list[tuple[float, str]] = []
    unshielded: list[bool] = []
    phases: list[str] = []
    polytopes: list[Polytope] = []
    learning: list[Learned] = []
    learning_time_s: list[float] = []
    clouds = [np.empty((0, 4))]
    for entry in log.entries():
        match entry.topic:
            case wire.STEP:
                step = log.parse(entry)
                phases.append(step.phase)
                numbers.extend([entry.time_s, *step.position, *step.reference, *step.gust_estimate])
                accuracy_m = max(step.state.horizontal_accuracy_m, step.state.vertical_accuracy_m)
                polytope_index = len(polytopes) - 1 if step.has_polytope else -1
                unshielded.append(_is_unshielded(step))
                causes = Cause.NO_BARRIER if unshielded[-1] else wire.causes_of(step)
                numbers.extend([step.barrier_m, causes.value, polytope_index, wire.is_counted(step)])
                numbers.extend([accuracy_m, step.by_guardian, follows_dropped, math.nan])
                timed = follows_dropped = False
                guardian_events += [(entry.time_s, text) for text in step.events.splitlines()]
                guardian_outcome = step.ends_as or guardian_outcome
            case wire.TIMING if not timed:
                numbers[-1], timed = log.parse(entry).step_s, True
            case wire.POLYTOPE:
                polytopes.append(wire.decode_polytope(log.parse(entry)))
            case wire.POINTS | wire.PRIOR_POINTS:
                clouds.append(np.insert(cloud_points(entry.data), 3, entry.time_s, axis=1))
                clouds = [_merged(clouds)] if len(clouds) > _CLOUDS_A_MERGE else clouds
            case wire.LEARNING:
                learning.append(wire.decode_learning(log.parse(entry)))
                learning_time_s.append(entry.time_s)
            case wire.DROPPED:
                dropped, timed = dropped + log.parse(entry).records, True
                follows_dropped = True
    rows, phase, seen = np.array(numbers).reshape(-1, _COLUMNS), np.array(phases, str), _merged(clouds)
    after_takeoff = rows[np.isin(phase, MISSION_PHASES), 0]
    zero_s = np.concatenate([after_takeoff, rows[phase == Phase.TAKEOFF, 0], rows[:, 0], [0.0]])[0]
    if log.is_shadow and len(rows):
        zero_s = rows[0, 0]
    counted = rows[:, 13] > 0
    if log.written_by.startswith(_UNCOUNTED_TAKEOFF):
        counted &= (rows[:, 0] >= zero_s) & (len(after_takeoff) > 0)
    return Timeline(
        settings=log.settings,
        time_s=rows[:, 0] - zero_s,
        phase=phase,
        position=rows[:, 1:4],
        reference=rows[:, 4:7],
        gust_estimate=rows[:, 7:10],
        barrier_m=rows[:, 10],
        causes=rows[:, 11].astype(np.int64),
        polytope_index=rows[:, 12].astype(np.int64),
        counted=counted,
        accuracy_m=rows[:, 14],
        unshielded=np.array(unshielded, bool),
        by_guardian=rows[:, 15] > 0,
        follows_dropped=rows[:, 16] > 0,
        step_s=rows[:, 17],
        polytopes=polytopes,
        map_points=seen[:, :3],
        map_time_s=seen[:, 3] - zero_s,
        took_off=len(after_takeoff) > 0,
        complete=log.complete,
        dropped=dropped,
        learning=learning,
        learning_time_s=np.array(learning_time_s) - zero_s,
        guardian_events=[(time_s - zero_s, text) for time_s, text in guardian_events],
        guardian_outcome=guardian_outcome,
        is_shadow=log.is_shadow,
    )


def _is_unshielded(step: wire.Message) -> bool:
    """Logs without causes have the drop as certified. It shows by the position in place of a reference."""
    if not step.has_polytope:
        return False
    if step.HasField("causes"):
        sends = step.HasField("attitude_setpoint") or step.HasField("position_setpoint")
        return bool(sends and not step.counted)
    lands = step.phase in (Phase.LANDING, Phase.TOUCHDOWN)
    return bool(lands and step.certified and step.reference == step.position)


def _merged(clouds: list[Array]) -> Array:
    rows = np.concatenate(clouds)
    return rows[first_in_each_voxel(rows[:, :3], VOXEL_M)]
