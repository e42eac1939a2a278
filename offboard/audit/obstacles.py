"""Checks that no corridor came within the vehicle's radius and the gust allowance of a measured point."""

import math
from collections import deque
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from offboard.audit.poses import Poses
from offboard.audit.records import Array, Corridor, Mask, Records, claimed_corridors
from offboard.audit.returns import LoggedFrame, Measurement, measure
from offboard.audit.views import View
from offboard.log import format as wire
from offboard.log.reader import LogReader

_CELL_M = 0.1
"""One point is kept for each cube of this size, the newest."""
_KEY_WEIGHTS = np.array([2**42, 2**21, 1])
_GROUND_ROUNDING_M = 0.05
"""The map cuts the ground off at a voxel's edge, up to this much above `ground_m`."""
_NOISE_M = 0.02
"""Of a range. A return may lie this much too near, and a reading sees through a point only past this."""
_SILENT_FRAMES = 4
"""A point is also gone once a real sensor has had no return from its direction this often."""
_FRAMES_A_PLAN = 3
_WAITING_FRAMES = 6
"""The planner takes the newest few of so many."""
_CORRECTED_DEG = 0.5
_CORRECTED_S = 0.004
"""Once the flight has corrected a sensor's mounting or clock by more, its earlier returns are misplaced."""


class Intrusion(NamedTuple):
    row: int
    """The first step that was claimed in that corridor."""
    point: Array
    depth_m: float
    source: str


class _Room(NamedTuple):
    """All that the vehicle's body may reach in a corridor."""

    corridor: Corridor
    rows: NDArray[np.int64]
    bounds_m: Array
    low: Array
    high: Array
    """The corners of a box round it."""


class _Points:
    """Sorted from west to east. Each has the number of the view that it came from."""

    def __init__(self) -> None:
        self._keys, self.views = np.empty(0, np.int64), np.empty(0, np.int64)
        self.points = np.empty((0, 3))

    def add(self, points: Array, view: int) -> None:
        keys, firsts = np.unique(np.rint(points / _CELL_M).astype(np.int64) @ _KEY_WEIGHTS, return_index=True)
        places = np.searchsorted(self._keys, keys)
        is_new = places == np.searchsorted(self._keys, keys, side="right")
        self._keys = np.insert(self._keys, places[is_new], keys[is_new])
        self.views = np.insert(self.views, places[is_new], view)
        # Flat, since that is several times as quick as inserting rows.
        self.points = np.insert(self.points, np.repeat(3 * places[is_new], 3), 0.0).reshape(-1, 3)
        places = np.searchsorted(self._keys, keys)
        self.points[places], self.views[places] = points.take(firsts, axis=0), view

    def inside(self, room: _Room, spare_m: float = 0.0) -> tuple[NDArray[np.int64], Array]:
        """Those that lie deeper in it than `spare_m`, and how deep."""
        sides = (np.array([room.low[0], room.high[0]]) / _CELL_M + [-1, 1]).clip(-(2**20), 2**20)
        first, end = np.searchsorted(self._keys, sides.astype(np.int64) * _KEY_WEIGHTS[0])
        rows = first + np.flatnonzero(_in_box(self.points[first:end], room.low, room.high))
        depths_m = (room.bounds_m[:, None] - room.corridor.normals @ self.points.take(rows, axis=0).T).min(
            0, initial=np.inf
        )
        return rows[depths_m > spare_m], depths_m[depths_m > spare_m]


