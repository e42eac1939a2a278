"""What is said to one PX4 vehicle and heard from it, whatever carries the messages."""

import asyncio
import itertools
import time
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Callable
from typing import Any

from offboard.messages import AttitudeSetpoint, Setpoint
from offboard.px4.clock import Px4Clock
from offboard.px4.ned import swap_attitude, swap_world, swap_yaw
from offboard.px4.rates import STREAMS, Rates
from offboard.px4.telemetry import Fields, Mode, Telemetry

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
IDLE_STEP_S = 0.018
"""With no new state, whoever flies still steps this often."""
SWITCH_INTERVAL_S = 2e-4
"""The longest that another thread's Python keeps the control step from the interpreter."""


class Autopilot(ABC):
    """Call it from the event loop's thread. Messages may arrive on another."""

    def __init__(self, system_id: int, simulated: bool) -> None:
        self.system_id = system_id
        self.telemetry = Telemetry()
        self.clock = Px4Clock(simulated)
        self._state_arrived = asyncio.Event()
        self._loop = asyncio.get_running_loop()
        self._results: dict[int, int] = {}
        self._pings_us: deque[int] = deque(maxlen=REMEMBERED_PINGS)
        self._disarm_due_host_s = 0.0
        self.round_trips_s: deque[float] = deque(maxlen=REMEMBERED_PINGS)
        """Of the newest pings that were answered."""
        for name in (*STREAMS, "HEARTBEAT", "AUTOPILOT_VERSION"):
            self.listen(name, lambda fields, name=name: self._note(name, fields))  # type: ignore[misc]
        self.listen("COMMAND_ACK", self._note_result)
        self.listen("PING", self._note_answer)
        # Its stamp says when the origin was set, which is no news of the clock.
        self.listen("GPS_GLOBAL_ORIGIN", self.telemetry.receive_origin)
        self.rates = Rates(self)

    @abstractmethod
    def listen(self, name: str, listener: Callable[[Fields], None]) -> None:
        """Calls `listener` with each such message from this vehicle's autopilot."""

    @abstractmethod
    def send(self, name: str, **fields: Any) -> bool:
        """Whether it has left."""

    def now_s(self) -> float:
        return self.clock.now(time.monotonic())

    async def next_state(self, timeout_s: float) -> None:
        """Returns once one has come since the last call, or the time is up."""
        arrived = self._state_arrived
        timer = self._loop.call_later(timeout_s, arrived.set)
        await asyncio.sleep(0) if arrived.is_set() else await arrived.wait()
        timer.cancel()
        arrived.clear()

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

    async def refresh_mode(self) -> None:
        """News of a change may have been lost, as it is while this computer stands still."""
        counts = self.telemetry.counts
        before = counts["HEARTBEAT"]
        self.ask_for_heartbeat()
        await self.until(lambda: counts["HEARTBEAT"] > before, RETRY_S)

    def ask_to_disarm(self, force: bool) -> None:
        """Call it on each step until PX4 has. Unless it is forced, PX4 refuses it in the air."""
        if time.monotonic() >= self._disarm_due_host_s:
            self._disarm_due_host_s = time.monotonic() + RETRY_S
            self.send_command(ARM_DISARM, 0, BY_FORCE if force else 0)
            self.ask_for_heartbeat()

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

    async def keep_alive(self, while_: Callable[[], bool] = lambda: True) -> None:
        """Runs for as long as the link is open. Outside `while_` it only pings, which its clock needs."""
        for turn in itertools.count():
            while not while_():
                self.ping()
                await asyncio.sleep(PING_S)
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

    def _note(self, name: str, fields: Fields) -> None:
        stamp_us = fields.get("time_usec")
        self.clock.hear(time.monotonic(), None if stamp_us is None else stamp_us * 1e-6)
        self.telemetry.receive(name, fields)
        if name == "ODOMETRY" and not self._state_arrived.is_set():
            self._loop.call_soon_threadsafe(self._state_arrived.set)

    def _note_answer(self, fields: Fields) -> None:
        """PX4's own pings come this way too, and its answers to those of others."""
        if fields["target_system"] == OWN_SYSTEM and fields["time_usec"] in self._pings_us.copy():
            asked_s = fields["time_usec"] * 1e-6
            self.round_trips_s.append(time.monotonic() - asked_s)
            self.clock.hear_answer(asked_s)

    def _note_result(self, fields: Fields) -> None:
        if fields["target_system"] in (0, OWN_SYSTEM):
            self._results[fields["command"]] = fields["result"]
