"""What passes between the user's program and the process that flies for it, besides orders."""

import math
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal, NamedTuple

import numpy as np

from constraints.kernel import Array
from mapping.frames import Frame
from offboard.causes import names_of
from offboard.commands.desk import Leg, Snapshot
from offboard.commands.orders import Order
from offboard.rotations import yaw_of


def _unknown() -> Array:
    return np.full(3, np.nan)


@dataclass(frozen=True, slots=True)
class DroneState:
    """The vehicle as the pilot knows it. Vectors are east, north and up, in the mission frame."""

    time_s: float = math.nan
    """PX4's clock."""
    phase: str = "waiting"
    position: Array = field(default_factory=_unknown)
    velocity: Array = field(default_factory=_unknown)
    yaw_deg: float = math.nan
    """Anticlockwise from east."""
    gust: Array = field(default_factory=_unknown)
    """The estimate, m/s²."""
    certified: bool = False
    barrier_m: float = math.nan
    """How far it may still go toward the nearest face of the polytope. About 0 when it is being held back."""
    armed: bool = False
    battery_fraction: float = math.nan
    uncertified_causes: tuple[str, ...] = ()
    """Why this step is not certified. docs/guarantee.md lists the names."""


def state_of(snapshot: Snapshot) -> DroneState:
    step, status = snapshot.step, snapshot.status
    return DroneState(
        time_s=step.time_s,
        phase=step.phase.value,
        position=step.position,
        velocity=snapshot.velocity,
        yaw_deg=math.degrees(yaw_of(snapshot.attitude)),
        gust=step.gust_estimate,
        certified=step.certified,
        barrier_m=step.barrier_m,
        armed=status.armed,
        battery_fraction=status.battery_fraction,
        uncertified_causes=tuple(names_of(step.causes)),
    )


class Event(NamedTuple):
    time_s: float
    """PX4's clock."""
    text: str


@dataclass(frozen=True, slots=True)
class Setup:
    """The arguments of `connect`."""

    scenario: str | None
    changes: dict[str, Any]
    sim: str
    url: str | None
    arm: bool
    fix_parameters: bool
    out: Path | None
    px4_dir: Path | None
    live: bool


@dataclass(frozen=True, slots=True)
class Wait:
    """Gives the order, if any, and asks to be told when the flight has got so far."""

    ticket: int
    until: Literal["airborne", "leg", "rest", "time", "end"]
    order: Order | None = None
    seconds: float = 0.0


class Cancel(NamedTuple):
    """Of a wait."""

    ticket: int


class Feed(NamedTuple):
    frame: Frame
    captured_s: float
    """On `time.monotonic`, which all processes share."""
    sensor: str | int | None = None


class News(NamedTuple):
    """The first one says that the flight is ready for orders."""

    state: DroneState
    events: list[Event]
    """Those since the last news."""
    answers: dict[int, Leg | None]
    """The waits that are over, by ticket."""
    turn: int = 0
    """If not 0, direct mode stands still until the program has had this turn."""


class TurnOver(NamedTuple):
    """The program has done all that it does at once on hearing the news."""

    turn: int


class Notice(NamedTuple):
    """A line for the user."""

    text: str


class End(NamedTuple):
    result: Any
    """The flight's Summary, or the error that ended it."""
