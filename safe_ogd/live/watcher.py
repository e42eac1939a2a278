"""Starts and ends the live view's process. This runs in the flight's process, and never loads viser."""

import subprocess
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from multiprocessing.connection import Connection

from offboard.commands.desk import Desk, Watcher
from offboard.errors import InputError
from safe_ogd.child_process import start_child
from safe_ogd.live import process
from safe_ogd.live.channel import FlightEnd, read_greeting
from safe_ogd.live.port import listen

_START_TIMEOUT_S = 120.0
_FAREWELL_S = 3.0
"""How long the view is given to show the end of the flight."""


def live_view(commands: bool, port: int = 0) -> Watcher:
    """Serves the view on `port`, or on any free one, and tells the user its address.

    Without `commands`, nothing that the view sends reaches the pilot.
    """
    listen(port).close()  # A port in use is refused now, before the flight has made its folder.
    return partial(_watch, commands, port)


@contextmanager
def _watch(commands: bool, port: int, desk: Desk, tell: Callable[[str], None]) -> Iterator[str]:
    """Gives the address."""
    child, connection = start_child(process.main, commands, port)
    try:
        address = _wait_for_address(connection)
    except BaseException:
        _end(child, 0.0)
        connection.close()
        raise
    end = FlightEnd(connection, desk, commands)

    def answer() -> None:
        with connection:
            end.answer()
        if not end.flight_ended:
            with suppress(OSError):
                tell("Warning: the live view has stopped. The flight goes on, and Ctrl-C lands it.")

    thread = threading.Thread(target=answer, name="live view", daemon=True)
    thread.start()
    try:
        tell(f"Live view{'' if commands else ', watching only'}: {address}")
        yield address
    finally:
        end.flight_ended = True
        _end(child, _FAREWELL_S)
        thread.join(_FAREWELL_S)


def _wait_for_address(connection: Connection) -> str:
    try:
        if not connection.poll(_START_TIMEOUT_S):
            raise InputError(f"the live view did not start within {_START_TIMEOUT_S:g} s; fly without --live")
        return read_greeting(connection)
    except (EOFError, OSError):
        raise InputError("the live view ended as it started; fly without --live") from None


def _end(child: "subprocess.Popen[bytes]", patience_s: float) -> None:
    try:
        child.wait(patience_s)
    except subprocess.TimeoutExpired:
        pass
    finally:
        child.kill()
        child.wait()
