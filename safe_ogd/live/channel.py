"""What passes between the flight's process and the view's.

The view asks for each update, and gets the newest snapshot. So nothing queues up, and a view that is slow or
frozen costs the flight nothing. The view faces the browser, so the flight takes only checked JSON from it.
"""

import json
import pickle
import threading
from contextlib import suppress
from dataclasses import dataclass, replace
from multiprocessing.connection import Connection

import numpy as np

from constraints.kernel import Array
from offboard.commands.desk import Desk, Result, Snapshot
from offboard.commands.orders import GoTo, Hold, Land, vector_of
from offboard.errors import InputError
from offboard.tally import Tally

EVENTS_SHOWN = 5
_LONGEST_REQUEST = 4096

ViewOrder = GoTo | Hold | Land


@dataclass(frozen=True, slots=True)
class Update:
    snapshot: Snapshot | None
    """None if there is no new one. It has only the latest events and leg, and no obstacles."""
    obstacles: Array | None
    """None if they have not changed."""
    flight_ended: bool
    tally: Tally
    result: Result | None


def read_greeting(connection: Connection) -> str:
    """The view's address, or an InputError with its reason for not starting."""
    kind, text = json.loads(connection.recv_bytes(_LONGEST_REQUEST))
    if kind != "address":
        raise InputError(text)
    return str(text)


class FlightEnd:
    def __init__(self, connection: Connection, desk: Desk, commands: bool) -> None:
        self.flight_ended = False
        self._connection, self._desk, self._commands = connection, desk, commands
        self._snapshot: Snapshot | None = None
        self._obstacles: Array | None = None

    def answer(self) -> None:
        """Returns when the view has gone, or has sent nonsense. It blocks, so give it a thread."""
        with suppress(EOFError, OSError, ValueError, TypeError, InputError):
            while True:
                kind, value = json.loads(self._connection.recv_bytes(_LONGEST_REQUEST))
                if kind == "update":
                    self._send_update()
                elif self._commands:
                    self._desk.submit(_order(kind, value))

    def _send_update(self) -> None:
        ended, newest = self.flight_ended, self._desk.snapshot
        brief = obstacles = None
        if newest is not None and newest is not self._snapshot:
            self._snapshot = newest
            brief = replace(
                newest, obstacles=None, events=newest.events[-EVENTS_SHOWN:], legs=newest.legs[-1:]
            )
            if newest.obstacles is not None and newest.obstacles is not self._obstacles:
                self._obstacles = newest.obstacles
                obstacles = np.ascontiguousarray(newest.obstacles)
        dtype = None if obstacles is None else obstacles.dtype
        self._connection.send_bytes(pickle.dumps((brief, dtype, ended, self._desk.tally, self._desk.result)))
        if obstacles is not None:
            # Pickling would copy the map while it held the GIL. The socket takes it without.
            self._connection.send_bytes(obstacles.reshape(-1).view(np.uint8).data)


def _order(kind: object, value: object) -> ViewOrder:
    match kind:
        case "goto":
            return GoTo(vector_of(value, "the goal", "m"))
        case "hold":
            return Hold()
        case "land":
            return Land()
    raise ValueError(f"the view cannot order {kind!r}")


class ViewEnd:
    """One thread asks for updates, and any may submit orders."""

    def __init__(self, connection: Connection) -> None:
        self._connection, self._sending = connection, threading.Lock()
        self._asked = False

    def greet(self, address: str) -> None:
        self._send("address", address)

    def refuse(self, reason: str) -> None:
        self._send("refusal", reason)

    def submit(self, order: ViewOrder) -> None:
        if isinstance(order, GoTo):
            self._send("goto", order.goal)
        else:
            self._send("hold" if isinstance(order, Hold) else "land")

    def next_update(self, timeout_s: float) -> Update | None:
        """None if the flight's process is slow to answer. EOFError or OSError if it has gone."""
        if not self._asked:
            self._send("update")
        self._asked = not self._connection.poll(timeout_s)
        if self._asked:
            return None
        snapshot, dtype, ended, tally, result = pickle.loads(self._connection.recv_bytes())
        obstacles = (
            None if dtype is None else np.frombuffer(self._connection.recv_bytes(), dtype).reshape(-1, 3)
        )
        return Update(snapshot, obstacles, flight_ended=ended, tally=tally, result=result)

    def _send(self, kind: str, value: object = None) -> None:
        with self._sending, suppress(OSError):  # The next read shows that the flight's process has gone.
            self._connection.send_bytes(json.dumps([kind, value]).encode())
