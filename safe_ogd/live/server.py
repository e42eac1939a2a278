"""Starts viser behind the guard, or not at all.

viser has no hook for checking requests, so its call of `websockets` is replaced by one that serves our socket
through the guard. The process is first barred from every other use of the network. A viser that listened or
shared in some other way would therefore fail, instead of opening a port with no guard.
"""

import socket
import sys
import threading
from collections.abc import Callable
from importlib.resources import files
from queue import SimpleQueue
from typing import Any

import viser
import websockets.asyncio.server
from viser import _messages

from offboard.errors import InputError
from safe_ogd.live.guard import Guard
from safe_ogd.live.port import LOOPBACK, listen

_LONGEST_MESSAGE = 2**16
_BARRED_EVENTS = frozenset(
    {
        *("socket.bind", "socket.connect", "socket.sendto", "socket.getaddrinfo", "socket.gethostbyname"),
        *("subprocess.Popen", "os.fork", "os.posix_spawn", "os.system"),
    }
)


def start_server(port: int) -> tuple[viser.ViserServer, str]:
    """Also gives the address, with its token. It bars its process from the network for good."""
    listener = listen(port)
    try:
        guard = Guard(_page())
        server = _start_behind(guard, listener)
        server._websock_server.unregister_handler(_messages.ShareUrlRequest)
    except Exception as error:
        raise InputError(
            f"the live view cannot guard viser {viser.__version__} ({error!r}); install viser 1.1"
        ) from error
    return server, f"http://{LOOPBACK}:{listener.getsockname()[1]}/{guard.token}/"


def _page() -> bytes:
    """viser's page is one file. Ours adds a title, a style and a script, which runs before viser's."""
    before, after = (
        (files("viser") / "client/build/index.html").read_text("utf-8").split("<title>Viser</title>")
    )
    style, script = ((files("safe_ogd.live") / name).read_text("utf-8") for name in ("page.css", "page.js"))
    return (
        f"{before}<title>safe-ogd live</title><style>{style}</style><script>{script}</script>{after}".encode()
    )


def _start_behind(guard: Guard, listener: socket.socket) -> viser.ViserServer:
    serve, fitted = websockets.asyncio.server.serve, threading.Event()
    results: SimpleQueue[viser.ViserServer | Exception] = SimpleQueue()

    def serve_guarded(handler: Any, *_place: object, **options: Any) -> Any:
        fitted.set()
        return serve(
            handler,
            sock=listener,
            process_request=lambda _, request: guard.answer(request),
            select_subprotocol=options.get("select_subprotocol"),
            compression=None,
            max_size=_LONGEST_MESSAGE,
            server_header=None,
        )

    def construct() -> None:
        try:
            results.put(viser.ViserServer(LOOPBACK, 0, verbose=False))
        except Exception as error:
            results.put(error)

    _bar_network(results.put)
    setattr(websockets.asyncio.server, "serve", serve_guarded)  # noqa: B010
    # viser waits for ever for a server that cannot listen, so it does so on another thread.
    threading.Thread(target=construct, daemon=True).start()
    if isinstance(result := results.get(), Exception):
        raise result
    if not fitted.is_set():
        raise RuntimeError("it did not start its server through websockets")
    return result


def _bar_network(on_attempt: Callable[[Exception], None]) -> None:
    """From now on this process can only accept connections on the socket that it already has."""

    def audit(event: str, _arguments: tuple[Any, ...]) -> None:
        if event in _BARRED_EVENTS:
            on_attempt(error := PermissionError(f"the live view may not use {event}"))
            raise error

    sys.addaudithook(audit)
