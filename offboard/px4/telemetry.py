"""The newest of each of PX4's messages, read as the pilot's state and status."""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from enum import IntEnum
from typing import Any

import numpy as np

from constraints.kernel import Array
from offboard.messages import AttitudeSetpoint, State, Status
from offboard.px4.ned import swap_attitude, swap_body, swap_world
from offboard.px4.validity import Validity
from offboard.px4.versions import RELEASES, UNSTATED, Version, release_of
from offboard.rotations import rotation_matrix

Fields = dict[str, Any]
"""A MAVLink message's fields by name. NaN arrives as None."""

ARMED_FLAG = 128
ON_GROUND = 1
FRAME_BODY_FRD = 12
IMU_AGE_LIMIT_S = 0.25
QUATERNION_TOLERANCE = 0.01
"""Of its length. PX4 gives zeros before it has a setpoint."""
POSITION_VARIANCES = (0, 6, 11)
"""Their places in the upper triangle of ODOMETRY's pose covariance."""
EARTH_RADIUS_M = 6_371_000.0
"""As in PX4's map projection."""
FAILSAFE_STATE = 5
"""MAV_STATE_CRITICAL. From here on, the mode in HEARTBEAT need not be the one that was chosen."""
STREAM_AGE_LIMIT_S = 1.0
"""PX4 stops some streams when it has nothing valid for them."""
LONGEST_COUNTED_GAP_S = 0.05
RC_RECEIVER_BIT = 1 << 16
"""Among the sensors that SYS_STATUS calls present, for as long as PX4 has valid sticks."""


class Mode(IntEnum):
    """PX4's custom modes: the main mode in the third byte, the sub-mode in the fourth."""

    POSITION = 3 << 16
    OFFBOARD = 6 << 16
    HOLD = 4 << 16 | 3 << 24
    LAND = 4 << 16 | 6 << 24


@dataclass(frozen=True, slots=True)
class Fix:
    """Where on Earth the mission's `start` is."""

    latitude_deg: float
    longitude_deg: float
    altitude_amsl_m: float


@dataclass(frozen=True, slots=True)
class Whereabouts:
    """Where the vehicle is before a flight."""

    position: Array
    """In PX4's local frame."""
    accuracy_m: float
    """Sideways, as PX4 reports it."""
    landed: bool
    fix: Fix | None


def numbers(values: Sequence[float | None]) -> list[float]:
    return [math.nan if value is None else value for value in values]


def _vector(fields: Fields, *names: str) -> list[float]:
    return numbers([fields[name] for name in names])


