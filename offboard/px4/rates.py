"""The rates of PX4's messages. All who share the link get the same, so they are only raised, and put back."""

import asyncio
import math
from collections.abc import Callable
from typing import Protocol

from offboard.px4.telemetry import Fields, Telemetry

GET_MESSAGE_INTERVAL = 510
SET_MESSAGE_INTERVAL = 511
FAILED = 4
OFF_US = -1
DEFAULT_US = 0
RETRY_S = 0.3
ATTEMPTS = 4
UNLIMITED_WAIT_S = 0.1
"""A stream that has no limit shows itself within this."""
ROUNDING = 1e-3
"""PX4 turns an interval into a rate and back."""
STREAMS = {
    "ODOMETRY": (331, 100.0),
    "HIGHRES_IMU": (105, 100.0),
    # PX4 will not raise HEARTBEAT's 1 Hz. It sends CURRENT_MODE on each change, up to this rate.
    "CURRENT_MODE": (436, 50.0),
    "EXTENDED_SYS_STATE": (245, 10.0),
    "ESTIMATOR_STATUS": (230, 10.0),
    "SYS_STATUS": (1, 5.0),
    "GLOBAL_POSITION_INT": (33, 5.0),
    "ATTITUDE_TARGET": (83, 10.0),
    "MANUAL_CONTROL": (69, 5.0),
}
"""Message id, and the least rate that a flight needs, in Hz."""
_NAMES = {message_id: name for name, (message_id, _) in STREAMS.items()}


class Channel(Protocol):
    """What this needs of a `Link`."""

    telemetry: Telemetry

    def listen(self, name: str, listener: Callable[[Fields], None]) -> None: ...
    def send_command(self, command: int, *parameters: float) -> None: ...
    async def command(self, command: int, *parameters: float) -> int | None: ...
    async def until(self, condition: Callable[[], object], timeout_s: float) -> bool: ...


class Rates:
    def __init__(self, link: Channel) -> None:
        self._link = link
        self._reported_us: dict[int, int] = {}
        self._original_us: dict[int, int] = {}
        """By message id, for each stream that may have been changed."""
        link.listen("MESSAGE_INTERVAL", self._note_interval)

    async def raise_to(self, message_id: int, rate_hz: float) -> None:
        """For one of STREAMS. One that is this fast already is left alone."""
        link, wanted_us = self._link, 1e6 / rate_hz
        present_us = await self._read(message_id)
        if 0 < present_us <= wanted_us * (1 + ROUNDING):
            return
        if present_us == OFF_US and await self._has_no_limit(message_id):
            return
        self._original_us.setdefault(message_id, present_us)
        if await link.command(SET_MESSAGE_INTERVAL, message_id, wanted_us) == FAILED:
            del self._original_us[message_id]
            link.telemetry.lacking.add(_NAMES[message_id])

    @property
    def borrowed_us(self) -> dict[int, int]:
        return dict(self._original_us)

    async def give_back(self, borrowed_us: dict[int, int]) -> None:
        """For a process that could not restore what it had borrowed."""
        self._original_us = borrowed_us
        await self.restore()

    async def restore(self) -> None:
        """All are asked for before it first waits, so that an interrupt costs only the confirmation."""
        for _ in range(ATTEMPTS):
            self._reported_us.clear()
            for message_id, interval_us in self._original_us.items():
                self._link.send_command(SET_MESSAGE_INTERVAL, message_id, interval_us)
            for message_id in self._original_us:
                self._link.send_command(GET_MESSAGE_INTERVAL, message_id)
            await self._link.until(lambda: all(map(self._is_restored, self._original_us)), RETRY_S)
            self._original_us = {
                message_id: interval_us
                for message_id, interval_us in self._original_us.items()
                if not self._is_restored(message_id)
            }

    def _is_restored(self, message_id: int) -> bool:
        original_us, reported_us = self._original_us[message_id], self._reported_us.get(message_id)
        if reported_us is None:
            return False
        return original_us == DEFAULT_US or math.isclose(reported_us, original_us, rel_tol=ROUNDING)

    async def _has_no_limit(self, message_id: int) -> bool:
        """PX4 reports such a stream as it does one that is off. Only its messages tell them apart."""
        counts, name = self._link.telemetry.counts, _NAMES[message_id]
        before = counts[name]
        await asyncio.sleep(UNLIMITED_WAIT_S)
        await self._read(message_id)  # Its answer comes after them, however far behind this process is.
        return counts[name] > before

    async def _read(self, message_id: int) -> int:
        """The interval that would set the present rate again. If PX4 does not say, its default will do."""
        self._reported_us.pop(message_id, None)
        for _ in range(ATTEMPTS):
            self._link.send_command(GET_MESSAGE_INTERVAL, message_id)
            if await self._link.until(lambda: message_id in self._reported_us, RETRY_S):
                return self._reported_us[message_id]
        return DEFAULT_US

    def _note_interval(self, fields: Fields) -> None:
        """PX4 reports 0 for a stream that sends only on request."""
        self._reported_us[fields["message_id"]] = fields["interval_us"] or OFF_US
