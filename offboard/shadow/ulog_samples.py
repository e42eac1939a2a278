"""PX4's states and commands from a ULog, at the rate at which a link would have brought them.

By default PX4 logs its position at 10 Hz, its attitude at 20 Hz and its IMU at 200 Hz or more. A line between
two velocities would hide every quick force, and the thrust that caused it would pass for a gust. So the
IMU fills in between the samples.
"""

from collections.abc import Iterator

import numpy as np
from scipy.integrate import cumulative_trapezoid
from scipy.spatial.transform import Rotation, Slerp

from constraints.kernel import Array
from offboard.calibration.airborne import refuse_other_vehicles
from offboard.calibration.samples import Mask, Series
from offboard.calibration.ulog import LARGEST_READING, THRUST_SOURCES, quaternions, upward
from offboard.calibration.ulog import TOPICS as CALIBRATION_TOPICS
from offboard.calibration.ulog_file import Log
from offboard.commands.orders import FARTHEST_M
from offboard.errors import InputError
from offboard.messages import AttitudeSetpoint, State, Status
from offboard.px4.ned import swap_attitude, swap_body, swap_world
from offboard.settings import GRAVITY
from offboard.shadow.follower import Sample

TOPICS = (*CALIBRATION_TOPICS, "battery_status")
STEP_S = 0.01
_LONGEST_GAP_S = 0.25
_ARMED = 2
_OFFBOARD = 14
"""Of vehicle_status: an arming_state, and a nav_state."""
_POSITION = "vehicle_local_position"
_RESETS = (
    *((_POSITION, f"{name}_reset_counter") for name in ("xy", "z", "vxy", "vz")),
    ("vehicle_attitude", "quat_reset_counter"),
)


