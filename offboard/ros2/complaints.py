"""Tells the user of each kind of trouble now and then, however often it comes."""

import re
import time
from collections.abc import Callable
from contextlib import suppress

_QUIET_S = 10.0
_MOST_KINDS = 10


class Complaints:
    def __init__(self, on_message: Callable[[str], None]) -> None:
        self._on_message = on_message
        self._said_s: dict[str, float] = {}

    def add(self, text: str) -> None:
        """Texts that differ only in their numbers are of one kind."""
        kind, now_s = re.sub(r"\d[\d,.]*", "", text), time.monotonic()
        self._said_s = {said: at_s for said, at_s in self._said_s.items() if now_s - at_s < _QUIET_S}
        if kind not in self._said_s and len(self._said_s) < _MOST_KINDS:
            self._said_s[kind] = now_s
            with suppress(OSError):  # A terminal that has gone must not end the thread.
                self._on_message(text)
