"""The 3D view of a flight, and what its time slider needs."""

from typing import Any

import numpy as np

from constraints.kernel import Array
from mapping.grid import VOXEL_M
from offboard.log.geometry import first_in_each_voxel, polytope_edges
from safe_ogd.report import charts
from safe_ogd.report.certificate import readings
from safe_ogd.report.clearance import Approach
from safe_ogd.report.flight_folder import FlightFolder
from safe_ogd.report.page import BLUE, GREEN, GREY, ORANGE, PURPLE, RED, Figure
from safe_ogd.report.track import during, sample

HINT = (
    "Drag to turn the view, and Ctrl-scroll to zoom. Click a name to hide it, or a plot to go to that time."
)
_MOST_MAP_POINTS = 25_000
_MOST_LINE_POINTS = 3000
_MOST_MOMENTS = 600
_CALLOUT_LETTERS = 40
"""More would not fit a phone."""
_MOMENT_S = 0.1
_GROUND_M = 0.15
_LID = np.array([0, 0, 1.5])
"""The top of the view holds no map and no ceiling, which would hide the flight."""


def scene(
    flight: FlightFolder, approach: Approach | None, bands: list[charts.Band]
) -> tuple[list[Figure], Figure]:
    """Traces and layout. flight_player.js places the camera, and fills the empty traces by their `meta`."""
    log, track = flight.log, flight.track[1]
    low, high = _box(flight)
    traces = []
    if flight.world is not None:
        from safe_ogd.report.obstacles import surface

        name = "obstacles" if flight.world_is_sure else "obstacles as they are now"
        traces.append(_obstacles(name, *surface(flight.world, low, high - _LID)))
    nothing = np.empty((0, 3))
    heights = {"colorscale": [[0, "#9fc5dd"], [1, "#27415a"]], "cmin": low[2], "cmax": high[2]}
    traces += [
        _dots("map", nothing, {"size": 1.4, **heights}),
        _line("estimated track" if flight.truth is None else "track", thinned(track), BLUE, 5),
        _line("reference", thinned(log.reference[log.airborne]), ORANGE, 3),
        _line("polytope", nothing, GREEN, 3),
        _line("gust", nothing, PURPLE, 7),
        _dots("goal", flight.goals, {"size": 6, "color": GREEN, "symbol": "diamond"}),
        _dots("vehicle", nothing, {"size": 4, "color": "#111111"}),
    ]
    traces += [_line(band.name, thinned_parts(flight, band), band.line_colour, 14) for band in bands]
    if log.unshielded.any():
        dropping = sample(*flight.track, log.time_s[log.unshielded])
        traces.append(_dots("unshielded", thinned(dropping), {"size": 3, "color": GREY}))
    # Dots for the guardian's steps would hide its line.
    if (dotted := log.uncertified & ~log.by_guardian).any():
        lost = sample(*flight.track, log.time_s[dotted])
        traces.append(_dots("uncertified", thinned(lost), {"size": 3, "color": RED}))
    if approach is not None:
        marker = {"size": 7, "color": approach.colour, "symbol": "circle-open"}
        if approach.is_contact:
            marker |= {"size": 5, "symbol": "x"}
        traces.append(_dots(approach.name, approach.position[None], marker))
    size = high - low
    axes = {
        f"{axis}axis": {"title": {"text": title}, "range": [low[i], high[i]], "showspikes": False}
        for i, (axis, title) in enumerate(zip("xyz", ("east, m", "north, m", "up, m"), strict=True))
    }
    axes["zaxis"] |= {"showbackground": True, "backgroundcolor": "#f0f2ee", "nticks": 4}
    view: Figure = {
        "aspectmode": "manual",
        "aspectratio": dict(zip("xyz", 2 * size / size.max(), strict=True)),
        "uirevision": "kept",
    }
    if approach is not None:
        view["annotations"] = [_callout(approach)]
    legend = {"orientation": "h", "x": 0, "y": 1, "yanchor": "bottom", "itemsizing": "constant"}
    return traces, {"scene": view | axes, "legend": legend, "margin": {"l": 0, "r": 0, "t": 30, "b": 0}}