class Telemetry:
    """One thread calls `receive`; another reads. Each message replaces the last, so nothing queues."""

    def __init__(self) -> None:
        self.newest: dict[str, Fields] = {}
        self.counts: Counter[str] = Counter()
        self.mode = 0
        self.intended_mode: int | None = None
        """The mode last chosen, which PX4 goes back to when a failsafe ends. None if that is not known."""
        self.version, self.release = UNSTATED, RELEASES[-1]
        """A version that is not in the table is taken for the newest."""
        self.lacking: set[str] = set()
        """The messages that this firmware cannot send."""
        self.origin: Fix | None = None
        """Where the origin of PX4's local frame lies. After a reset it is None until PX4 has said again."""
        self._first_origin: Fix | None = None
        self._validity = Validity()
        self._listened_s = 0.0
        """For how long states have come. A gap in them, from a cut link or a stall, ages no other stream."""
        self._heard_s: dict[str, float] = {}
        self._taken: Fields | None = None

    def receive(self, name: str, fields: Fields) -> None:
        previous = self.newest.get(name)
        if previous and "time_usec" in fields and fields["time_usec"] <= previous["time_usec"]:
            return
        if name == "ODOMETRY" and previous:
            self._listened_s += min(
                (fields["time_usec"] - previous["time_usec"]) * 1e-6, LONGEST_COUNTED_GAP_S
            )
            if fields["reset_counter"] != previous["reset_counter"]:
                self.origin = None
        elif name == "CURRENT_MODE":
            self.intended_mode = fields["intended_custom_mode"] or fields["custom_mode"]
        elif name == "HEARTBEAT" and fields["system_status"] < FAILSAFE_STATE:
            self.intended_mode = fields["custom_mode"]
        elif name == "AUTOPILOT_VERSION":
            self.version = Version.from_wire(fields["flight_sw_version"])
            self.release = release_of(self.version) or RELEASES[-1]
        elif name == "ESTIMATOR_STATUS":
            accuracy_m = math.hypot(*_vector(fields, "pos_horiz_accuracy", "pos_vert_accuracy"))
            self._validity.receive(
                fields["time_usec"] * 1e-6, fields["flags"], accuracy_m, self.release.steady_flags
            )
        if "custom_mode" in fields:
            self.mode = fields["custom_mode"]
        self.newest[name] = fields
        self._heard_s[name] = self._listened_s
        self.counts[name] += 1

    def receive_origin(self, fields: Fields) -> None:
        self.origin = Fix(fields["latitude"] * 1e-7, fields["longitude"] * 1e-7, fields["altitude"] * 1e-3)
        self._first_origin = self._first_origin or self.origin

    def take_state(self) -> State | None:
        """The newest state, unless it has been taken before."""
        odometry = self.newest.get("ODOMETRY")
        if odometry is None or odometry is self._taken:
            return None
        self._taken = odometry
        return self._state_from(odometry)

    def state(self) -> State | None:
        odometry = self.newest.get("ODOMETRY")
        return None if odometry is None else self._state_from(odometry)

    def status(self) -> Status:
        battery_fraction = self.battery_fraction()
        return Status(
            armed=bool(self._field("HEARTBEAT", "base_mode", 0) & ARMED_FLAG),
            offboard=self.mode == Mode.OFFBOARD,
            landed=self._field("EXTENDED_SYS_STATE", "landed_state", 0) == ON_GROUND,
            estimate_valid=not self.missing_estimates(),
            battery_fraction=1.0 if battery_fraction is None else battery_fraction,
            thrust=(self._fresh("ATTITUDE_TARGET") or {}).get("thrust") or 0.0,
        )

    def command(self) -> AttitudeSetpoint | None:
        """What PX4's attitude controller is being asked for, by whoever flies. None if it does not say."""
        target = self._fresh("ATTITUDE_TARGET")
        if target is None or target["thrust"] is None:
            return None
        attitude = np.array(swap_attitude(numbers(target["q"])), float)
        if not math.isclose(math.hypot(*attitude), 1.0, abs_tol=QUATERNION_TOLERANCE):
            return None
        return AttitudeSetpoint(attitude, target["thrust"])

    def has_global_position(self) -> bool:
        """Before 1.16 the estimator's flag alone would count vision as one."""
        return self._validity.is_global and self._fresh("GLOBAL_POSITION_INT") is not None

    def throttle_stick(self) -> float | None:
        """From -1 to 1. None without a radio or a joystick."""
        sticks = self._fresh("MANUAL_CONTROL")
        return None if sticks is None else self.release.throttle_of(sticks["z"])

    def has_radio(self) -> bool:
        """Or a joystick."""
        return self.throttle_stick() is not None or self.sticks_are_filtered()

    def sticks_are_filtered(self) -> bool:
        """PX4 has valid sticks, and no message of theirs has ever got here."""
        present = (self._fresh("SYS_STATUS") or {}).get("onboard_control_sensors_present", 0)
        return bool(present & RC_RECEIVER_BIT) and "MANUAL_CONTROL" not in self.newest

    def battery_fraction(self) -> float | None:
        percent = self._field("SYS_STATUS", "battery_remaining", -1)
        return percent / 100 if 0 <= percent <= 100 else None

    def missing_estimates(self) -> list[str]:
        return self._validity.missing

    def whereabouts(self, leg_height_m: float) -> Whereabouts | None:
        if (state := self.state()) is None:
            return None
        landed = self.status().landed
        return Whereabouts(state.position, state.horizontal_accuracy_m, landed, self.fix(leg_height_m))

    def fix(self, leg_height_m: float) -> Fix | None:
        """The ground under a landed vehicle, else PX4's local origin. None without a global position."""
        place, state = self.newest.get("GLOBAL_POSITION_INT"), self.state()
        if place is None or state is None or not self.has_global_position():
            return None
        east_m, north_m, up_m = (0.0, 0.0, leg_height_m) if self.status().landed else state.position.tolist()
        latitude_deg = place["lat"] * 1e-7
        parallel_radius_m = EARTH_RADIUS_M * math.cos(math.radians(latitude_deg))
        return Fix(
            latitude_deg - math.degrees(north_m / EARTH_RADIUS_M),
            place["lon"] * 1e-7 - math.degrees(east_m / parallel_radius_m),
            place["alt"] * 1e-3 - up_m,
        )

    def _origin_moved_m(self) -> tuple[float, float, float]:
        """A PX4 that never names its origin is taken to keep it, as EKF2 does unless it is given another."""
        first, now = self._first_origin, self.origin
        if first is None or now == first:
            return 0.0, 0.0, 0.0
        if now is None:
            return math.nan, math.nan, math.nan
        parallel_radius_m = EARTH_RADIUS_M * math.cos(math.radians(first.latitude_deg))
        return (
            math.radians(math.remainder(now.longitude_deg - first.longitude_deg, 360)) * parallel_radius_m,
            math.radians(now.latitude_deg - first.latitude_deg) * EARTH_RADIUS_M,
            now.altitude_amsl_m - first.altitude_amsl_m,
        )

    def _fresh(self, message: str) -> Fields | None:
        age_s = self._listened_s - self._heard_s.get(message, -math.inf)
        return self.newest[message] if age_s < STREAM_AGE_LIMIT_S else None

    def _field(self, message: str, name: str, default: int) -> int:
        fields = self.newest.get(message)
        return default if fields is None else int(fields[name])

    def _state_from(self, odometry: Fields) -> State:
        time_s = odometry["time_usec"] * 1e-6
        ned_from_frd = numbers(odometry["q"])
        velocity = _vector(odometry, "vx", "vy", "vz")
        if odometry["child_frame_id"] == FRAME_BODY_FRD and any(ned_from_frd):
            velocity = (rotation_matrix(np.array(ned_from_frd, float)) @ velocity).tolist()
        # An accelerometer reading that has stopped must not pass for a steady force.
        imu = self.newest.get("HIGHRES_IMU")
        if imu is None or time_s - imu["time_usec"] * 1e-6 > IMU_AGE_LIMIT_S:
            specific_force = [math.nan] * 3
        else:
            specific_force = _vector(imu, "xacc", "yacc", "zacc")
        north, east, down = (
            max(odometry["pose_covariance"][index] or 0.0, 0.0) for index in POSITION_VARIANCES
        )
        return State(
            time_s=time_s,
            position=np.array(swap_world(_vector(odometry, "x", "y", "z")), float),
            velocity=np.array(swap_world(velocity), float),
            attitude=np.array(swap_attitude(ned_from_frd), float),
            body_rates=np.array(swap_body(_vector(odometry, "rollspeed", "pitchspeed", "yawspeed")), float),
            specific_force=np.array(swap_body(specific_force), float),
            reset_counter=odometry["reset_counter"],
            horizontal_accuracy_m=math.sqrt(north + east),
            vertical_accuracy_m=math.sqrt(down),
            origin_moved_m=self._origin_moved_m(),
        )
