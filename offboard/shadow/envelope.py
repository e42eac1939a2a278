"""The gusts that a flight met, and the envelope that would have held them."""

import math
from dataclasses import dataclass

import numpy as np

from offboard.errors import InputError
from offboard.input_files import validate
from offboard.settings import Envelope, FlightSettings
from offboard.shadow.track import Row, Track
from offboard.shield.authority import check_envelope
from offboard.shield.envelope import GustMonitor

HEADROOM = 1.5
"""A judgement, and not a measure: the next flight will meet stronger gusts than this one."""
_LEAST_M_S2 = 1.0
_LATENCY_SPARE_S = 0.005
_SHORTEST_S = 2.0
"""A gust's step is measured over 1.5 s."""


@dataclass(frozen=True, slots=True)
class Gusts:
    """In m/s², as the shield compares them with the envelope."""

    largest: float
    largest_at_s: float
    median: float
    largest_step: float
    largest_vertical_step: float
    spans_s: list[tuple[float, float]]
    """When they were measured."""
    within_envelope: bool


def gusts_of(track: Track, declared: Envelope) -> Gusts | None:
    """None if the vehicle was not clear of the ground for long enough, under commands that are known."""
    stretches: list[list[Row]] = [[]]
    for row, is_low in zip(track.rows, track.near_ground(), strict=True):
        if math.isfinite(row.gust[0]) and not is_low:
            stretches[-1].append(row)
        elif stretches[-1]:
            stretches.append([])
    spans_s = [(round(rows[0].time_s, 2), round(rows[-1].time_s, 2)) for rows in stretches if rows]
    if sum(end_s - start_s for start_s, end_s in spans_s) < _SHORTEST_S:
        return None
    monitors, holds = [GustMonitor(declared) for _ in stretches], True
    for monitor, rows in zip(monitors, stretches, strict=True):
        for row in rows:
            holds &= monitor.holds(row.time_s, row.gust)
    measured = [row for rows in stretches for row in rows]
    sizes = np.linalg.norm([row.gust for row in measured], axis=1)
    return Gusts(
        largest=round(max(monitor.largest_gust for monitor in monitors), 2),
        largest_at_s=round(measured[int(sizes.argmax())].time_s, 2),
        median=round(float(np.median(sizes)), 2),
        largest_step=round(max(monitor.largest_step for monitor in monitors), 2),
        largest_vertical_step=round(max(monitor.largest_vertical_step for monitor in monitors), 2),
        spans_s=spans_s,
        within_envelope=holds,
    )


def needed_envelope(gusts: Gusts | None, accuracy_m: float, latency_s: float | None) -> dict[str, float]:
    """Keys of `[envelope]`, for what has been measured. An `accuracy_m` of 0 is unknown."""
    usual, needed = Envelope(), {}
    if gusts is not None:
        met = {
            "gust": gusts.largest,
            "gust_step": gusts.largest_step,
            "vertical_gust_step": gusts.largest_vertical_step,
        }
        needed = {key: max(_rounded_up(HEADROOM * value, 1), _LEAST_M_S2) for key, value in met.items()}
    if accuracy_m > 0:
        needed["position_accuracy_m"] = max(_rounded_up(HEADROOM * accuracy_m, 2), usual.position_accuracy_m)
    if latency_s is not None:
        needed["latency_s"] = max(_rounded_up(latency_s + _LATENCY_SPARE_S, 3), usual.latency_s)
    return needed


def why_unfit(needed: dict[str, float], settings: FlightSettings, hover_thrust: float | None) -> str | None:
    """What `fly` would say against that envelope, for a vehicle that hovers at this thrust."""
    vehicle = settings.vehicle
    if hover_thrust is not None:
        vehicle = vehicle.model_copy(update={"hover_thrust": hover_thrust})
    try:
        envelope = validate(Envelope, {"gust": 0.0} | needed, "envelope")
        check_envelope(vehicle, envelope, settings.limits)
    except InputError as error:
        return str(error)
    return None


def _rounded_up(value: float, digits: int) -> float:
    return float(math.ceil(round(value * 10**digits, 6)) / 10**digits)
