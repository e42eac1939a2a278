"""Reads topics and parameters from a ULog file."""

import contextlib
import io
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from offboard.calibration.samples import Series
from offboard.errors import InputError

LARGEST_LOG_BYTES = 2**31
S_PER_US = 1e-6


@dataclass(frozen=True, slots=True)
class Log:
    path: Path
    topics: Mapping[str, Mapping[str, Any]]
    parameters: Mapping[str, float]
    """As they stood when the log ended."""

    def series(self, topic: str, *fields: str) -> Series:
        """Empty if the log lacks the topic or a field. A measurement carries the time of its sample."""
        data = self.topics.get(topic, {})
        if not all(name in data for name in ("timestamp", *fields)):
            return Series(np.empty(0), np.empty((0, len(fields))))
        sampled_us = data.get("timestamp_sample", data["timestamp"])
        time_s = np.where(sampled_us > 0, sampled_us, data["timestamp"]) * S_PER_US
        with np.errstate(invalid="ignore"):  # A damaged file can hold signalling NaNs.
            values = np.column_stack([data[name].astype(float) for name in fields])
        return Series(time_s, values).usable()


def open_log(path: Path, topics: Iterable[str]) -> Log:
    """A file that was cut short gives what it holds."""
    from pyulog import ULog

    try:
        if path.stat().st_size > LARGEST_LOG_BYTES:
            raise InputError(f"{path}: it is over {LARGEST_LOG_BYTES >> 30} GiB; log a shorter flight")
        with (
            path.open("rb") as file,
            contextlib.redirect_stdout(io.StringIO()),
        ):  # pyulog prints its warnings.
            log = ULog(file, list(topics))
    except InputError:
        raise
    except OSError as error:
        raise InputError(f"{path}: cannot read it ({error.strerror}); check the path") from error
    except Exception as error:  # pyulog has no error type of its own.
        raise InputError(f"{path}: it is not a readable ULog ({error}); give a .ulg file from PX4") from error
    parameters = log.initial_parameters | {name: value for _, name, value in log.changed_parameters}
    return Log(path, {topic.name: topic.data for topic in log.data_list if topic.multi_id == 0}, parameters)
