"""The MAVSDK connection to one PX4 vehicle.

Everything goes through MavlinkDirect. The Offboard plugin would repeat the last setpoint while this process
hangs, so that PX4's failsafe never fired, and Telemetry drops the estimator's reset counter.
"""

import asyncio
import json
import logging
from collections import defaultdict
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager
from typing import Any

from mavsdk.asyncio import Configuration, ForwardingOption, Mavsdk, MavsdkConnectionError
from mavsdk.asyncio.plugins.mavlink_direct import MavlinkDirect, MavlinkDirectError, MavlinkMessage
from mavsdk.logging import log_subscribe

from offboard.errors import InputError
from offboard.px4.autopilot import (
    AUTOPILOT_COMPONENT,
    HEARTBEAT_ID,
    OWN_COMPONENT,
    OWN_SYSTEM,
    REQUEST_MESSAGE,
    Autopilot,
)
from offboard.px4.packets import is_signed, start_announcing
from offboard.px4.rates import STREAMS
from offboard.px4.telemetry import Fields
from offboard.px4.url import cannot_open, mavsdk_url

FIRST_ANSWER_ATTEMPTS = 20

DECODER = json.JSONDecoder(strict=False)
"""PX4 ends some status texts with a tab."""

logger = logging.getLogger("mavsdk")


class Link(Autopilot):
    """Messages arrive on MAVSDK's thread."""

    def __init__(self, sdk: Any, system: Any, system_id: int, simulated: bool) -> None:
        self.system = system
        self.failed_sends = 0
        self._sdk = sdk
        self._listeners: dict[str, list[Callable[[Fields], None]]] = defaultdict(list)
        # The blocking plugin under MavlinkDirectAsync. The wrapper queues what arrives without bound, and
        # sends through the default executor. These calls return at once, and need neither.
        self._direct = MavlinkDirect(system._system)
        super().__init__(system_id, simulated)

    def listen(self, name: str, listener: Callable[[Fields], None]) -> None:
        self._listeners[name].append(listener)
        if len(self._listeners[name]) == 1:
            self._direct.subscribe_message(name, self._dispatch)

    async def other_vehicles(self) -> list[int]:
        systems = await self._sdk.get_systems()
        found = [await system.get_system_id() for system in systems if await system.has_autopilot()]
        return [system_id for system_id in found if system_id != self.system_id]

    def send(self, name: str, **fields: Any) -> bool:
        message = MavlinkMessage(name, OWN_SYSTEM, OWN_COMPONENT, fields_json=json.dumps(fields))
        try:
            self._direct.send_message(message)
        except MavlinkDirectError:
            self.failed_sends += 1
            return False
        return True

    async def bypass_guardian(self, url: str) -> None:
        """Takes the vehicle's own address, which the guardian's death has freed."""
        await _open(self._sdk, mavsdk_url(url))

    def _dispatch(self, message: Any, _: None) -> None:
        if (message.system_id, message.component_id) != (self.system_id, AUTOPILOT_COMPONENT):
            return
        try:
            fields = DECODER.decode(message.fields_json)
            for listener in self._listeners[message.message_name]:
                listener(fields)
        except Exception:  # MAVSDK would print it on stdout.
            logger.exception("Could not read %s", message.message_name)


def _log_quietly(_level: int, text: str, _file: str | None, _line: int) -> bool:
    logger.debug("%s", text)
    return True


# Once, and for good: subscribing again would free a callback that MAVSDK's threads may be running.
log_subscribe(_log_quietly)


@asynccontextmanager
async def connect(
    url: str, timeout_s: float, simulated: bool, through: str | None = None
) -> AsyncIterator[Link]:
    """Connects to the first autopilot heard at `url`, and borrows the streams that a flight needs.

    `through` is the address of a guardian that has opened `url`.
    """
    address = mavsdk_url(url)
    async with Mavsdk(Configuration.create_manual(OWN_SYSTEM, OWN_COMPONENT, True)) as sdk:
        await _open(sdk, through or address)
        system = await sdk.first_autopilot(timeout_s)
        if system is None:
            raise InputError(
                f"no vehicle answered on {address} within {timeout_s:g} s; "
                "check that PX4 runs, that a MAV_n_CONFIG names that port, and its baud rate or UDP port"
            )
        link = Link(sdk, system, await system.get_system_id(), simulated)
        if await link.command(REQUEST_MESSAGE, HEARTBEAT_ID, attempts=FIRST_ANSWER_ATTEMPTS) is None:
            raise InputError(await _why_unanswered(sdk, link.system_id, address))
        tasks = [await start_announcing(sdk, link.system_id)]
        try:
            for message_id, rate_hz in STREAMS.values():
                await link.request_stream(message_id, rate_hz)
            tasks.append(asyncio.create_task(link.keep_alive()))
            yield link
        finally:
            for task in tasks:
                task.cancel()
            await link.rates.restore()


async def _open(sdk: Any, address: str) -> None:
    try:
        await sdk.add_any_connection(address, ForwardingOption.ON)
    except MavsdkConnectionError as error:
        raise cannot_open(address, error) from error


async def _why_unanswered(sdk: Any, system_id: int, address: str) -> str:
    if await is_signed(sdk, system_id):
        return (
            f"the vehicle on {address} has MAVLink signing on, so it ignores safe-ogd, which cannot sign; "
            "switch signing off from the ground station that holds the key"
        )
    return (
        f"the vehicle on {address} is heard, but answers nothing; check the way to it: the wire to its RX "
        "pin, flow control, a firewall or a router's filters"
    )
