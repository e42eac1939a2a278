"""The process that flies for a user's program, so that nothing in that can starve the control loop."""

import math
import threading
import time
import traceback
from contextlib import suppress
from multiprocessing.connection import Connection
from queue import Empty, SimpleQueue

from offboard.commands.desk import Desk
from offboard.commands.orders import Land, Order, TakeOff
from offboard.errors import FlightError, InputError
from offboard.log.folder import new_folder
from offboard.messages import LAST_PHASES, ControlStep
from offboard.process.flight import Flight
from offboard.process.real_time import RealTime
from safe_ogd.drone.messages import DroneState, End, Event, Feed, News, Notice, Setup, Wait, state_of
from safe_ogd.drone.waits import Waits
from worlds.scenario_file import load_commanded

_NEWS_PERIOD_S = 0.02
_THINKING_S = 0.25
"""In direct mode, time stands still for up to this long while the program thinks of its next wait."""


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
        self._asked: SimpleQueue[Order | Wait | int] = SimpleQueue()
        """Orders, waits, and the tickets of waits that were cancelled, in the order in which they came."""
        self._waits, self._real_time = Waits(), RealTime()
        self._told_s, self._events_told, self._time_s = -math.inf, 0, 0.0
        self._thinks = self._paced = self._orphaned = False
        self._takes_frames = True
        self._sender = threading.Thread(target=self._send, name="to-program", daemon=True)
        self._sender.start()
        threading.Thread(target=self._receive, name="from-program", daemon=True).start()

    def fly(self, setup: Setup) -> object:
        flight = self._flight(setup)
        self._takes_frames = flight.settings.sensor.source == "program"
        folder = None if setup.out is None else new_folder(setup.out)
        return flight.run(folder, self._after_step, self._say, self._announce)

    def finish(self, result: object) -> None:
        self._outbox.put(End(result))
        self._sender.join()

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
        due = host_s - self._told_s >= _NEWS_PERIOD_S and self._outbox.empty()
        if answers or events or due or first or step.phase in LAST_PHASES:
            self._told_s, self._events_told = host_s, self._events_told + len(events)
            self._outbox.put(News(state_of(snapshot), events, answers))
        self._thinks = bool(answers) or first
        if not (self._thinks and self._paced):
            self._take_waits(0.0)

    def _take_waits(self, patience_s: float) -> None:
        """Passes on all that has come, and gives a new wait this long to come."""
        until_s = time.monotonic() + patience_s
        with suppress(Empty):
            while (left_s := max(until_s - time.monotonic(), 0.0)) or not self._asked.empty():
                asked = self._asked.get(timeout=left_s)
                if isinstance(asked, int):
                    self._waits.forget(asked)
                elif isinstance(asked, Wait):
                    self._waits.add(asked, self._time_s)
                    until_s = 0.0
                    if asked.order is not None:
                        self._desk.submit(asked.order)
                else:
                    self._desk.submit(asked)

    def _pace(self, now_s: float) -> None:
        """Direct mode hurries while the program waits on it, and otherwise keeps to the wall clock."""
        self._paced = True
        if self._thinks and not self._orphaned:
            self._take_waits(_THINKING_S)
        if self._waits or self._thinks or self._orphaned:
            self._real_time.begin_again()
        else:
            self._real_time.wait_for(now_s)

    def _receive(self) -> None:
        """Orders reach the desk on the control thread, with their waits, so that no answer comes first."""
        warned = False
        with suppress(EOFError, OSError):
            while True:
                message = self._parent.recv()
                if isinstance(message, Feed):
                    self._desk.feed(*message)
                    if not (self._takes_frames or warned):
                        warned = True
                        self._say('Note: fed frames only count with a url and sensor.source = "program"')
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
