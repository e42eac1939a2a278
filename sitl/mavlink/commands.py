"""The simulated PX4's answers to COMMAND_LONG and COMMAND_INT."""

import math
from collections.abc import Callable, Sequence

import numpy as np
from pymavlink.dialects.v20 import development as mavlink

from offboard.px4.ned import swap_yaw
from sitl.geodetic import Place
from sitl.mavlink.events import Event
from sitl.mavlink.telemetry import Message, TelemetryStreams
from sitl.model.px4_modes import SimulatedMode
from sitl.model.simulator import Simulator

ACCEPTED = mavlink.MAV_RESULT_ACCEPTED
REJECTED = mavlink.MAV_RESULT_TEMPORARILY_REJECTED
FORCE = 21196
NO_COORDINATE = 2**31 - 1
AUTO_MAIN_MODE = 4
MODES = {mode.value: mode for mode in SimulatedMode}


def _whole(value: float) -> int:
    return round(value) if math.isfinite(value) else -1


class Commands:
    def __init__(
        self,
        simulator: Simulator,
        telemetry: TelemetryStreams,
        send: Callable[[Message], None],
    ) -> None:
        self._vehicle, self._commander = simulator.vehicle, simulator.commander
        self._telemetry, self._send = telemetry, send
        self._events_sent = 0
        self._handlers: dict[int, Callable[[Sequence[float]], int]] = {
            mavlink.MAV_CMD_COMPONENT_ARM_DISARM: self._arm_or_disarm,
            mavlink.MAV_CMD_RUN_PREARM_CHECKS: self._report_checks,
            mavlink.MAV_CMD_DO_SET_MODE: lambda values: self.set_mode(_whole(values[1]), _whole(values[2])),
            mavlink.MAV_CMD_NAV_TAKEOFF: self._take_off,
            mavlink.MAV_CMD_NAV_LAND: lambda _: self._enter(SimulatedMode.LAND),
            mavlink.MAV_CMD_NAV_RETURN_TO_LAUNCH: lambda _: self._enter(SimulatedMode.RETURN),
            mavlink.MAV_CMD_DO_REPOSITION: self._reposition,
            mavlink.MAV_CMD_SET_MESSAGE_INTERVAL: self._set_interval,
            mavlink.MAV_CMD_GET_MESSAGE_INTERVAL: lambda values: self._report_interval(_whole(values[0])),
            mavlink.MAV_CMD_REQUEST_MESSAGE: lambda values: self._request(_whole(values[0])),
            mavlink.MAV_CMD_REQUEST_AUTOPILOT_CAPABILITIES: lambda _: self._request(
                mavlink.MAVLINK_MSG_ID_AUTOPILOT_VERSION
            ),
        }

    def handle(self, message: Message) -> None:
        values = [message.param1, message.param2, message.param3, message.param4]
        if message.get_type() == "COMMAND_LONG":
            values += [message.param5, message.param6, message.param7]
        else:
            values += [math.nan if part == NO_COORDINATE else part * 1e-7 for part in (message.x, message.y)]
            values.append(message.z)
        if message.command == mavlink.MAV_CMD_DO_SET_MODE:
            self._acknowledge(message, ACCEPTED)  # PX4 says so before it has tried, and then answers again.
        handler = self._handlers.get(message.command)
        self._acknowledge(message, handler(values) if handler else mavlink.MAV_RESULT_UNSUPPORTED)

    def set_mode(self, main: int, sub: int) -> int:
        mode = MODES.get((main, sub if main == AUTO_MAIN_MODE else 0))
        return int(REJECTED) if mode is None else self._enter(mode)

    def _enter(self, mode: SimulatedMode, takeoff_z: float | None = None) -> int:
        return self._result(self._commander.request_mode(mode, takeoff_z), "commander_modeswitch_not_avail")

    def _arm_or_disarm(self, values: Sequence[float]) -> int:
        if _whole(values[0]) == 0:
            disarmed = self._commander.disarm(force=_whole(values[1]) == FORCE)
            return self._result(disarmed, "commander_disarm_denied_not_landed")
        if _whole(values[0]) != 1:
            return int(mavlink.MAV_RESULT_UNSUPPORTED)
        return self._result(self._commander.arm(), "commander_arm_denied_resolve_failures")

    def _report_checks(self, _: Sequence[float]) -> int:
        if refusal := self._commander.arming_refusal():
            self._event(refusal)
        return int(ACCEPTED)

    def _take_off(self, values: Sequence[float]) -> int:
        z = values[6] - self._telemetry.origin.altitude_amsl_m
        return self._enter(SimulatedMode.TAKEOFF, z if math.isfinite(z) else None)

    def _reposition(self, values: Sequence[float]) -> int:
        here = self._telemetry.origin.moved(*self._vehicle.estimate["position"])
        unchanged = here.latitude_deg, here.longitude_deg, here.altitude_amsl_m
        place = Place(*np.where(np.isfinite(values[4:]), values[4:], unchanged))
        yaw_rad = swap_yaw(values[3]) if math.isfinite(values[3]) else math.nan
        moving = self._commander.go_to(np.array(self._telemetry.origin.offset_to(place)), yaw_rad)
        return self._result(moving, "commander_modeswitch_not_avail")

    def _set_interval(self, values: Sequence[float]) -> int:
        message_id, interval_us = _whole(values[0]), values[1]
        stream = self._telemetry.streams.get(message_id)
        if stream is None or message_id == mavlink.MAVLINK_MSG_ID_HEARTBEAT:
            return int(mavlink.MAV_RESULT_FAILED)
        stream.set_rate(1e6 / interval_us if interval_us else stream.default_hz)
        return int(ACCEPTED)

    def _report_interval(self, message_id: int) -> int:
        stream = self._telemetry.streams.get(message_id)
        interval_us = -1 if stream is None else _whole(stream.period_s * 1e6)
        self._send(mavlink.MAVLink_message_interval_message(message_id % 2**16, min(interval_us, 2**31 - 1)))
        return int(ACCEPTED)

    def _request(self, message_id: int) -> int:
        message = self._telemetry.on_request(message_id)
        if message is None:
            return int(mavlink.MAV_RESULT_DENIED)
        self._send(message)
        return int(ACCEPTED)

    def _result(self, done: bool, refusal: str) -> int:
        if not done:
            self._event(refusal)
        return int(ACCEPTED if done else REJECTED)

    def _event(self, name: str) -> None:
        self._events_sent += 1
        self._send(Event(name, self._telemetry.time_ms, self._events_sent))

    def _acknowledge(self, message: Message, result: int) -> None:
        sender = message.get_srcSystem(), message.get_srcComponent()
        self._send(mavlink.MAVLink_command_ack_message(message.command, result, 0, 0, *sender))
