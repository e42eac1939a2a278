"""The messages that the simulated PX4 streams, with the rates and constants of its onboard link."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from pymavlink.dialects.v20 import development as mavlink

from offboard.messages import State
from offboard.px4.ned import swap_attitude, swap_body, swap_world
from sitl.geodetic import Place
from sitl.model.px4_modes import SimulatedMode
from sitl.model.simulator import Simulator

Message = Any

SENSORS_PRESENT = 0x300C02F
SENSORS_ENABLED = 0x301C02F
SENSORS_HEALTHY = 0x320C83F
ESTIMATE_VALID = 0x33F
ESTIMATE_WITHOUT_POSITION = 0xA5
ABSOLUTE_POSITION = 0x210
ESTIMATE_IN_A_GLITCH = 0x881
DEAD_RECKONED_M = 3.0
"""The accuracy that it reports once it has lost its position."""
CAPABILITIES = 0xE8FF
ATTITUDE_VARIANCES = (3.5e-5, 3.5e-5, 0.023)
VELOCITY_VARIANCES = (0.004, 0.004, 0.002, 0.0, 0.0, 0.0)
UNCHANGED_MODE_PERIOD_S = 0.5


@dataclass(slots=True)
class Stream:
    build: Callable[[], Message | None]
    default_hz: float
    period_s: float = math.inf
    next_s: float = 0.0

    def set_rate(self, rate_hz: float) -> None:
        self.period_s, self.next_s = (1 / rate_hz, 0.0) if rate_hz > 0 else (math.inf, math.inf)


def custom_mode(mode: SimulatedMode) -> int:
    main, sub = mode.value
    return main << 16 | sub << 24


def _upper_triangle(variances: tuple[float, ...]) -> list[float]:
    return [value for row, variance in enumerate(variances) for value in (variance, *[0.0] * (5 - row))]


def _euler_angles(ned_from_frd: tuple[float, ...]) -> tuple[float, float, float]:
    w, x, y, z = ned_from_frd
    return (
        math.atan2(2 * (w * x + y * z), 1 - 2 * (x * x + y * y)),
        math.asin(min(max(2 * (w * y - x * z), -1.0), 1.0)),
        math.atan2(2 * (w * z + x * y), 1 - 2 * (y * y + z * z)),
    )


def _integers(place: Place) -> tuple[int, int, int]:
    return (
        round(place.latitude_deg * 1e7),
        round(place.longitude_deg * 1e7),
        round(place.altitude_amsl_m * 1e3),
    )


def _centimetres(speed: float) -> int:
    return min(max(round(100 * speed), -32767), 32767)


class TelemetryStreams:
    def __init__(self, simulator: Simulator, local_origin: Place) -> None:
        self._simulator, self._commander, self._first_origin = simulator, simulator.commander, local_origin
        self._state: State = simulator.vehicle.state()
        self._mode_sent = (0, 0), -math.inf
        self.streams = {
            getattr(mavlink, f"MAVLINK_MSG_ID_{build.__name__[1:].upper()}"): Stream(build, rate_hz)
            for build, rate_hz in (
                (self._heartbeat, 1),
                (self._current_mode, 0.5),
                (self._highres_imu, 50),
                (self._odometry, 30),
                (self._attitude, 100),
                (self._attitude_quaternion, 50),
                (self._attitude_target, 10),
                (self._local_position_ned, 30),
                (self._global_position_int, 50),
                (self._gps_raw_int, 30),
                (self._altitude, 10),
                (self._extended_sys_state, 5),
                (self._sys_status, 5),
                (self._estimator_status, 1),
                (self._battery_status, 0.5),
                (self._home_position, 0.5),
                (self._manual_control, 0),
                (self._timesync, 10),
                (self._system_time, 1),
                (self._gps_global_origin, 0),
                (self._autopilot_version, 0),
            )
        }
        """By message id."""
        if not self._commander.release.current_mode:
            del self.streams[mavlink.MAVLINK_MSG_ID_CURRENT_MODE]
        for stream in self.streams.values():
            stream.set_rate(stream.default_hz)

    @property
    def time_ms(self) -> int:
        return round(self._state.time_s * 1e3) % 2**32

    @property
    def time_us(self) -> int:
        return round(self._state.time_s * 1e6)

    def due(self) -> list[Message]:
        self._state = self._simulator.vehicle.state()
        now_s, messages = self._state.time_s, []
        for stream in self.streams.values():
            if now_s + 1e-6 >= stream.next_s:
                late = stream.next_s + stream.period_s < now_s
                stream.next_s = (now_s if late else stream.next_s) + stream.period_s
                messages.append(stream.build())
        return [message for message in messages if message is not None]

    def on_request(self, message_id: int) -> Message | None:
        self._mode_sent = (0, 0), -math.inf
        return self.streams[message_id].build() if message_id in self.streams else None

    def _heartbeat(self) -> Message:
        commander = self._commander
        refusal = commander.arming_refusal()
        if commander.armed:
            status = mavlink.MAV_STATE_CRITICAL if commander.failsafe else mavlink.MAV_STATE_ACTIVE
        else:
            status = mavlink.MAV_STATE_UNINIT if refusal else mavlink.MAV_STATE_STANDBY
        flags = (
            mavlink.MAV_MODE_FLAG_CUSTOM_MODE_ENABLED | commander.armed * mavlink.MAV_MODE_FLAG_SAFETY_ARMED
        )
        if commander.mode is not SimulatedMode.OFFBOARD or commander.hears_setpoints:
            flags |= mavlink.MAV_MODE_FLAG_STABILIZE_ENABLED
        if commander.mode is not SimulatedMode.OFFBOARD:
            flags |= mavlink.MAV_MODE_FLAG_AUTO_ENABLED | mavlink.MAV_MODE_FLAG_GUIDED_ENABLED
        kind = mavlink.MAV_TYPE_QUADROTOR, mavlink.MAV_AUTOPILOT_PX4
        return mavlink.MAVLink_heartbeat_message(*kind, flags, custom_mode(commander.mode), status, 3)

    def _current_mode(self) -> Message | None:
        modes = custom_mode(self._commander.mode), custom_mode(self._commander.chosen_mode)
        if modes == self._mode_sent[0] and self._state.time_s < self._mode_sent[1] + UNCHANGED_MODE_PERIOD_S:
            return None
        self._mode_sent = modes, self._state.time_s
        return mavlink.MAVLink_current_mode_message(0, *modes)

    def _odometry(self) -> Message:
        state = self._simulator.published_state()
        return mavlink.MAVLink_odometry_message(
            round(state.time_s * 1e6),
            mavlink.MAV_FRAME_LOCAL_NED,
            mavlink.MAV_FRAME_LOCAL_NED,
            *swap_world(state.position.tolist()),
            swap_attitude(state.attitude.tolist()),
            *swap_world(state.velocity.tolist()),
            *swap_body(state.body_rates.tolist()),
            _upper_triangle(
                (*[state.horizontal_accuracy_m**2 / 2] * 2, state.vertical_accuracy_m**2, *ATTITUDE_VARIANCES)
            ),
            _upper_triangle(VELOCITY_VARIANCES),
            state.reset_counter,
            mavlink.MAV_ESTIMATOR_TYPE_AUTOPILOT,
        )

    def _highres_imu(self) -> Message:
        inertial = *swap_body(self._state.specific_force.tolist()), *self._rates_frd()
        return mavlink.MAVLink_highres_imu_message(self.time_us, *inertial, *[0.0] * 7, 0b111111)

    def _attitude(self) -> Message:
        return mavlink.MAVLink_attitude_message(self.time_ms, *_euler_angles(self._q()), *self._rates_frd())

    def _attitude_quaternion(self) -> Message:
        return mavlink.MAVLink_attitude_quaternion_message(self.time_ms, *self._q(), *self._rates_frd())

    def _attitude_target(self) -> Message:
        loops = self._simulator.vehicle.loops
        attitude, rates = swap_attitude(loops["attitude_target"]), swap_body(loops["rate_target"])
        return mavlink.MAVLink_attitude_target_message(self.time_ms, 0, attitude, *rates, loops["thrust"])

    def _local_position_ned(self) -> Message:
        motion = *swap_world(self._state.position.tolist()), *swap_world(self._state.velocity.tolist())
        return mavlink.MAVLink_local_position_ned_message(self.time_ms, *motion)

    def _global_position_int(self) -> Message | None:
        if not self._has_fix():
            return None
        height_mm = round(1e3 * (self._state.position[2] - self._commander.home[2]))
        velocity = map(_centimetres, swap_world(self._state.velocity.tolist()))
        heading = round(100 * math.degrees(_euler_angles(self._q())[2])) % 36000
        place = _integers(self._place())
        return mavlink.MAVLink_global_position_int_message(
            self.time_ms, *place, height_mm, *velocity, heading
        )

    def _gps_raw_int(self) -> Message:
        east, north, _ = self._state.velocity.tolist()
        motion = (
            _centimetres(math.hypot(east, north)),
            round(100 * math.degrees(math.atan2(east, north))) % 36000,
        )
        fix = mavlink.GPS_FIX_TYPE_3D_FIX if self._has_fix() else mavlink.GPS_FIX_TYPE_NO_FIX
        place = _integers(self._place())
        return mavlink.MAVLink_gps_raw_int_message(self.time_us, fix, *place, 70, 110, *motion, 10)

    def _altitude(self) -> Message:
        amsl_m, z = self._place().altitude_amsl_m, self._state.position[2]
        heights = amsl_m, amsl_m, z, z - self._commander.home[2]
        return mavlink.MAVLink_altitude_message(self.time_us, *heights, math.nan, math.nan)

    def _extended_sys_state(self) -> Message:
        if self._commander.landed:
            state = mavlink.MAV_LANDED_STATE_ON_GROUND
        elif self._commander.mode is SimulatedMode.TAKEOFF:
            state = mavlink.MAV_LANDED_STATE_TAKEOFF
        else:
            landing = self._commander.landing
            state = mavlink.MAV_LANDED_STATE_LANDING if landing else mavlink.MAV_LANDED_STATE_IN_AIR
        return mavlink.MAVLink_extended_sys_state_message(0, state)

    def _sys_status(self) -> Message:
        ready = 0 if self._commander.arming_refusal() else mavlink.MAV_SYS_STATUS_PREARM_CHECK
        radio = mavlink.MAV_SYS_STATUS_SENSOR_RC_RECEIVER if self._commander.radio else 0
        sensors = SENSORS_PRESENT | radio, SENSORS_ENABLED, SENSORS_HEALTHY | ready | radio
        voltage_mv, percent = self._battery()
        return mavlink.MAVLink_sys_status_message(*sensors, 160, voltage_mv, -1, percent, *[0] * 6)

    def _estimator_status(self) -> Message:
        commander, (level_m, vertical_m) = self._commander, self._simulator.vehicle.accuracy_m
        flags, steady = ESTIMATE_VALID, commander.release.steady_flags
        if not commander.estimate_valid:
            flags, level_m = ESTIMATE_WITHOUT_POSITION, DEAD_RECKONED_M
        elif commander.estimator_glitch and not steady:
            flags = ESTIMATE_IN_A_GLITCH
        elif steady and not commander.global_position:  # Older releases count vision as absolute.
            flags &= ~ABSOLUTE_POSITION
        ratios = 0.01, 0.005, 0.002, 0.02, math.nan, math.nan
        return mavlink.MAVLink_estimator_status_message(self.time_us, flags, *ratios, level_m, vertical_m)

    def _manual_control(self) -> Message | None:
        (x, y, z, r), (low, high) = self._commander.sticks, self._commander.release.throttle_range
        throttle = low + (high - low) * z // 1000
        return (
            mavlink.MAVLink_manual_control_message(1, x, y, throttle, r, 0) if self._commander.radio else None
        )

    def _battery_status(self) -> Message:
        voltage_mv, percent = self._battery()
        kind = mavlink.MAV_BATTERY_FUNCTION_ALL, mavlink.MAV_BATTERY_TYPE_LIPO
        cells = [voltage_mv, *[65535] * 9]
        return mavlink.MAVLink_battery_status_message(0, *kind, 32767, cells, -1, -1, -1, percent)

    def _home_position(self) -> Message | None:
        if not self._commander.global_position:
            return None
        home = self._commander.home.tolist()
        place = _integers(self.origin.moved(*home))
        return mavlink.MAVLink_home_position_message(
            *place, *swap_world(home), (1, 0, 0, 0), 0, 0, 0, self.time_us
        )

    def _timesync(self) -> Message:
        return mavlink.MAVLink_timesync_message(0, 1000 * self.time_us)

    def _system_time(self) -> Message:
        return mavlink.MAVLink_system_time_message(time.time_ns() // 1000, self.time_ms)

    def _gps_global_origin(self) -> Message | None:
        if not self._commander.global_position:
            return None
        return mavlink.MAVLink_gps_global_origin_message(*_integers(self.origin), self.time_us)

    def _autopilot_version(self) -> Message:
        version = int.from_bytes(bytes((*self._commander.release.version, 0)), "big")
        versions, hashes = (version, version, 0, 1), [[0] * 8] * 3
        uid = int.from_bytes(b"safe-ogd", "big")
        return mavlink.MAVLink_autopilot_version_message(CAPABILITIES, *versions, *hashes, 0, 0, uid)

    def _has_fix(self) -> bool:
        return self._commander.estimate_valid and self._commander.global_position

    def _q(self) -> tuple[float, ...]:
        return swap_attitude(self._state.attitude.tolist())

    def _rates_frd(self) -> tuple[float, ...]:
        return swap_body(self._state.body_rates.tolist())

    @property
    def origin(self) -> Place:
        """Of PX4's local frame."""
        return self._first_origin.moved(self._simulator.origin_east_m, 0.0, 0.0)

    def _place(self) -> Place:
        return self.origin.moved(*self._state.position.tolist())

    def _battery(self) -> tuple[int, int]:
        """Millivolts of four cells, and per cent."""
        fraction = min(max(self._commander.battery_fraction, 0.0), 1.0)
        return round(4 * (3600 + 450 * fraction)), round(100 * fraction)
