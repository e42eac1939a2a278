"""The plots against time, as data that both the picture and the page draw."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from constraints.kernel import Array
from safe_ogd.report.clearance import Approach, Clearance
from safe_ogd.report.flight_folder import FlightFolder
from safe_ogd.report.page import BLUE, GREEN, GREY, ORANGE, PALE, PURPLE, RED, ROSE, SHADE, SKY
from safe_ogd.report.stretches import gaps_of, takeovers_of
from safe_ogd.report.timeline import Timeline

_BUCKETS = 1500
_MOST_BANDS = 30


@dataclass(frozen=True, slots=True)
class Curve:
    name: str
    time_s: Array
    values: Array
    colour: str = BLUE
    dashed: bool = False
    dots: bool = False
    weight: float = 1.0
    twin_of: str | None = None
    """The curve whose entry in the legend stands for this one too."""


@dataclass(frozen=True, slots=True)
class Chart:
    title: str
    unit: str
    curves: list[Curve]
    note: str = ""
    """How to read it, and what it leaves out."""
    mark: Approach | None = None
    shaded_below_zero: bool = False


@dataclass(frozen=True, slots=True)
class Band:
    """Times that are shaded behind every plot."""

    name: str
    colour: str
    line_colour: str
    """For the track in those times."""
    spans_s: list[tuple[float, float]]
    """The longest is first, and bears the name."""


def clearance(flight: FlightFolder, found: Clearance) -> Chart:
    time_s, gap_m = flight.track[0], found.gap_m
    if flight.referee is None:
        note = "To the nearest point of the map, less the vehicle's radius. The ground is left out."
        if np.isnan(gap_m).all():
            note = "The map holds nothing but the ground, which is left out."
        if flight.summary is not None and flight.summary.min_clearance_m is not None:
            note += " The result is from the true world, and may differ."
        curves = [_curve("from the map", time_s, gap_m)]
        return Chart("Clearance from the map", "m", curves, note, mark=found.approach)
    pale = flight.referee.ground_left_out
    curves = [
        _curve("ground counted", time_s, np.where(pale, np.nan, gap_m)),
        _curve("ground left out", time_s, np.where(pale, gap_m, np.nan), PALE),
    ]
    note = (
        "From the body to the nearest surface. The ground is left out of the take-off and the last descent."
    )
    if np.isnan(gap_m).any():
        note += " Blank where nothing else is near."
    return Chart("Clearance", "m", curves, note, mark=found.approach)


def barrier(flight: FlightFolder) -> Chart:
    log, lost = flight.log, flight.log.uncertified
    shielded_m = np.where(log.unshielded, np.nan, log.barrier_m)
    curves = [logged("least over the faces", log, shielded_m, GREEN)]
    if log.unshielded.any():
        curves.append(logged("unshielded", log, np.where(log.unshielded, log.barrier_m, np.nan), PALE))
    if lost.any():
        # Steps on the ground have no barrier value, but count after an upset touchdown.
        values = np.nan_to_num(log.barrier_m[lost])
        kept = extremes(values)
        curves.append(Curve("uncertified", log.time_s[lost][kept], values[kept], RED, dots=True))
    note, below = "Room left to stop in, before the safety margin begins.", shielded_m < 0
    if (below & lost).any():
        note += " Below 0 that room is used up. Red steps have no guarantee."
    elif below.any():
        note += (
            " Below 0 it uses the part of that margin that is kept for gusts: those steps stayed certified."
        )
    return Chart("Barrier value", "m", curves, note, shaded_below_zero=bool(below.any()))


def tracking_error(flight: FlightFolder) -> Chart:
    log, error_m = flight.log, flight.log.tracking_error_m
    curves = [
        logged("mission", log, np.where(log.tracked, error_m, np.nan)),
        logged("take-off and landing", log, np.where(log.tracked, np.nan, error_m), PALE),
    ]
    note = "From the estimated position to the reference. The result leaves out the grey."
    return Chart("Tracking error", "m", curves, note)


def force(flight: FlightFolder) -> Chart:
    log, truth, curves = flight.log, flight.truth, []
    estimate = _with_size(np.where(log.airborne[:, None], log.gust_estimate, np.nan))
    applied = None if truth is None else _with_size(truth.gust)
    for column, (name, colour) in enumerate((("size", PURPLE), ("x", BLUE), ("y", ORANGE), ("z", GREY))):
        curve = logged(name, log, estimate[:, column], colour)
        # x is drawn wider, so that it shows from under an equal y.
        curves.append(replace(curve, weight=2.2) if name == "x" else curve)
        if truth is not None and applied is not None:
            twin = _curve(f"{name} applied", truth.time_s, applied[:, column], colour)
            curves.append(replace(twin, dashed=True, twin_of=name))
    if truth is None:
        return Chart("Force per kg: estimated", "m/s²", curves)
    return Chart("Force per kg: estimated and applied", "m/s²", curves, "Dashed: what the simulator applied.")


def step_time(flight: FlightFolder) -> Chart:
    return Chart("Step time", "ms", [logged("step", flight.log, 1e3 * flight.log.step_s, GREY)])


def of_flight(flight: FlightFolder, found: Clearance) -> list[Chart]:
    """Those that both the page and the picture show."""
    return [clearance(flight, found), barrier(flight), tracking_error(flight), force(flight)]


def time_range_s(flight: FlightFolder) -> tuple[float, float]:
    time_s = flight.track[0]
    return time_s[0], max(time_s[-1], time_s[0] + 1)


def bands(flight: FlightFolder) -> list[Band]:
    """Where the pipeline did not fly. Of very many short stretches, only the longest are shaded."""
    log, end_s = flight.log, time_range_s(flight)[1]
    gaps, released_s = gaps_of(log), log.released_s
    released = [] if released_s is None or released_s >= flight.track[0][-1] else [(released_s, end_s)]
    kinds = (
        ("no step", ROSE, "#f0a39a", [(gap.start_s, gap.end_s) for gap in gaps if not gap.is_lost]),
        ("guardian", SKY, "#6cc3f5", [(takeover.start_s, takeover.end_s) for takeover in takeovers_of(log)]),
        ("not logged", SHADE, "#c9cfd5", [(gap.start_s, gap.end_s) for gap in gaps if gap.is_lost]),
        ("let go", SHADE, "#c9cfd5", released),
    )
    return [
        Band(name, colour, line_colour, sorted(spans_s, key=lambda span: span[0] - span[1])[:_MOST_BANDS])
        for name, colour, line_colour, spans_s in kinds
        if spans_s
    ]


def extremes(values: Array) -> NDArray[np.int64]:
    """Few enough rows to draw, among them every peak and dip that a screen could show."""
    width = len(values) // _BUCKETS + 1
    if width <= 2:
        return np.arange(len(values))
    buckets = np.append(values, np.full(-len(values) % width, np.nan)).reshape(-1, width)
    gaps, first = np.isnan(buckets), width * np.arange(len(buckets))
    lowest, highest = np.where(gaps, np.inf, buckets).argmin(1), np.where(gaps, -np.inf, buckets).argmax(1)
    return np.unique(np.concatenate([first + lowest, first + highest]))


def _with_size(vectors: Array) -> Array:
    return np.column_stack([np.linalg.norm(vectors, axis=1), vectors])


def logged(name: str, log: Timeline, values: Array, colour: str = BLUE) -> Curve:
    """A value of each step. The line is broken where there was no step."""
    curve = _curve(name, log.time_s, values, colour)
    breaks_s = [(gap.start_s + gap.end_s) / 2 for gap in gaps_of(log)]
    rows = np.searchsorted(curve.time_s, breaks_s)
    return replace(
        curve, time_s=np.insert(curve.time_s, rows, breaks_s), values=np.insert(curve.values, rows, np.nan)
    )


def _curve(name: str, time_s: Array, values: Array, colour: str = BLUE) -> Curve:
    kept = extremes(values)
    return Curve(name, time_s[kept], values[kept], colour)
