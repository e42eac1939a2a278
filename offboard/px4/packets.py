"""The two jobs that need whole packets, which MAVSDK's plugins hide. Both use its `raw://` connection.

MAVSDK forwards each packet to every other connection that has forwarding on, as the vehicle's must.
"""

import asyncio
import itertools
from typing import Any

from mavsdk.asyncio import ForwardingOption

from offboard.px4.wire import MAVLINK_2, SIGNED_FLAG, Message, encode

PRIVATE_COMPONENT = 99
"""MAV_COMP_ID_USER75. MAVROS, on the same vehicle, has 191 or 240."""
ANNOUNCE_S = 1.0
"""A router that is restarted forgets who is where."""
SIGNATURE_WAIT_S = 1.5


async def start_announcing(sdk: Any, system_id: int) -> asyncio.Task[None]:
    """Tells a router that a part of the vehicle is at our end, until the task is cancelled.

    PX4 addresses MANUAL_CONTROL to its own system, and a router passes it only to where that system has
    spoken. MAVSDK's own id is fixed before the vehicle's is known.
    """
    await sdk.add_any_connection("raw://")

    async def announce() -> None:
        for turn in itertools.count():
            sdk._mavsdk.pass_received_raw_bytes(_idle_ping(system_id, turn))
            await asyncio.sleep(ANNOUNCE_S)

    return asyncio.create_task(announce())


async def is_signed(sdk: Any, system_id: int) -> bool:
    """Whether that system signs what it sends. It cannot be asked after `start_announcing`."""
    loop, signed = asyncio.get_running_loop(), asyncio.Event()

    def look(packet: bytes) -> None:
        if packet[0] == MAVLINK_2 and packet[2] & SIGNED_FLAG and packet[5] == system_id:
            loop.call_soon_threadsafe(signed.set)

    await sdk.add_any_connection("raw://", ForwardingOption.ON)
    subscription = sdk._mavsdk.subscribe_raw_bytes_to_be_sent(look)
    try:
        await asyncio.wait_for(signed.wait(), SIGNATURE_WAIT_S)
    except asyncio.TimeoutError:
        return False
    finally:
        sdk._mavsdk.unsubscribe_raw_bytes_to_be_sent(subscription)
    return True


def _idle_ping(system_id: int, sequence: int) -> bytes:
    """One that nobody answers. After a heartbeat, PX4 would raise an alarm when it stopped."""
    return encode(Message("PING", system_id, PRIVATE_COMPONENT, {"target_system": system_id}), sequence)
