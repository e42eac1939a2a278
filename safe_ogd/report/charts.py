"""The plots against time, as data that both the picture and the page draw."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from constraints.kernel import Array
from safe_ogd.report.flight_folder import FlightFolder
from safe_ogd.report.page import BLUE, GREEN, GREY, ORANGE, RED

_BUCKETS = 1500
_GROUND_M = 0.35


@dataclass(frozen=True, slots=True)
class Curve:
    name: str
    time_s: Array
    values: Array
    colour: str = BLUE
    dashed: bool = False
    dots: bool = False
    weight: float = 1.0


@dataclass(frozen=True, slots=True)
class Chart:
    title: str
    unit: str
    curves: list[Curve]


def clearance(flight: FlightFolder) -> Chart:
    if flight.referee is not None:
        return Chart("Clearance", "m", [_curve("true", flight.track[0], flight.referee.clearance_m)])
    from scipy.spatial import KDTree

    (time_s, track), log = flight.track, flight.log
    obstacles = log.map_points[np.abs(log.map_points[:, 2] - log.settings.mission.start[2]) > _GROUND_M]
    gap_m = KDTree(obstacles).query(track)[0] - log.settings.vehicle.radius_m
    curve = _curve("from the map", time_s, np.where(np.isfinite(gap_m), gap_m, np.nan))
    return Chart("Clearance from the map, ground left out", "m", [curve])


def barrier(flight: FlightFolder) -> Chart:
    log = flight.log
    curves = [_curve("least over the faces", log.time_s, log.barrier_m, GREEN)]
    if (lost := log.uncertified).any():
        kept = extremes(log.barrier_m[lost])
        curves.append(Curve("uncertified", log.time_s[lost][kept], log.barrier_m[lost][kept], RED, dots=True))
    return Chart("Barrier value", "m", curves)


def tracking_error(flight: FlightFolder) -> Chart:
    return Chart("Tracking error", "m", [_curve("error", flight.log.time_s, flight.log.tracking_error_m)])


def force(flight: FlightFolder) -> Chart:
    log, truth, curves = flight.log, flight.truth, []
    estimate = np.where(log.airborne[:, None], log.gust_estimate, np.nan)
    for axis, (name, colour) in enumerate(zip("xyz", (BLUE, ORANGE, GREY), strict=True)):
        # x is drawn wider, so that it shows from under an equal y.
        curves.append(
            replace(_curve(name, log.time_s, estimate[:, axis], colour), weight=1 + 1.2 * (axis == 0))
        )
        if truth is not None:
            curves.append(_curve(f"{name} applied", truth.time_s, truth.gust[:, axis], colour, dashed=True))
    return Chart("Force per kg: estimated" + ("" if truth is None else " and applied"), "m/s²", curves)


def step_time(flight: FlightFolder) -> Chart:
    return Chart("Step time", "ms", [_curve("step", flight.log.time_s, 1e3 * flight.log.step_s, GREY)])


def extremes(values: Array) -> NDArray[np.int64]:
    """Few enough rows to draw, among them every peak and dip that a screen could show."""
    width = len(values) // _BUCKETS + 1
    if width <= 2:
        return np.arange(len(values))
    buckets = np.append(values, np.full(-len(values) % width, np.nan)).reshape(-1, width)
    gaps, first = np.isnan(buckets), width * np.arange(len(buckets))
    lowest, highest = np.where(gaps, np.inf, buckets).argmin(1), np.where(gaps, -np.inf, buckets).argmax(1)
    return np.unique(np.concatenate([first + lowest, first + highest]))


def _curve(name: str, time_s: Array, values: Array, colour: str = BLUE, dashed: bool = False) -> Curve:
    kept = extremes(values)
    return Curve(name, time_s[kept], values[kept], colour, dashed)
