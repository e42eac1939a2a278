"""Ctrl-C and its kin, answered by the flight instead of ending the process in mid-air."""

import asyncio
import signal
import threading
from collections.abc import Awaitable, Callable, Iterator
from contextlib import contextmanager
from typing import Any, TypeVar

from offboard.errors import InputError

T = TypeVar("T")


@contextmanager
def on_signals(handler: Callable[[], object]) -> Iterator[None]:
    """Only the main thread can have signals, so on any other this does nothing."""
    previous: dict[int, Any] = {}
    if threading.current_thread() is threading.main_thread():
        # SIGHUP is a dropped SSH session. Under nohup it stays ignored.
        hang_up = [signal.SIGHUP] if signal.getsignal(signal.SIGHUP) != signal.SIG_IGN else []
        for number in (signal.SIGINT, signal.SIGTERM, *hang_up):
            previous[number] = signal.signal(number, lambda *_: handler())
    try:
        yield
    finally:
        for restored, earlier in previous.items():
            signal.signal(restored, earlier)


class Interrupts:
    """Runs a task, and cancels it on a signal unless a handler has been given."""

    def __init__(self) -> None:
        self._handler: Callable[[], None] | None = None
        self._cancelled = False

    def handle_with(self, handler: Callable[[], None]) -> None:
        self._handler = handler

    async def run(self, work: Awaitable[T]) -> T:
        loop, task = asyncio.get_running_loop(), asyncio.ensure_future(work)

        def answer() -> None:
            if self._handler is not None:
                self._handler()
            elif not self._cancelled:
                self._cancelled = task.cancel()

        with on_signals(lambda: loop.call_soon_threadsafe(answer)):
            try:
                return await task
            except asyncio.CancelledError:
                if self._cancelled:
                    raise InputError("interrupted before the flight began; nothing was armed") from None
                raise