class UlogSamples:
    """There are none across a gap in the log, or between the two samples on each side of a reset."""

    def __init__(self, log: Log) -> None:
        refuse_other_vehicles(log)
        self._log = log
        motion = _required(log, _POSITION, "x", "y", "z", "vx", "vy", "vz")
        self._motion = motion.where(np.abs(motion.values).max(axis=1) < FARTHEST_M)
        self._attitude = quaternions(log, "vehicle_attitude", "q")
        imu = _required(log, "sensor_combined", *_axes("accelerometer_m_s2"), *_axes("gyro_rad"))
        self._imu = imu.where(np.abs(imu.values).max(axis=1) < LARGEST_READING)
        _required(log, "vehicle_attitude", "q[0]")
        _required(log, "vehicle_land_detected", "landed")
        _required(log, "vehicle_status", "arming_state")
        self._thrust = upward(log, THRUST_SOURCES)
        self._setpoint = quaternions(log, "vehicle_attitude_setpoint", "q_d")
        self.time_s = self._times_s()
        if len(self.time_s) == 0:
            raise InputError(
                f"{log.path}: it never has a position, an attitude and the IMU at once, each at 5 Hz or "
                "more; give the log of a flight in Position mode, with SDLOG_PROFILE's default set on"
            )

    def __iter__(self) -> Iterator[Sample]:
        return map(Sample, self._states(), self._statuses(), self._commands())

    def _times_s(self) -> Array:
        stamps_s = self._motion.time_s
        gaps = np.flatnonzero(np.diff(stamps_s) > _LONGEST_GAP_S) + 1
        parts = [part for part in np.split(stamps_s, gaps) if len(part)]
        time_s = np.concatenate([np.empty(0), *(np.arange(part[0], part[-1], STEP_S) for part in parts)])
        kept = self._attitude.covers(time_s, _LONGEST_GAP_S) & self._imu.covers(time_s, _LONGEST_GAP_S)
        for topic, name in _RESETS:
            kept &= ~_is_changing(self._log.series(topic, name), time_s)
        return np.asarray(time_s[kept])

    def _states(self) -> Iterator[State]:
        time_s, imu, motion = self.time_s, self._imu, self._motion
        force, turned = (
            Series(imu.time_s, imu.values[:, :3]),
            _integral(Series(imu.time_s, imu.values[:, 3:])),
        )
        acceleration = self._attitudes(imu.time_s, turned).apply(force.values) + np.array([0, 0, GRAVITY])
        velocity = _through(Series(motion.time_s, motion.values[:, 3:]), Series(imu.time_s, acceleration))
        position = _through(Series(motion.time_s, motion.values[:, :3]), velocity)
        # The mean over each step, since single samples would fold vibration into it.
        rates = (turned.at(time_s + STEP_S / 2) - turned.at(time_s - STEP_S / 2)) / STEP_S
        resets = sum(self._held(topic, name, 0) for topic, name in _RESETS)
        columns = zip(
            time_s.tolist(),
            position.at(time_s).tolist(),
            velocity.at(time_s).tolist(),
            self._attitudes(time_s, turned).as_quat(scalar_first=True).tolist(),
            rates.tolist(),
            force.at(time_s).tolist(),
            np.column_stack(
                [resets, self._held(_POSITION, "eph", 0), self._held(_POSITION, "epv", 0)]
            ).tolist(),
            strict=True,
        )
        for now_s, place, speed, attitude, turning, felt, (reset, sideways_m, vertical_m) in columns:
            yield State(
                time_s=now_s,
                position=np.array(swap_world(place)),
                velocity=np.array(swap_world(speed)),
                attitude=np.array(swap_attitude(attitude)),
                body_rates=np.array(swap_body(turning)),
                specific_force=np.array(swap_body(felt)),
                reset_counter=int(reset),
                horizontal_accuracy_m=sideways_m,
                vertical_accuracy_m=vertical_m,
            )

    def _attitudes(self, time_s: Array, turned: Series) -> Rotation:
        """An even turn between the logged ones, and what the gyro's integral, `turned`, adds to that."""
        logged_s = self._attitude.time_s
        time_s = np.clip(time_s, logged_s[0], logged_s[-1])
        uneven = turned.at(time_s) - Series(logged_s, turned.at(logged_s)).at(time_s)
        return _rotations(self._attitude)(time_s) * Rotation.from_rotvec(uneven)

    def _statuses(self) -> Iterator[Status]:
        flags = [self._held(_POSITION, f"{name}_valid", 1) for name in ("xy", "z", "v_xy", "v_z")]
        charge = self._held("battery_status", "remaining", -1)
        columns = zip(
            (self._held("vehicle_status", "arming_state", 0) == _ARMED).tolist(),
            (self._held("vehicle_status", "nav_state", 0) == _OFFBOARD).tolist(),
            (self._held("vehicle_land_detected", "landed", 1) > 0).tolist(),
            np.all(flags, axis=0).tolist(),
            np.where(charge >= 0, charge, 1.0).tolist(),
            self._thrusts().tolist(),
            strict=True,
        )
        for armed, offboard, landed, is_valid, fraction, thrust in columns:
            yield Status(
                armed=armed,
                offboard=offboard,
                landed=landed,
                estimate_valid=is_valid,
                battery_fraction=fraction,
                thrust=thrust,
            )

    def _commands(self) -> Iterator[AttitudeSetpoint | None]:
        time_s, setpoint = self.time_s, self._setpoint
        known = setpoint.covers(time_s, _LONGEST_GAP_S) & self._thrust.covers(time_s, _LONGEST_GAP_S)
        attitudes = np.zeros((len(time_s), 4))
        if known.any():
            attitudes[known] = _rotations(setpoint)(time_s[known]).as_quat(scalar_first=True)
        for is_known, attitude, thrust in zip(
            known, attitudes.tolist(), self._thrusts().tolist(), strict=True
        ):
            yield AttitudeSetpoint(np.array(swap_attitude(attitude)), thrust) if is_known else None

    def _thrusts(self) -> Array:
        """0 is unknown."""
        known, thrusts = self._thrust.covers(self.time_s, _LONGEST_GAP_S), np.zeros(len(self.time_s))
        if known.any():
            thrusts[known] = self._thrust.at(self.time_s[known])[:, 0]
        return thrusts

    def _held(self, topic: str, name: str, default: float) -> Array:
        """At each time, the field's newest value. Before its first, that one."""
        series = self._log.series(topic, name)
        if len(series.time_s) == 0:
            return np.full(len(self.time_s), float(default))
        rows = np.searchsorted(series.time_s, self.time_s, side="right") - 1
        return np.asarray(series.values[np.maximum(rows, 0), 0])


def _axes(name: str) -> list[str]:
    return [f"{name}[{axis}]" for axis in range(3)]


def _required(log: Log, topic: str, *fields: str) -> Series:
    series = log.series(topic, *fields)
    if len(series.time_s) == 0:
        raise InputError(
            f"{log.path}: it has no {fields[0]} in {topic}, so it was cut short or logs too little; give the "
            "whole log of a flight, with SDLOG_PROFILE's default set on"
        )
    return series


def _rotations(attitudes: Series) -> Slerp:
    return Slerp(attitudes.time_s, Rotation.from_quat(attitudes.values, scalar_first=True))


def _integral(rate: Series) -> Series:
    return Series(rate.time_s, cumulative_trapezoid(rate.values, rate.time_s, axis=0, initial=0))


def _through(logged: Series, rate: Series) -> Series:
    """The integral of `rate`, bent so that it passes through the logged values."""
    free = _integral(rate)
    miss = Series(logged.time_s, logged.values - free.at(logged.time_s))
    return Series(rate.time_s, free.values + miss.at(rate.time_s))


def _is_changing(counter: Series, time_s: Array) -> Mask:
    """For each time: the counter's samples before and after it differ."""
    changes = np.r_[False, np.diff(counter.values[:, 0]) != 0, False]
    return np.asarray(changes[np.searchsorted(counter.time_s, time_s)])
