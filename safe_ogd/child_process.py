"""Runs a function of ours in a new Python process, which neither imports nor waits for the user's script."""

import subprocess
import sys
from collections.abc import Callable
from multiprocessing.connection import Connection, Pipe
from pathlib import Path
from typing import Any

from safe_ogd.name_clashes import PACKAGES, claim


def start_child(main: Callable[..., None], *arguments: Any) -> tuple["subprocess.Popen[bytes]", Connection]:
    """Runs `main(parent, *arguments)`. The terminal's Ctrl-C does not reach it.

    It must end by itself once its connection to the parent closes, which even `kill -9` brings about.
    """
    ours, theirs = Pipe()
    path = [str(Path(__file__).parents[1]), *sys.path]
    program = f"import sys; sys.path[:] = {path!r}; from {__name__} import _run; _run({theirs.fileno()})"
    with theirs:
        process = subprocess.Popen(
            [sys.executable, "-c", program],
            stdin=subprocess.DEVNULL,
            pass_fds=[theirs.fileno()],
            start_new_session=True,
        )
    ours.send((main, arguments))
    return process, ours


def _run(descriptor: int) -> None:
    claim(*PACKAGES)
    del sys.path[0]
    parent = Connection(descriptor)
    main, arguments = parent.recv()
    main(parent, *arguments)