def moments(flight: FlightFolder, approach: Approach | None) -> dict[str, Any]:
    """For each position of the slider. It starts at any contact, or else halfway along the track."""
    log, (time_s, track) = flight.log, flight.track
    flown_m = np.append(0, np.cumsum(np.linalg.norm(np.diff(track, axis=0), axis=1)))
    first_s = time_s[np.searchsorted(flown_m, flown_m[-1] / 2)]
    marked_s = first_s if approach is None else approach.time_s
    if approach is not None and approach.is_contact:
        first_s = marked_s
    period_s = max(_MOMENT_S, (time_s[-1] - time_s[0]) / _MOST_MOMENTS)
    # A stall may be shorter than the slider's period.
    stalls_s = [np.mean(span_s) for band in charts.bands(flight) for span_s in band.spans_s]
    chosen_s = np.clip([first_s, marked_s, time_s[-1], *stalls_s], time_s[0], time_s[-1])
    at_s = np.unique(np.append(np.arange(time_s[0], time_s[-1], period_s), chosen_s))
    position = sample(time_s, track, at_s)
    states, edges = readings(log, at_s.tolist()), []
    for state, centre in zip(states, position, strict=True):
        index = state.polytope_index
        ends = polytope_edges(log.polytopes[index], centre) if index >= 0 else np.empty(0)
        edges.append(ends.reshape(-1, 3).round(2))
    points, seen_s = _map(flight)
    return {
        "time": at_s,
        "first": np.searchsorted(at_s, first_s),
        "state": [state.words for state in states],
        "colour": [state.colour for state in states],
        "position": position,
        "gust": sample(*flight.gust, at_s),
        "gustKind": "estimated" if flight.truth is None else "applied",
        "edges": edges,
        "map": points.T.round(2),
        "mapCount": np.searchsorted(seen_s, at_s, side="right"),
    }


def _box(flight: FlightFolder) -> tuple[Array, Array]:
    low, high = flight.bounds(4.0)
    return low + np.array([0, 0, 3.9]), high - np.array([0, 0, 2.0])


def _map(flight: FlightFolder) -> tuple[Array, Array]:
    """Level ground would hide the rest, so it is left out."""
    points, seen_s, (low, high) = flight.log.map_points, flight.log.map_time_s, _box(flight)
    shown = ((points >= low) & (points <= high - _LID)).all(axis=1)
    shown &= np.abs(points[:, 2] - flight.log.settings.mission.start[2]) > _GROUND_M
    points, seen_s, voxel_m = points[shown], seen_s[shown], VOXEL_M
    while len(points) > _MOST_MAP_POINTS:
        voxel_m *= 1.5
        rows = first_in_each_voxel(points, voxel_m)
        points, seen_s = points[rows], seen_s[rows]
    return points, seen_s


def _obstacles(name: str, vertices: Array, faces: Any) -> Figure:
    return {
        "type": "mesh3d", "name": name, "meta": "obstacles", "showlegend": True, "hoverinfo": "skip",
        "color": "#9aa4ad", "opacity": 0.3, "flatshading": True,
        **dict(zip("xyz", vertices.T, strict=True)), **dict(zip("ijk", faces.T, strict=True)),
    }  # fmt: skip


def _callout(approach: Approach) -> Figure:
    return {
        **dict(zip("xyz", approach.position, strict=True)),
        "text": approach.words if len(approach.words) <= _CALLOUT_LETTERS else approach.name,
        "font": {"color": approach.colour},
        "bgcolor": "rgba(255, 255, 255, 0.85)",
        "arrowcolor": approach.colour,
        "arrowwidth": 1,
        "ax": 0,
        "ay": 50,
    }


def _line(name: str, points: Array, colour: str, width: float) -> Figure:
    return _trace(name, points) | {"mode": "lines", "line": {"color": colour, "width": width}}


def _dots(name: str, points: Array, marker: Figure) -> Figure:
    return _trace(name, points) | {"mode": "markers", "marker": marker}


def _trace(name: str, points: Array) -> Figure:
    coordinates = dict(zip("xyz", points.T, strict=True))
    return {"type": "scatter3d", "name": name, "meta": name, "hoverinfo": "skip", **coordinates}


def thinned_parts(flight: FlightFolder, band: charts.Band) -> Array:
    parts = (thinned(during(*flight.track, span_s)) for span_s in band.spans_s)
    return np.vstack([np.vstack([part, np.full(3, np.nan)]) for part in parts])


def thinned(points: Array) -> Array:
    return np.vstack([points[:: len(points) // _MOST_LINE_POINTS + 1], points[-1:]])
