"""A running simulator, as the offboard side sees it. The simulator lives in a process of its own.

That process is detached, so the terminal's Ctrl-C does not reach it and the flight can still land.
It ends when its connection to the parent closes, which even `kill -9` does.
"""

import os
import signal
import socket
import subprocess
import sys
import threading
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from multiprocessing.connection import Connection, Pipe
from pathlib import Path
from typing import Any, Literal, Protocol

from constraints.kernel import Array
from offboard.errors import FlightError, InputError
from offboard.px4.url import LOOPBACK
from sitl.process.bootstrap import FIND_OUR_PACKAGES

START_TIMEOUT_S = 600.0
ANSWER_TIMEOUT_S = 60.0
STOP_TIMEOUT_S = 15.0


class SimulationError(FlightError):
    """The simulator or its wind plugin died, so the flight proves nothing."""


@dataclass(frozen=True, slots=True)
class SimulatorSetup:
    url: str
    """Where the offboard process listens for MAVLink, in MAVSDK's form."""
    sensor_port: int
    """The loopback port on which the offboard process must listen for frames."""
    depth: Literal["raycast", "rendered"]
    versions: dict[str, str]
    parameters: dict[str, float] = field(default_factory=dict)
    """The PX4 parameters that were changed from their defaults."""


class Backend(Protocol):
    def end_takeoff(self, px4_time_s: float) -> None: ...

    def truth(self) -> Array: ...


class SimulatorHandle:
    """Any thread may call it. It has the attributes of `SimulatorSetup`, and the process id."""

    def __init__(self, connection: Connection, pid: int, log: Path) -> None:
        self.pid = pid
        self._connection, self._log = connection, log
        self._lock = threading.Lock()
        self._failure: Exception | None = None
        setup: SimulatorSetup = self._answer(START_TIMEOUT_S)
        self.url, self.sensor_port, self.depth = setup.url, setup.sensor_port, setup.depth
        self.versions, self.parameters = setup.versions, setup.parameters

    def end_takeoff(self, px4_time_s: float) -> None:
        """Start the clock of gusts and faults. It does not wait."""
        with self._lock, suppress(OSError):
            self._connection.send(float(px4_time_s))

    def truth(self) -> Array:
        """The flight so far, in sitl.referee.truth's columns. Raises SimulationError if any part has died."""
        with self._lock:
            with suppress(OSError):
                self._connection.send("truth")
            rows: Array = self._answer(ANSWER_TIMEOUT_S)
            return rows

    def _answer(self, timeout_s: float) -> Any:
        if self._failure is None:
            try:
                answered = self._connection.poll(timeout_s)
                answer = self._connection.recv() if answered else self._error("does not answer")
            except (EOFError, OSError):
                answer = self._error("died")
            if not isinstance(answer, Exception):
                return answer
            self._failure = answer
        raise self._failure

    def _error(self, what: str) -> SimulationError:
        return SimulationError(f"the simulator {what}; see {self._log}")


def free_port(kind: socket.SocketKind) -> int:
    with socket.socket(socket.AF_INET, kind) as probe:
        probe.bind((LOOPBACK, 0))
        return int(probe.getsockname()[1])


def answer_parent(parent: Connection, backend: Backend) -> None:
    """Serves the parent's waiting requests. Raises EOFError once it has gone."""
    while parent.poll():
        request = parent.recv()
        if request == "truth":
            parent.send(backend.truth())
        else:
            backend.end_takeoff(request)


@contextmanager
def start_simulator(
    main: Callable[..., None], arguments: tuple[Any, ...], folder: Path
) -> Iterator[SimulatorHandle]:
    """Runs `main(parent, *arguments)` in a new process. It sends its set-up, then calls `answer_parent`."""
    folder.mkdir(parents=True, exist_ok=True)
    log = folder / "simulator.log"
    ours, theirs = Pipe()
    program = (
        f"import sys; sys.path[:] = {sys.path!r}; {FIND_OUR_PACKAGES}; "
        f"from sitl.process.handle import _child; _child({theirs.fileno()})"
    )
    with theirs, log.open("wb") as output:
        process = subprocess.Popen(
            [sys.executable, "-c", program],
            stdin=subprocess.DEVNULL,
            stdout=output,
            stderr=output,
            pass_fds=[theirs.fileno()],
            start_new_session=True,
        )
    try:
        with suppress(OSError):
            ours.send((main, arguments))
        yield SimulatorHandle(ours, process.pid, log)
    finally:
        try:
            process.terminate()  # First: closing the pipe would start a clean-up that this signal cuts short.
            ours.close()
            with suppress(subprocess.TimeoutExpired):
                process.wait(STOP_TIMEOUT_S)
        finally:
            with suppress(ProcessLookupError, PermissionError):
                os.killpg(process.pid, signal.SIGKILL)  # Whatever it started, should it have died first.
            process.wait()


def _child(descriptor: int) -> None:
    def stop(*_: object) -> None:
        signal.signal(signal.SIGTERM, signal.SIG_IGN)
        raise SystemExit

    signal.signal(signal.SIGTERM, stop)
    sys.setswitchinterval(0.0005)  # The frame thread must not hold up a state for the default 5 ms.
    parent = Connection(descriptor)
    try:
        main, arguments = parent.recv()
        main(parent, *arguments)
    except (InputError, SimulationError) as error:
        with suppress(OSError):
            parent.send(error)
    except Exception as error:
        if not isinstance(error, EOFError | BrokenPipeError | ConnectionResetError):
            traceback.print_exc()
    finally:
        sys.stdout.flush()
        os.killpg(0, signal.SIGKILL)  # This process leads the group, which holds only what it started.
