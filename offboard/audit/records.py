"""A log's steps as arrays, with one row for each step, and its corridors."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from offboard.causes import Cause
from offboard.errors import InputError
from offboard.log import format as wire
from offboard.log.reader import LogReader

Array = NDArray[np.float64]
Mask = NDArray[np.bool_]
Table = np.recarray[Any, Any]

_STATE = [
    ("time_s", float), ("position", float, 3), ("velocity", float, 3), ("attitude", float, 4),
    ("body_rates", float, 3), ("specific_force", float, 3), ("reset_counter", float),
    ("horizontal_accuracy_m", float), ("vertical_accuracy_m", float),
]  # fmt: skip
_ESTIMATE = [
    ("measured_s", float), ("offset", float, 3), ("dt_s", float), ("gust", float, 3), ("hover_thrust", float),
    ("thrust_scale", float), ("commanded_m_s2", float), ("delivered_m_s2", float), ("filters_s", float, 2),
    ("input", float, 3),
]  # fmt: skip
_SETPOINT = [("attitude", float, 4), ("thrust", float)]
_STEP = [
    ("now_s", float), ("time_s", float), ("position", float, 3), ("gust_estimate", float, 3),
    ("barrier_m", float), ("has_polytope", bool), ("by_guardian", bool),
]  # fmt: skip
_STATUS = [("armed", bool), ("offboard", bool)]
_ONLY_SILENCE = Cause.STALL | Cause.LATE_SETPOINT
_OLD_GROUND_LAYER_M = 0.5
"""Up to version 2, a corridor did not say where its ground ends. It was less than this above the site."""


@dataclass(frozen=True, slots=True)
class Corridor:
    normals: Array
    offsets: Array
    made_s: float
    ground_m: float
    margin: wire.Message | None = None
    """None up to version 2."""
    assumed: bool = False

    @property
    def allowance_m(self) -> Array:
        """For gusts, along each normal."""
        assert self.margin is not None
        gust_m = [self.margin.gust_m, self.margin.gust_m, self.margin.vertical_gust_m]
        return np.asarray(np.linalg.norm(self.normals * gust_m, axis=1))


class Records(NamedTuple):
    """The tables have the fields of the log's messages, and NaN where a step has no such message."""

    step: Table
    status: Table
    px4: Table
    """PX4's state, in its own frame."""
    setpoint: Table
    estimate: Table
    state: Table
    """The estimate's."""
    causes: list[Cause]
    phases: list[str]
    counted: Mask
    has_setpoint: Mask
    claimed: Mask
    """It is certified, or would be if the guardian had not flown it."""
    after_gap: Mask
    corridor_of: NDArray[np.int64]
    """An index into `corridors`, or −1."""
    corridors: list[Corridor]
    prior: Array


def read_records(log: LogReader) -> Records:
    steps: list[wire.Message] = []
    corridors: list[Corridor] = []
    plans: dict[tuple[float, ...], wire.Message] = {}
    corridor_of, gaps, prior = [], [], np.empty((0, 3))
    for entry in log.entries():
        if entry.topic == wire.STEP:
            steps.append(log.parse(entry))
            corridor_of.append(len(corridors) - 1 if steps[-1].has_polytope else -1)
        elif entry.topic == wire.PLAN:
            plan = log.parse(entry)
            plans[tuple(plan.free_space.offsets)] = plan
        elif entry.topic == wire.POLYTOPE:
            message = log.parse(entry)
            corridors.append(_corridor(message, plans.get(tuple(message.offsets)), log))
        elif entry.topic == wire.DROPPED:
            gaps.append(len(steps))
        elif entry.topic == wire.PRIOR:
            prior = wire.decode_prior(log.parse(entry))
    if not steps:
        raise InputError(f"{log.path}: holds no control step, so there is nothing to audit")
    causes = [wire.causes_of(step) for step in steps]
    counted = np.array([wire.is_counted(step) for step in steps])
    excused = [_ONLY_SILENCE if step.by_guardian else Cause.NONE for step in steps]
    return Records(
        step=_table(steps, _STEP),
        status=_table([step.status for step in steps], _STATUS),
        px4=_table(_parts(steps, "state"), _STATE),
        setpoint=_table(_parts(steps, "attitude_setpoint"), _SETPOINT),
        estimate=_table(_parts(steps, "estimate"), _ESTIMATE),
        state=_table(_parts([step.estimate for step in steps], "state"), _STATE),
        causes=causes,
        phases=[step.phase for step in steps],
        counted=counted,
        has_setpoint=np.array(
            [s.HasField("attitude_setpoint") or s.HasField("position_setpoint") for s in steps]
        ),
        claimed=counted & [failed in spared for failed, spared in zip(causes, excused, strict=True)],
        after_gap=np.isin(np.arange(len(steps) + 1), gaps),
        corridor_of=np.array(corridor_of),
        corridors=corridors,
        prior=prior,
    )


def claimed_corridors(records: Records) -> Iterator[tuple[Corridor, NDArray[np.int64]]]:
    """Each corridor under which steps were claimed, with their rows."""
    for index in np.unique(records.corridor_of[records.claimed & (records.corridor_of >= 0)]):
        yield records.corridors[index], np.flatnonzero(records.claimed & (records.corridor_of == index))


def _corridor(message: wire.Message, plan: wire.Message | None, log: LogReader) -> Corridor:
    """`plan` is the newest with these faces. It stands in for what the older versions do not hold."""
    offsets = np.array(message.offsets[:])
    normals = np.array(message.normals[:]).reshape(len(offsets), 3)
    if message.HasField("margin"):
        return Corridor(
            normals=normals,
            offsets=offsets,
            made_s=message.made_s,
            ground_m=message.ground_m,
            margin=message.margin,
            assumed=message.assumed,
        )
    ground_m = -math.inf
    if plan is None or plan.task == "climb":
        ground_m = log.settings.mission.start[2] + _OLD_GROUND_LAYER_M
    elif plan.task.startswith("descend"):
        ground_m = plan.landing_site[2] + _OLD_GROUND_LAYER_M
    return Corridor(normals, offsets, made_s=-math.inf if plan is None else plan.asked_s, ground_m=ground_m)


def _parts(messages: list[wire.Message], name: str) -> list[wire.Message | None]:
    return [getattr(message, name) if message.HasField(name) else None for message in messages]


def _table(messages: list[wire.Message | None], fields: list[Any]) -> Table:
    table = np.full(len(messages), np.nan, fields)
    rows = [row for row, message in enumerate(messages) if message is not None]
    for name, _, *size in fields if rows else ():
        values = [getattr(messages[row], name) for row in rows]
        table[name][rows] = [vector[:] for vector in values] if size else values
    return table.view(np.recarray)
