"""The MAVSDK connection to one PX4 vehicle.

Everything goes through MavlinkDirect. The Offboard plugin would repeat the last setpoint while this process
hangs, so that PX4's failsafe never fired, and Telemetry drops the estimator's reset counter.
"""

import asyncio
import itertools
import json
import logging
import time
from collections import defaultdict, deque
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager
from typing import Any

from mavsdk.asyncio import Configuration, ForwardingOption, Mavsdk, MavsdkConnectionError
from mavsdk.asyncio.plugins.mavlink_direct import MavlinkDirect, MavlinkDirectError, MavlinkMessage
from mavsdk.logging import log_subscribe

from offboard.errors import InputError
from offboard.messages import AttitudeSetpoint, Setpoint
from offboard.px4.clock import Px4Clock
from offboard.px4.ned import swap_attitude, swap_world, swap_yaw
from offboard.px4.packets import is_signed, start_announcing
from offboard.px4.rates import STREAMS, Rates
from offboard.px4.telemetry import Fields, Mode, Telemetry
from offboard.px4.url import mavsdk_url

OWN_SYSTEM = 245
OWN_COMPONENT = 191
AUTOPILOT_COMPONENT = 1
DO_SET_MODE = 176
ARM_DISARM = 400
REQUEST_MESSAGE = 512
ACCEPTED = 0
HEARTBEAT_ID = 0
GPS_GLOBAL_ORIGIN_ID = 49
AUTOPILOT_VERSION_ID = 148
BY_FORCE = 21196
ATTITUDE_AND_THRUST_MASK = 7
IGNORE_YAW_RATE_MASK = 2048
FRAME_LOCAL_NED = 1
RETRY_S = 0.3
POLL_S = 0.005
PING_S = 0.1
PINGS_PER_HEARTBEAT = 5
REMEMBERED_PINGS = 50
FIRST_ANSWER_ATTEMPTS = 20

DECODER = json.JSONDecoder(strict=False)
"""PX4 ends some status texts with a tab."""

logger = logging.getLogger("mavsdk")


