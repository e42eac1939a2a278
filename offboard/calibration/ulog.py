"""Calibration from a PX4 flight log."""

import contextlib
import io
from pathlib import Path
from typing import Any

import numpy as np

from offboard.calibration.fit import OFFBOARD_PATH_S, Calibration, Samples, Series, fit_profile
from offboard.errors import InputError

TOPICS = ("vehicle_attitude", "vehicle_attitude_setpoint", "sensor_combined", "vehicle_land_detected")
LARGEST_LOG_BYTES = 2**31
GROUND_MARGIN_S = 2.0
"""The land detector is late and early: the ground still carries the vehicle for this long in its "flight"."""


def calibrate_from_ulog(path: Path) -> Calibration:
    return fit_profile(read_ulog(path), str(path))


def read_ulog(path: Path) -> Samples:
    topics = _read_topics(path)
    if missing := [name for name in TOPICS if name not in topics]:
        raise InputError(f"{path}: it has no {', '.join(missing)}; log with SDLOG_PROFILE's default set on")
    attitude, setpoint, imu, detector = (topics[name] for name in TOPICS)

    def series(topic: dict[str, Any], *fields: str, sign: float = 1.0) -> Series:
        time_s = topic["timestamp"] * 1e-6
        flying = np.ones(len(time_s), bool)
        for shift_s in (-GROUND_MARGIN_S, 0.0, GROUND_MARGIN_S):
            flying &= np.interp(time_s + shift_s, detector["timestamp"] * 1e-6, detector["landed"]) == 0
        return Series(
            time_s[flying], sign * np.column_stack([topic[name] for name in fields])[flying].astype(float)
        )

    try:
        return Samples(
            attitude=series(attitude, *(f"q[{index}]" for index in range(4))),
            attitude_setpoint=series(setpoint, *(f"q_d[{index}]" for index in range(4))),
            thrust=series(setpoint, "thrust_body[2]", sign=-1.0),
            thrust_m_s2=series(imu, "accelerometer_m_s2[2]", sign=-1.0),
            unseen_delay_s=OFFBOARD_PATH_S,
        )
    except KeyError as error:
        raise InputError(f"{path}: it lacks the field {error}; log with PX4 1.14 or later") from error


def _read_topics(path: Path) -> dict[str, dict[str, Any]]:
    from pyulog import ULog

    try:
        if path.stat().st_size > LARGEST_LOG_BYTES:
            raise InputError(f"{path}: it is over {LARGEST_LOG_BYTES >> 30} GiB; log a shorter flight")
        with (
            path.open("rb") as file,
            contextlib.redirect_stdout(io.StringIO()),
        ):  # pyulog prints its warnings.
            log = ULog(file, list(TOPICS))
    except InputError:
        raise
    except OSError as error:
        raise InputError(f"{path}: cannot read it ({error.strerror}); check the path") from error
    except Exception as error:  # pyulog has no error type of its own.
        raise InputError(f"{path}: it is not a readable ULog ({error}); give a .ulg file from PX4") from error
    return {topic.name: topic.data for topic in log.data_list if topic.multi_id == 0}
