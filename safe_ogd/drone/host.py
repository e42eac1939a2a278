"""The process that flies for a user's program, so that nothing in that can starve the control loop."""

import itertools
import math
import os
import threading
import time
import traceback
from contextlib import suppress
from dataclasses import replace
from multiprocessing.connection import Connection
from queue import Empty, SimpleQueue

from offboard.commands.desk import Desk
from offboard.commands.orders import Land, Order, TakeOff
from offboard.errors import FlightError, InputError
from offboard.log.folder import new_folder
from offboard.messages import LAST_PHASES, ControlStep
from offboard.process.flight import Flight
from offboard.process.real_time import RealTime
from offboard.sensor_settings import Sensor, index_of
from safe_ogd.drone.messages import (
    Cancel,
    DroneState,
    End,
    Event,
    Feed,
    News,
    Notice,
    Setup,
    TurnOver,
    Wait,
    state_of,
)
from safe_ogd.drone.waits import Waits
from worlds.scenario_file import load_commanded

_NEWS_PERIOD_S = 0.02
_ALIVE_CHECK_S = 0.2
_LONGEST_TURN_S = 1.0
"""In direct mode, time stands still for up to this long while the program acts on an answer."""


def serve(parent: Connection, setup: Setup) -> None:
    host = _Host(parent)
    result: object
    try:
        result = host.fly(setup)
    except (InputError, FlightError) as error:
        result = error
    except Exception:
        result = FlightError(f"the flight's process failed:\n{traceback.format_exc()}")
    host.finish(result)


class _Host:
    def __init__(self, parent: Connection) -> None:
        self._parent, self._desk = parent, Desk(awaits_takeoff=True)
        self._outbox: SimpleQueue[News | Notice | End] = SimpleQueue()
        self._asked: SimpleQueue[Order | Wait | Cancel | TurnOver] = SimpleQueue()
        self._waits, self._real_time = Waits(), RealTime()
        self._told_s, self._events_told, self._time_s = -math.inf, 0, 0.0
        self._turns, self._turn = itertools.count(1), 0
        self._orphaned, self._hurries = False, True
        self._sensors: tuple[Sensor, ...] = ()
        self._sender = threading.Thread(target=self._send, name="to-program", daemon=True)
        self._sender.start()
        threading.Thread(target=self._receive, name="from-program", daemon=True).start()

    def fly(self, setup: Setup) -> object:
        flight = self._flight(setup)
        self._sensors = flight.settings.sensors
        if setup.live:
            from safe_ogd.live.watcher import live_view

            self._hurries = False
            flight.show_to(live_view(commands=False))
        folder = None if setup.out is None else new_folder(setup.out)
        return flight.run(folder, self._after_step, self._say, self._announce)

    def finish(self, result: object) -> None:
        self._outbox.put(End(result))
        self._sender.join(0.0 if self._orphaned else None)

    def _flight(self, setup: Setup) -> Flight:
        scenario, source = load_commanded(setup.scenario, **setup.changes), setup.scenario or ""
        if setup.url is not None:
            from safe_ogd.cli.connected import connected_flight

            return connected_flight(scenario, source, setup.url, setup.arm, setup.fix_parameters, self._desk)
        from sitl.flight import SimulatedFlight, sim_named

        return SimulatedFlight(
            scenario, sim_named(setup.sim), source, setup.px4_dir, desk=self._desk, pace=self._pace
        )

    def _say(self, text: str) -> None:
        self._outbox.put(Notice(text))

    def _announce(self) -> None:
        self._outbox.put(News(DroneState(), [], {}))

    def _after_step(self, step: ControlStep) -> None:
        snapshot, self._time_s, first = self._desk.snapshot, step.time_s, self._told_s == -math.inf
        if snapshot is None or math.isnan(step.position[0]):
            return
        answers, host_s = self._waits.answer(snapshot), time.monotonic()
        events = [Event(*event) for event in snapshot.events[self._events_told :]]
        self._turn = next(self._turns) if answers or first else 0
        due = host_s - self._told_s >= _NEWS_PERIOD_S and self._outbox.empty()
        if self._turn or events or due or step.phase in LAST_PHASES:
            self._told_s, self._events_told = host_s, self._events_told + len(events)
            self._outbox.put(News(state_of(snapshot), events, answers, self._turn))
        self._pass_on(0.0)

    def _pass_on(self, patience_s: float) -> None:
        """All that has come from the program. It waits this long for the end of the program's turn."""
        until_s = time.monotonic() + patience_s
        with suppress(Empty):
            while not self._asked.empty() or (self._turn and time.monotonic() < until_s):
                match self._asked.get(timeout=max(until_s - time.monotonic(), 0.0)):
                    case TurnOver(turn):
                        self._turn = 0 if turn == self._turn else self._turn
                    case Cancel(ticket):
                        self._waits.forget(ticket)
                    case Wait() as wait:
                        self._waits.add(wait, self._time_s)
                        if wait.order is not None:
                            self._desk.submit(wait.order)
                    case order:
                        self._desk.submit(order)

    def _pace(self, now_s: float) -> None:
        """Direct mode hurries while the program waits on it, and otherwise keeps to the wall clock."""
        self._pass_on(_LONGEST_TURN_S)
        if (self._waits and self._hurries) or self._orphaned:
            self._real_time.begin_again()
        else:
            self._real_time.wait_for(now_s)

    def _feed(self, feed: Feed) -> str | None:
        """Why the frame does not count, if it does not."""
        fed = [index for index, sensor in enumerate(self._sensors) if sensor.source == "program"]
        try:
            index = next(iter(fed), None) if feed.sensor is None else index_of(self._sensors, feed.sensor)
        except ValueError as error:
            return f"a fed frame was dropped: {error}"
        if index is None or index not in fed:
            return 'fed frames only count with a url and sensor.source = "program"'
        if feed.sensor is None and len(fed) > 1:
            return "a fed frame was dropped: several sensors are fed; name its own with sensor="
        self._desk.feed(replace(feed.frame, sensor=index), feed.captured_s)
        return None

    def _receive(self) -> None:
        """Orders reach the desk on the control thread, with their waits, so that no answer comes first."""
        warned: set[str] = set()
        parent_id = os.getppid()
        with suppress(EOFError, OSError):
            while os.getppid() == parent_id:  # A fork of the program can keep the line open after its death.
                if not self._parent.poll(_ALIVE_CHECK_S):
                    continue
                message = self._parent.recv()
                if isinstance(message, Feed):
                    if (refusal := self._feed(message)) is not None and refusal not in warned:
                        warned.add(refusal)
                        self._say(f"Note: {refusal}")
                elif isinstance(message, TakeOff | Land) and self._desk.snapshot is None:
                    self._desk.submit(message)  # The checks may be waiting for it.
                else:
                    self._asked.put(message)
        self._orphaned = True
        self._desk.submit(Land(interrupted=True))

    def _send(self) -> None:
        with suppress(OSError):
            while not isinstance(message := self._outbox.get(), End):
                self._parent.send(message)
            self._parent.send(message)
