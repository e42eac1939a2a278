"""Where a flight meets those who command and watch it. Nothing here waits, so nobody can hold it up."""

from collections import deque
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager
from dataclasses import dataclass

from constraints.kernel import Array
from mapping.frames import Frame
from offboard.commands.orders import Land, Order, TakeOff
from offboard.messages import ControlStep, Status
from offboard.tally import Tally

_FRAMES_KEPT = 8


@dataclass(frozen=True, slots=True)
class Leg:
    """The flight to one goal."""

    goal: tuple[float, float, float]
    outcome: str
    """`arrived`, or why not. docs/commands.md lists the causes."""
    reason: str
    """The same in words."""
    duration_s: float
    end_s: float
    """On PX4's clock."""
    ticket: int = 0

    @property
    def arrived(self) -> bool:
        return self.outcome == "arrived"


@dataclass(frozen=True, slots=True)
class Snapshot:
    """The flight after one control step, in the mission frame. Its arrays never change afterwards."""

    step: ControlStep
    """Its position is NaN until the first state has come."""
    velocity: Array
    attitude: Array
    status: Status
    envelope_held: bool
    goal: Array | None
    """Where it is flying to, if anywhere."""
    route: Array | None
    obstacles: Array | None
    """Centres of the occupied voxels near by. The same object until it is renewed, about twice a second."""
    events: list[tuple[float, str]]
    legs: list[Leg]
    """Those that have ended. These two lists are the pilot's own, which only ever grow."""


@dataclass(frozen=True, slots=True)
class Result:
    """How the flight ended, as its summary has it. In a simulator, that is the referee's word."""

    words: str
    passed: bool
    envelope_held: bool = True


class Desk:
    """Any thread may call any method."""

    def __init__(self, awaits_takeoff: bool = False) -> None:
        """Unless it `awaits_takeoff`, the flight begins as soon as it can."""
        self.snapshot: Snapshot | None = None
        """The newest."""
        self.tally = Tally()
        """Of all steps so far. A watcher sees only some of the snapshots."""
        self.result: Result | None = None
        self.wants_takeoff, self.wants_to_land = not awaits_takeoff, False
        self._orders: deque[Order] = deque()
        self._frames: deque[tuple[Frame, float]] = deque(maxlen=_FRAMES_KEPT)

    def submit(self, order: Order) -> None:
        """The pilot gets it before its next step. An order for a flight that cannot take it does nothing."""
        if isinstance(order, TakeOff):
            self.wants_takeoff = True  # The driver clears it, once it has checked PX4's mode again.
        else:
            self._orders.append(order)
            self.wants_to_land |= isinstance(order, Land)

    def call_off(self) -> None:
        """Before the flight: it is to end once its checks are done, with nothing armed."""
        self.wants_takeoff = False
        self.submit(Land())

    def clear_for_takeoff(self) -> None:
        self._orders.append(TakeOff())

    def take_orders(self) -> Iterator[Order]:
        for _ in range(len(self._orders)):
            yield self._orders.popleft()

    def post(self, snapshot: Snapshot) -> None:
        self.snapshot = snapshot

    def count(self, tally: Tally) -> None:
        self.tally = tally

    def conclude(self, result: Result) -> None:
        self.result = result

    def feed(self, frame: Frame, captured_host_s: float) -> None:
        """A frame from the user's own driver, captured at this time of `time.monotonic`."""
        self._frames.append((frame, captured_host_s))

    @property
    def has_frames(self) -> bool:
        return bool(self._frames)

    def take_frame(self) -> tuple[Frame, float] | None:
        return self._frames.popleft() if self._frames else None


Watcher = Callable[[Desk, Callable[[str], None]], AbstractContextManager[object]]
"""Given the desk and a way to tell the user something, it watches from a thread or process of its own.

It is entered before anything is armed, where it may raise InputError, and left when the flight has ended.
"""
