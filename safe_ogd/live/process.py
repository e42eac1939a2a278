"""The live view's own process, which keeps out of the flight's way. Importing this loads nothing heavy."""

import logging
import os
import sys
from contextlib import suppress
from multiprocessing.connection import Connection
from pathlib import Path

from offboard.errors import InputError

NICENESS = 10
"""A tenth of a contested core. Any less, and the stop button would lag on a busy machine."""


def main(flight: Connection, commands: bool, port: int) -> None:
    os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())  # viser prints, and --json owns stdout.
    logging.getLogger("websockets").setLevel(logging.CRITICAL)  # It reports each connection that breaks off.
    os.environ.update(OPENBLAS_NUM_THREADS="1", OMP_NUM_THREADS="1")
    from safe_ogd.live.channel import ViewEnd
    from safe_ogd.live.server import start_server
    from safe_ogd.live.view import View

    give_way(NICENESS)  # Only now, as the flight waits for the imports.
    end = ViewEnd(flight)
    try:
        server, address = start_server(port)
    except InputError as error:
        end.refuse(str(error))
        os._exit(1)  # A server that has half started must not be waited for.
    view = View(server, end, commands)
    end.greet(address)
    view.run()
    os._exit(0)  # The flight waits for this, and viser would wait for its browsers.


def give_way(niceness: int) -> None:
    """Lowers the priority of this thread, of those that it starts, and of the session if this leads one."""
    os.nice(niceness)
    if os.getsid(0) == os.getpid():
        with suppress(OSError):  # Linux may share the CPU between sessions first, whatever their niceness.
            Path("/proc/self/autogroup").write_text(str(niceness), encoding="ascii")
