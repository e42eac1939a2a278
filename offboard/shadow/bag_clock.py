"""Ties the clock of a bag to that of a ULog. Each frame is placed by this, so it is never guessed."""

import struct
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from offboard.calibration.samples import Series
from offboard.calibration.ulog_file import S_PER_US, Log
from offboard.errors import InputError
from offboard.shadow.bag import Bag

TOPICS = ("timesync_status", "vehicle_gps_position")
_WINDOW_S = 5.0
"""In this time some message comes with next to no delay, and the clocks part by under a millisecond."""
_LITTLE_ENDIAN_CDR = b"\x00\x01"
_STAMP = struct.Struct("<4xQ")
"""Every message of PX4's begins with its timestamp, in microseconds. So the bag need not define them."""
_SAME_CLOCK_S = 1.0
_LEAST_FIX = 2
_BY_UTC = "the log's UTC from GNSS"
_SLACK_S = 1.0


@dataclass(frozen=True, slots=True)
class BagClock:
    method: str
    offsets: Series
    """The bag's clock minus PX4's, at times of the bag's. They drift apart by some milliseconds a minute."""

    def px4_time_of(self, stamp_s: float) -> float:
        return stamp_s - float(np.interp(stamp_s, self.offsets.time_s, self.offsets.values[:, 0]))


def tie_clocks(bag: Bag, log: Log, span_s: tuple[float, float], offset_s: float | None) -> BagClock:
    """By the best method that puts some of the bag inside `span_s` of PX4's clock."""
    misses = []
    for clock in _candidates(bag, log) if offset_s is None else [_given(offset_s)]:
        if len(clock.offsets.time_s) == 0:
            continue
        start_s, end_s = clock.px4_time_of(bag.start_s), clock.px4_time_of(bag.end_s)
        if start_s < span_s[1] and end_s > span_s[0]:
            return clock
        misses.append(f"by {clock.method} it runs from {start_s:,.1f} to {end_s:,.1f} s of PX4's clock")
    flag = "give --bag-offset, the bag's clock minus PX4's in seconds"
    if misses:
        raise InputError(
            f"{bag.path}: {misses[0]}, and {log.path} from {span_s[0]:,.1f} to {span_s[1]:,.1f} s; give the "
            f"bag and the log of one flight, or if they are, {flag}"
        )
    raise InputError(
        f"{bag.path}: its clock cannot be tied to that of {log.path}, which has neither timesync_status nor "
        f"UTC from GNSS, and the bag has no px4_msgs on PX4's own clock; {flag}, or record again with "
        "uXRCE-DDS or MAVROS running"
    )


def doubts_about(clock: BagClock, bag: Bag, span_s: tuple[float, float]) -> Iterator[str]:
    """What the user should know."""
    if clock.method == _BY_UTC:
        yield (
            "the bag's clock is tied to PX4's by UTC alone, which is only as good as the recording "
            "computer's time service; measure what is left with safe-ogd calibrate --sensor"
        )
    start_s, end_s = (clock.px4_time_of(time_s) - span_s[0] for time_s in (bag.start_s, bag.end_s))
    length_s = span_s[1] - span_s[0]
    if start_s > _SLACK_S or end_s < length_s - _SLACK_S:
        yield (
            f"the bag covers only {max(start_s, 0):.1f} to {min(end_s, length_s):.1f} s of the log's "
            f"{length_s:.1f} s, and outside that the sensors count as silent; record from before arming"
        )


def _candidates(bag: Bag, log: Log) -> Iterator[BagClock]:
    yield BagClock("the log's timesync_status", _by_timesync(log))
    yield BagClock("PX4's topics in the bag", _by_px4s_topics(bag))
    yield BagClock(_BY_UTC, _by_utc(log))


def _given(offset_s: float) -> BagClock:
    return BagClock("--bag-offset", Series(np.zeros(1), np.array([[offset_s]])))


def _by_timesync(log: Log) -> Series:
    """PX4 measures the companion computer's clock against its own, whenever uXRCE-DDS or MAVROS answers."""
    remote_s, offset_s = (
        S_PER_US * log.series("timesync_status", "remote_timestamp", "estimated_offset").values.T
    )
    return Series(remote_s, -offset_s).where(remote_s > 0).usable()


def _by_px4s_topics(bag: Bag) -> Series:
    """With UXRCE_DDS_SYNCT = 0 they bear PX4's own time. The least delayed of each window sets the clock."""
    topics = [topic for topic, kind in bag.kinds.items() if kind.startswith("px4_msgs/") and "/out/" in topic]
    least: dict[int, tuple[float, float]] = {}
    for _, received_s, data in bag.records(topics):
        if len(data) >= _STAMP.size and data[:2] == _LITTLE_ENDIAN_CDR:
            offset_s = received_s - _STAMP.unpack_from(data)[0] * S_PER_US
            window = int((received_s - bag.start_s) // _WINDOW_S)
            least[window] = min(least.get(window, (np.inf, 0.0)), (offset_s, received_s))
    offsets_s, times_s = np.reshape(list(least.values()), (-1, 2)).T
    return Series(times_s, offsets_s).where(np.abs(offsets_s) > _SAME_CLOCK_S).usable()


def _by_utc(log: Log) -> Series:
    """A receiver's reports come late by varying amounts, so the median stands for them all."""
    fields = "time_utc_usec", "timestamp", "timestamp_time_relative", "fix_type"
    utc_us, logged_us, relative_us, fix = log.series("vehicle_gps_position", *fields).values.T
    offsets_s = S_PER_US * (utc_us - logged_us - relative_us)[(utc_us > 0) & (fix >= _LEAST_FIX)]
    median_s = [np.median(offsets_s)] if len(offsets_s) else []
    return Series(np.zeros(len(median_s)), np.array(median_s)).usable()
