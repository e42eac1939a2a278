"""Calibration from a PX4 flight log."""

from pathlib import Path

import numpy as np

from offboard.calibration.airborne import find_airborne, refuse_other_vehicles, shows_flight
from offboard.calibration.defaults import Tuning
from offboard.calibration.fit import fit_profile
from offboard.calibration.profile_file import Calibration
from offboard.calibration.samples import OFFBOARD_PATH_S, Samples, Series
from offboard.calibration.setpoint_recovery import recover_setpoints
from offboard.calibration.ulog_file import Log, open_log
from offboard.errors import InputError
from offboard.px4.telemetry import QUATERNION_TOLERANCE

TOPICS = (
    "vehicle_attitude",
    "vehicle_attitude_setpoint",
    "vehicle_rates_setpoint",
    "sensor_combined",
    "vehicle_acceleration",
    "vehicle_land_detected",
    "vehicle_local_position",
    "vehicle_status",
)
THRUST_SOURCES = (
    ("vehicle_rates_setpoint", "thrust_body[2]", -1.0),
    ("vehicle_attitude_setpoint", "thrust_body[2]", -1.0),
    ("vehicle_attitude_setpoint", "thrust", 1.0),
)
"""Topic, field and upward sign, best first; the last is that of old releases. vehicle_thrust_setpoint will
not do: PX4 may scale it for the battery, so it is not what offboard sends."""
ACCELEROMETER_SOURCES = (
    ("sensor_combined", "accelerometer_m_s2[2]", -1.0),
    ("vehicle_acceleration", "xyz[2]", -1.0),
)
LARGEST_READING = 1000.0
"""Of thrust or acceleration. More is damage to the file, and one such sample would swamp every filter."""


def calibrate_from_ulog(path: Path) -> Calibration:
    """Any hover will do. What else the log leaves open gets a cautious default, and is named."""
    log = open_log(path, TOPICS)
    calibration = fit_profile(_samples(log), str(path), Tuning.of(log.parameters))
    if not shows_flight(log) and {"thrust_slope", "attitude_lag_s"} <= calibration.unmeasured.keys():
        raise InputError(
            f"{path}: it has no vehicle_land_detected, and nothing else shows that the vehicle left the "
            "ground; log a hover with SDLOG_PROFILE's default set on"
        )
    return calibration


def read_ulog(path: Path) -> Samples:
    return _samples(open_log(path, TOPICS))


def _samples(log: Log) -> Samples:
    refuse_other_vehicles(log)
    thrust, thrust_m_s2 = upward(log, THRUST_SOURCES), upward(log, ACCELEROMETER_SOURCES)
    in_air = find_airborne(log, thrust).only
    attitude = in_air(quaternions(log, "vehicle_attitude", "q"))
    setpoint = in_air(quaternions(log, "vehicle_attitude_setpoint", "q_d"))
    if gains_per_s := Tuning.of(log.parameters).tilt_gains_per_s:
        rates = log.series("vehicle_rates_setpoint", "roll", "pitch")
        yaw_rate = log.series("vehicle_attitude_setpoint", "yaw_sp_move_rate")
        setpoint = recover_setpoints(attitude, setpoint, rates, yaw_rate, gains_per_s)
    motion = log.series("vehicle_local_position", "vx", "vy", "vz", "v_xy_valid", "v_z_valid")
    valid = motion.values[:, [3, 3, 4]]  # An invalid speed counts as 0, so it rules no hover out.
    velocity = Series(motion.time_s, motion.values[:, :3] * valid)
    return Samples(attitude, setpoint, in_air(thrust), in_air(thrust_m_s2), OFFBOARD_PATH_S, velocity)


def upward(log: Log, sources: tuple[tuple[str, str, float], ...]) -> Series:
    """From the first source that the log has, and that is not all zeros."""
    for topic, name, sign in sorted(sources, key=lambda source: not log.series(*source[:2]).values.any()):
        series = log.series(topic, name)
        if len(series.time_s):
            sound = np.abs(series.values[:, 0]) < LARGEST_READING
            return Series(series.time_s, sign * series.values).where(sound)
    topics = " or ".join(dict.fromkeys(topic for topic, _, _ in sources))
    raise InputError(
        f"{log.path}: it has no {sources[0][1]} in {topics}, so it was cut short or logs too little; "
        "give the whole log of a hover, with SDLOG_PROFILE's default set on"
    )


def quaternions(log: Log, topic: str, name: str) -> Series:
    """PX4 logs zeros before it has a setpoint."""
    series = log.series(topic, *(f"{name}[{index}]" for index in range(4)))
    return series.where(np.abs(np.linalg.norm(series.values, axis=1) - 1) < QUATERNION_TOLERANCE)