class Link:
    """Call it from the event loop's thread. Messages arrive on MAVSDK's."""

    def __init__(self, sdk: Any, system: Any, system_id: int, simulated: bool) -> None:
        self.system = system
        self.system_id = system_id
        self.telemetry = Telemetry()
        self.clock = Px4Clock(simulated)
        self.state_arrived = asyncio.Event()
        self.failed_sends = 0
        self._sdk = sdk
        self._loop = asyncio.get_running_loop()
        self._listeners: dict[str, list[Callable[[Fields], None]]] = defaultdict(list)
        self._results: dict[int, int] = {}
        self._pings_us: deque[int] = deque(maxlen=REMEMBERED_PINGS)
        self.round_trips_s: deque[float] = deque(maxlen=REMEMBERED_PINGS)
        """Of the newest pings that were answered."""
        # The blocking plugin under MavlinkDirectAsync. The wrapper queues what arrives without bound, and
        # sends through the default executor. These calls return at once, and need neither.
        self._direct = MavlinkDirect(system._system)
        for name in (*STREAMS, "HEARTBEAT", "AUTOPILOT_VERSION"):
            self.listen(name, lambda fields, name=name: self._note(name, fields))  # type: ignore[misc]
        self.listen("COMMAND_ACK", self._note_result)
        self.listen("PING", self._note_answer)
        # Its stamp says when the origin was set, which is no news of the clock.
        self.listen("GPS_GLOBAL_ORIGIN", self.telemetry.receive_origin)
        self.rates = Rates(self)

    def listen(self, name: str, listener: Callable[[Fields], None]) -> None:
        """Calls `listener`, on MAVSDK's thread, with each such message from this vehicle's autopilot."""
        self._listeners[name].append(listener)
        if len(self._listeners[name]) == 1:
            self._direct.subscribe_message(name, self._dispatch)

    def now_s(self) -> float:
        return self.clock.now(time.monotonic())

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

    def send_setpoint(self, setpoint: Setpoint, now_s: float) -> bool:
        stamp_ms = int(now_s * 1e3) % 2**32
        if isinstance(setpoint, AttitudeSetpoint):
            return self._send_to_autopilot(
                "SET_ATTITUDE_TARGET",
                time_boot_ms=stamp_ms,
                type_mask=ATTITUDE_AND_THRUST_MASK,
                q=swap_attitude(setpoint.attitude.tolist()),
                thrust=float(setpoint.thrust),
            )
        vectors = {"": setpoint.position, "v": setpoint.velocity, "af": setpoint.acceleration}
        return self._send_to_autopilot(
            "SET_POSITION_TARGET_LOCAL_NED",
            time_boot_ms=stamp_ms,
            coordinate_frame=FRAME_LOCAL_NED,
            type_mask=IGNORE_YAW_RATE_MASK,
            yaw=swap_yaw(setpoint.yaw_rad),
            **{
                prefix + axis: float(value)
                for prefix, vector in vectors.items()
                for axis, value in zip("xyz", swap_world(vector.tolist()), strict=True)
            },
        )

    def send_command(self, command: int, *parameters: float) -> None:
        padded = (*parameters, *[0.0] * (7 - len(parameters)))
        named = {f"param{index}": float(value) for index, value in enumerate(padded, start=1)}
        self._send_to_autopilot("COMMAND_LONG", command=command, **named)

    async def command(self, command: int, *parameters: float, attempts: int = 6) -> int | None:
        """Sends a command until it is acknowledged. Returns its MAV_RESULT, or None for no answer."""
        self._results.pop(command, None)
        for _ in range(attempts):
            self.send_command(command, *parameters)
            if await self.until(lambda: command in self._results, RETRY_S):
                return self._results[command]
        return None

    def ask_for_heartbeat(self) -> None:
        self.send_command(REQUEST_MESSAGE, HEARTBEAT_ID)

    async def ask_for_version(self) -> None:
        for _ in range(3):
            await self.command(REQUEST_MESSAGE, AUTOPILOT_VERSION_ID, attempts=2)
            if await self.until(lambda: "AUTOPILOT_VERSION" in self.telemetry.newest, RETRY_S):
                return

    def ping(self) -> None:
        """Its answer times the link, and bounds PX4's clock.

        TIMESYNC will not do: 1.16 and 1.17 address their answer at random, and MAVSDK then drops it.
        """
        self._pings_us.append(sent_us := time.monotonic_ns() // 1000)
        self.send("PING", time_usec=sent_us, seq=0, target_system=0, target_component=0)

    async def set_mode(self, mode: Mode, timeout_s: float) -> bool:
        """Whether PX4 entered the mode. Its acknowledgement says "accepted" even when it refuses.

        It gives up at once if somebody else chooses a mode meanwhile.
        """
        telemetry = self.telemetry
        before = telemetry.intended_mode
        deadline_s = time.monotonic() + timeout_s
        while time.monotonic() < deadline_s and telemetry.intended_mode in (before, mode):
            self.send_command(DO_SET_MODE, 1, mode >> 16 & 0xFF, mode >> 24)
            if await self.until(lambda: telemetry.mode == telemetry.intended_mode == mode, RETRY_S):
                return True
            self.ask_for_heartbeat()
        return False

    async def request_stream(self, message_id: int, rate_hz: float) -> None:
        """At this rate or faster, until the link closes."""
        await self.rates.raise_to(message_id, rate_hz)

    async def until(self, condition: Callable[[], object], timeout_s: float) -> bool:
        """Whether the condition came true in time."""
        deadline_s = time.monotonic() + timeout_s
        while not condition():
            if time.monotonic() > deadline_s:
                return False
            await asyncio.sleep(POLL_S)
        return True

    async def keep_alive(self) -> None:
        """Runs for as long as the link is open."""
        for turn in itertools.count():
            self.ping()
            if "CURRENT_MODE" not in self.telemetry.newest:
                self.ask_for_heartbeat()  # The only quick news of a mode change, then.
            if self.telemetry.origin is None and self.telemetry.has_global_position():
                self.send_command(REQUEST_MESSAGE, GPS_GLOBAL_ORIGIN_ID)  # PX4 streams only its changes.
            if self.clock.simulated and turn % PINGS_PER_HEARTBEAT == 0:
                # PX4's simulated airframes will not arm without a ground station. On a real vehicle, posing
                # as one would hide the loss of the real one from PX4's failsafe.
                self.send("HEARTBEAT", type=6, autopilot=8, system_status=4, mavlink_version=3)
            await asyncio.sleep(PING_S)

    def _send_to_autopilot(self, name: str, **fields: Any) -> bool:
        return self.send(name, target_system=self.system_id, target_component=AUTOPILOT_COMPONENT, **fields)

    def _dispatch(self, message: Any, _: None) -> None:
        if (message.system_id, message.component_id) != (self.system_id, AUTOPILOT_COMPONENT):
            return
        try:
            fields = DECODER.decode(message.fields_json)
            for listener in self._listeners[message.message_name]:
                listener(fields)
        except Exception:  # MAVSDK would print it on stdout.
            logger.exception("Could not read %s", message.message_name)

    def _note(self, name: str, fields: Fields) -> None:
        stamp_us = fields.get("time_usec")
        self.clock.hear(time.monotonic(), None if stamp_us is None else stamp_us * 1e-6)
        self.telemetry.receive(name, fields)
        if name == "ODOMETRY" and not self.state_arrived.is_set():
            self._loop.call_soon_threadsafe(self.state_arrived.set)

    def _note_answer(self, fields: Fields) -> None:
        """PX4's own pings come this way too, and its answers to those of others."""
        if fields["target_system"] == OWN_SYSTEM and fields["time_usec"] in self._pings_us.copy():
            asked_s = fields["time_usec"] * 1e-6
            self.round_trips_s.append(time.monotonic() - asked_s)
            self.clock.hear_answer(asked_s)

    def _note_result(self, fields: Fields) -> None:
        if fields["target_system"] in (0, OWN_SYSTEM):
            self._results[fields["command"]] = fields["result"]


def _log_quietly(_level: int, text: str, _file: str | None, _line: int) -> bool:
    logger.debug("%s", text)
    return True


# Once, and for good: subscribing again would free a callback that MAVSDK's threads may be running.
log_subscribe(_log_quietly)


@asynccontextmanager
async def connect(url: str, timeout_s: float, simulated: bool) -> AsyncIterator[Link]:
    """Connects to the first autopilot heard at `url`, and borrows the streams that a flight needs."""
    address = mavsdk_url(url)
    async with Mavsdk(Configuration.create_manual(OWN_SYSTEM, OWN_COMPONENT, True)) as sdk:
        try:
            await sdk.add_any_connection(address, ForwardingOption.ON)
        except MavsdkConnectionError as error:
            raise InputError(
                f"cannot open {address} ({error}); check that it exists, that you may use it, "
                "and that no other program has it"
            ) from error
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
