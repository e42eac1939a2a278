"""Finds when a logged vehicle flew as a multicopter."""

from dataclasses import dataclass

import numpy as np

from constraints.kernel import Array
from offboard.calibration.samples import Mask, Series
from offboard.calibration.ulog_file import Log
from offboard.errors import InputError

TAKEOFF_MARGIN_S = 2.0
LANDING_MARGIN_S = 3.0
"""The land detector is early and late: the ground still carries the vehicle for this long in its "flight"."""
IDLE_THRUST = 0.05
LIFTING_SHARE = 0.6
HIGH_THRUST_PERCENTILE = 90
"""With no land detector, thrust under that share of this percentile counts as standing."""
LEAST_CLIMB_M = 0.5
ROTARY_WING = 1
"""In vehicle_status.vehicle_type, where 0 is unknown."""
OTHER_VEHICLE_TYPES = {2: "a fixed wing", 3: "a rover", 4: "an airship"}
OTHER_MAV_TYPES = {1: "a fixed wing", 7: "an airship", 10: "a rover", 11: "a boat", 12: "a submarine"}


@dataclass(frozen=True, slots=True)
class Airborne:
    left_out: tuple[Series, ...]
    """Flags, each of which holds until its next sample."""

    def only(self, series: Series) -> Series:
        for flag in self.left_out:
            series = series.where(~_near_raised(flag, series.time_s))
        return series


def refuse_other_vehicles(log: Log) -> None:
    """A VTOL passes if it spent some time on its rotors."""
    kind = OTHER_MAV_TYPES.get(int(log.parameters.get("MAV_TYPE", 0)))
    types = log.series("vehicle_status", "vehicle_type").values
    if len(types) and types.min() > ROTARY_WING:
        kind = kind or OTHER_VEHICLE_TYPES.get(int(types.min()), "another kind of vehicle")
    if kind:
        raise InputError(
            f"{log.path}: it is the log of {kind}, and a profile describes a multicopter; "
            "give the log of a multicopter's hover"
        )


def find_airborne(log: Log, thrust: Series) -> Airborne:
    """The detector's ground_contact is no guide: a vehicle that hovers on little thrust raises it aloft."""
    landed = log.series("vehicle_land_detected", "landed")
    least_thrust = IDLE_THRUST
    if not len(landed.time_s) and len(running := thrust.values[thrust.values > IDLE_THRUST]):
        least_thrust = LIFTING_SHARE * float(np.percentile(running, HIGH_THRUST_PERCENTILE))
    types = log.series("vehicle_status", "vehicle_type")
    flags = (
        landed,
        log.series("vehicle_status", "in_transition_mode"),
        Series(types.time_s, (types.values > ROTARY_WING).astype(float)),
        Series(thrust.time_s, (thrust.values < least_thrust).astype(float)),
    )
    return Airborne(tuple(flag for flag in flags if len(flag.time_s)))


def shows_flight(log: Log) -> bool:
    """Whether anything but the thrust tells flight from a run of the motors on the ground."""
    depth_m = log.series("vehicle_local_position", "z").values
    has_detector = len(log.series("vehicle_land_detected", "landed").time_s) > 0
    return has_detector or bool(len(depth_m) and np.ptp(depth_m) > LEAST_CLIMB_M)


def _near_raised(flag: Series, time_s: Array) -> Mask:
    first, last = (
        np.maximum(np.searchsorted(flag.time_s, time_s + shift_s, side="right") - 1, 0)
        for shift_s in (-TAKEOFF_MARGIN_S, LANDING_MARGIN_S)
    )
    raised_before = np.r_[0, np.cumsum(flag.values[:, 0] != 0)]
    return np.asarray(raised_before[last + 1] > raised_before[first])
