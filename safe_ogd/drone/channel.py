"""The program's end of the line to the process that flies for it."""

import asyncio
import itertools
import threading
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from offboard.commands.desk import Leg
from offboard.errors import FlightError
from safe_ogd.child_process import start_child
from safe_ogd.drone.host import serve
from safe_ogd.drone.messages import Cancel, DroneState, End, Event, News, Notice, Setup, TurnOver, Wait

_ROUNDS_A_TURN = 20
"""Rounds of the event loop, in which the program's tasks can wake each other and give their orders."""


class Channel:
    """A thread reads the line, so `state` stays fresh while the event loop is blocked."""

    def __init__(self, setup: Setup, on_message: Callable[[str], None]) -> None:
        self._loop, self._on_message = asyncio.get_running_loop(), on_message
        self.state = DroneState()
        self.events: list[Event] = []
        self.ready = False
        self.result: Any = None
        """Once the flight has ended: its Summary, or the error."""
        self.tickets = itertools.count(1)
        self._answers: dict[int, Leg | None] = {}
        self._wanted: set[int] = set()
        self._changed, self._sending = asyncio.Event(), threading.Lock()
        self._process, self._line = start_child(serve, setup)
        threading.Thread(target=self._read, name="safe-ogd", daemon=True).start()

    def send(self, message: object) -> None:
        """Any thread may call it. A flight that has gone says so through `result`."""
        with self._sending, suppress(OSError):
            self._line.send(message)

    async def until(self, condition: Callable[[], object]) -> bool:
        """False if the flight ended first."""
        while not condition() and self.result is None:
            await self._changed.wait()
        return bool(condition())

    async def wait(self, wait: Wait) -> tuple[bool, Leg | None]:
        """Whether it was answered before the flight ended, and with what."""
        self._wanted.add(wait.ticket)
        self.send(wait)
        try:
            return await self.until(lambda: wait.ticket in self._answers), self._answers.get(wait.ticket)
        except asyncio.CancelledError:
            self.send(Cancel(wait.ticket))
            raise
        finally:
            self._wanted.discard(wait.ticket)
            self._answers.pop(wait.ticket, None)

    def abort(self) -> None:
        """Only for a flight that cannot have armed."""
        self._process.terminate()

    def _read(self) -> None:
        result: object = None
        with suppress(EOFError, OSError):
            while not isinstance(message := self._line.recv(), End):
                if isinstance(message, News):
                    self.state = message.state
                if isinstance(message, Notice) or message.events or message.turn or not self.ready:
                    self._post(self._take, message)
            result = message.result
        status = self._process.wait()
        with self._sending:
            self._line.close()
        died = FlightError(f"the flight's process died with status {status}; PX4's failsafe has the vehicle")
        self._post(self._take, End(died if result is None else result))

    def _post(self, call: Callable[[Any], None], message: object) -> None:
        with suppress(RuntimeError):  # The loop has closed, and the flight lands without it.
            self._loop.call_soon_threadsafe(call, message)

    def _end_turn(self, turn: int, rounds: int) -> None:
        if rounds:
            self._loop.call_soon(self._end_turn, turn, rounds - 1)
        else:
            self.send(TurnOver(turn))

    def _take(self, message: News | Notice | End) -> None:
        if isinstance(message, Notice):
            self._on_message(message.text)
        elif isinstance(message, End):
            self.result = message.result
        else:
            self.ready = True
            self.events += message.events
            self._answers |= {key: leg for key, leg in message.answers.items() if key in self._wanted}
            if message.turn:
                self._end_turn(message.turn, _ROUNDS_A_TURN)
        self._changed.set()
        self._changed = asyncio.Event()