class ObstacleCheck:
    """Goes through the frames as the plans took them, so that a corridor meets only those before it."""

    def __init__(self, log: LogReader, records: Records) -> None:
        self._log, self._records, self._poses = log, records, Poses(records)
        self._prior, self._measured = _Points(), _Points()
        self._views: list[View] = []
        self.frames = 0

    def first_intrusion(self) -> Intrusion | None:
        rooms = [self._room(*pair) for pair in claimed_corridors(self._records)]
        if not rooms:
            return None
        waiting = deque(sorted(rooms, key=lambda room: room.corridor.made_s))
        low, high = np.min([room.low for room in rooms], 0), np.max([room.high for room in rooms], 0)
        self._prior.add(self._records.prior[_in_box(self._records.prior, low, high)], view=0)
        planned_s, resets_s = -math.inf, self._poses.heading_resets_s
        for asked_s, measured in self._plans():
            while waiting and waiting[0].corridor.made_s < asked_s:
                room = waiting.popleft()
                if intrusion := self._intrusion(room, has_plan=room.corridor.made_s <= planned_s):
                    return intrusion
            if measured is None or ((planned_s < resets_s) & (resets_s <= asked_s)).any():
                self._measured, self._views, measured = _Points(), [], None
            for of_one_sensor in filter(None, measured or ()):
                self._views += [view for _, view in of_one_sensor]
                hits, self.frames = of_one_sensor[-1].hits, self.frames + 1
                self._measured.add(hits.compress(_in_box(hits, low, high), axis=0), len(self._views) - 1)
            planned_s = asked_s
        return None

    def _plans(self) -> Iterator[tuple[float, list[list[Measurement]] | None]]:
        """Each plan's time and each sensor's frames in it, or None after a gap or a corrected mounting."""
        log, has_gap, sensors = self._log, False, range(len(self._log.settings.sensors))
        frames = [deque[LoggedFrame](maxlen=_WAITING_FRAMES) for _ in sensors]
        offered: list[list[LoggedFrame]] = [[] for _ in sensors]
        newest_s = [-math.inf for _ in sensors]
        placed_by: wire.Message | None = None
        for entry in log.entries():
            if entry.topic == wire.FRAME:
                frame = log.parse(entry)
                own = frames[frame.sensor]
                since_last_s = frame.time_s - own[-1].message.time_s if own else math.inf
                own.append(LoggedFrame(frame, own[-1].number + 1 if own else 1, since_last_s))
            elif entry.topic == wire.JOB:
                offered = [list(own) for own in frames]
            elif entry.topic == wire.DROPPED:
                has_gap = True
            elif entry.topic == wire.PLAN and not (plan := log.parse(entry)).failed:
                before_s, newest_s = newest_s, list(plan.newest_frames_s) or [plan.newest_frame_s]
                taken = [
                    [frame for frame in offered[n] if before_s[n] < frame.message.time_s <= newest_s[n]]
                    for n in sensors
                ]
                is_corrected = placed_by is not None and _is_corrected(plan, placed_by)
                if placed_by is None or is_corrected:
                    placed_by = plan
                if has_gap or is_corrected:
                    yield plan.asked_s, None
                else:
                    yield plan.asked_s, [self._measure(plan, n, taken[n]) for n in sensors]
                has_gap = False
        yield math.inf, None

    def _measure(self, plan: wire.Message, number: int, taken: list[LoggedFrame]) -> list[Measurement]:
        """Only the last frame is known to be sound, so without that there are none."""
        settings, sensor = self._log.settings, self._log.settings.sensors[number]
        if plan.clock_offsets_s:
            rotation_deg, offset_s = (
                plan.rotations_deg[3 * number : 3 * number + 3],
                plan.clock_offsets_s[number],
            )
            sensor = sensor.model_copy(
                update={"rotation_deg": tuple(rotation_deg), "clock_offset_s": offset_s}
            )
        fused = [] if plan.task == "watch" else taken[-_FRAMES_A_PLAN:]
        measured = [measure(frame, self._poses, sensor, settings) for frame in fused]
        return list(filter(None, measured)) if measured and measured[-1] is not None else []

    def _room(self, corridor: Corridor, rows: NDArray[np.int64]) -> _Room:
        normals = corridor.normals
        if corridor.margin is None:  # As much as the vehicle has used.
            allowance_m = (self._records.step.position[rows] @ normals.T - corridor.offsets).max(
                0, initial=0.0
            )
        else:
            allowance_m = corridor.allowance_m
        bounds_m = corridor.offsets + allowance_m + self._log.settings.vehicle.radius_m
        low, high = (
            np.where(normals == sign, bounds_m[:, None], np.inf).min(0, initial=np.inf) for sign in (-1, 1)
        )
        low = np.maximum(-low, [-np.inf, -np.inf, corridor.ground_m + _GROUND_ROUNDING_M])
        return _Room(corridor=corridor, rows=rows, bounds_m=bounds_m, low=low, high=high)

    def _intrusion(self, room: _Room, has_plan: bool) -> Intrusion | None:
        """A corridor whose plan is not in the log may rest on frames that are not either."""
        found, depths_m = self._prior.inside(room)
        points, source = self._prior.points[found], "a point of the prior map"
        if has_plan and not len(found):
            found, depths_m = self._measured.inside(room, spare_m=_NOISE_M)
            remains = self._remain(found)
            self._measured.points[found[~remains]] = np.nan
            points, depths_m, source = self._measured.points[found[remains]], depths_m[remains], "a return"
        if not len(points):
            return None
        return Intrusion(int(room.rows[0]), points[depths_m.argmax()], float(depths_m.max()), source)

    def _remain(self, found: NDArray[np.int64]) -> Mask:
        """Which of these points no later frame has seen through."""
        points, seen_by = self._measured.points[found], self._measured.views[found]
        doubts = np.zeros(len(found))
        for number in reversed(range(len(self._views))):
            open_rows = np.flatnonzero((seen_by < number) & (doubts < _SILENT_FRAMES))
            if not len(open_rows):
                break
            past_m = self._views[number].seen_past_m(points[open_rows])
            doubts[open_rows] += np.select([past_m == np.inf, past_m > _NOISE_M], [1, _SILENT_FRAMES])
        return doubts < _SILENT_FRAMES


def _is_corrected(plan: wire.Message, earlier: wire.Message) -> bool:
    turns_deg = np.subtract(plan.rotations_deg, earlier.rotations_deg)
    shifts_s = np.subtract(plan.clock_offsets_s, earlier.clock_offsets_s)
    return bool(np.any(np.abs(turns_deg) > _CORRECTED_DEG) or np.any(np.abs(shifts_s) > _CORRECTED_S))


def _in_box(points: Array, low: Array, high: Array) -> Mask:
    x, y, z = points.T
    inside: Mask = (x > low[0]) & (y > low[1]) & (z > low[2]) & (x < high[0]) & (y < high[1]) & (z < high[2])
    return inside
