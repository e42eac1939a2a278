"""report.html for a shadow: where the shield would have acted, the map, the gusts and the envelope."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from constraints.kernel import Array
from mapping.grid import VOXEL_M
from offboard.errors import InputError
from offboard.log.geometry import first_in_each_voxel
from offboard.shadow import words
from offboard.shadow.reasons import WORDS, Reason
from offboard.shadow.summary import SUMMARY_FILE, ShadowSummary, read_shadow_summary
from safe_ogd.report import charts, scene
from safe_ogd.report.flight_folder import FlightFolder
from safe_ogd.report.page import (
    AMBER,
    BLUE,
    GREEN,
    GREY,
    INK,
    ORANGE,
    PURPLE,
    RED,
    ROSE,
    SHADE,
    SKY,
    Figure,
    Level,
    Page,
)
from safe_ogd.report.plots import add_chart

_COLOURS = {
    Reason.OBSTACLE: (ROSE, RED),
    Reason.GROUND: (ROSE, RED),
    Reason.BOX: (SKY, PURPLE),
    Reason.SENSOR: (SKY, PURPLE),
    Reason.UNSEEN: (AMBER, ORANGE),
    Reason.LIMITS: (SHADE, GREY),
}
"""Behind the plots, and on the track."""
_OVER_GROUND_M = 0.3
_BESIDE_TRACK_M = 1.0
_MOST_MAP_POINTS = 20_000
_NO_USE = ("reference", "goal")


def write_shadow_report(flight: FlightFolder) -> Path:
    name, warnings, summary = flight.path.resolve().name, list(flight.warnings), None
    try:
        summary = read_shadow_summary(flight.path / SUMMARY_FILE)
    except InputError as error:
        warnings.append(f"What the shadow found is left out: {error}")
    headline = "The shadow has left no summary" if summary is None else words.headline_of(summary)
    page = Page(f"{headline} · {name}")
    if summary is None:
        page.verdict("unknown", headline, name)
    else:
        level: Level = "bad" if summary.failures else "good" if words.is_clean(summary) else "unknown"
        detail = f"{name} · a shadow of {summary.source}. safe-ogd flew nothing, and certifies nothing"
        page.verdict(level, headline, detail, summary.failures)
        warnings += summary.warnings
    for warning in warnings:
        page.warning(_capital(warning))
    if summary is not None:
        _add_findings(page, summary)
    _add_plots(page, flight, summary)
    if summary is not None:
        page.heading("Events")
        page.table(("t, s", "What happened"), ((f"{at_s:.2f}", text) for at_s, text in summary.events))
    if flight.scenario_text is not None:
        page.listing("Scenario", flight.scenario_text)
    return page.write(flight.path / "report.html")


def _add_findings(page: Page, summary: ShadowSummary) -> None:
    page.facts((_capital(name), value) for name, value in words.facts_of(summary))
    if summary.interventions:
        page.heading("When the shield would have acted")
        page.table(words.INTERVENTIONS_HEADER, words.intervention_rows(summary.interventions))
    if lines := words.sensor_fault_lines(summary):
        page.heading("The sensors' faults")
        for line in lines:
            page.warning(_capital(line))
    if table := words.envelope_table(summary):
        page.listing("The envelope that this vehicle needs", table, folded=False)


def _add_plots(page: Page, flight: FlightFolder, summary: ShadowSummary | None) -> None:
    bands = _bands(summary)
    note = (
        f"What the sensors hit, from {_BESIDE_TRACK_M:g} m under the track to as far over it, without the "
        "ground of the start. The numbers are those of the table."
    )
    page.plot("The map from above", *_from_above(flight, summary, bands), wide=True, note=note)
    traces, layout = scene.scene(flight, None, bands)
    traces = [trace for trace in traces if trace["meta"] not in _NO_USE]
    view = page.plot("The flight in 3D", traces, layout, wide=True, note=scene.HINT)
    shown = (_barrier(flight), _gust(flight, summary))
    plots = [add_chart(page, chart, charts.time_range_s(flight), bands) for chart in shown]
    moments = scene.moments(flight, None)
    reasons = [_reasons_at(time_s, summary) for time_s in moments["time"].tolist()]
    readout = {
        "state": [f"it would have acted: {why}" if why else "watching" for why in reasons],
        "colour": [RED if why else GREEN for why in reasons],
    }
    page.script("flight_player.js", moments | readout | {"view": view, "charts": plots})


def _bands(summary: ShadowSummary | None) -> list[charts.Band]:
    spans_s: dict[Reason, list[tuple[float, float]]] = {}
    for each in [] if summary is None else summary.interventions:
        spans_s.setdefault(each.reason, []).append((each.start_s, each.end_s))
    return [charts.Band(reason.value, *_COLOURS[reason], spans) for reason, spans in spans_s.items()]


def _reasons_at(time_s: float, summary: ShadowSummary | None) -> str:
    interventions = [] if summary is None else summary.interventions
    return "; ".join(WORDS[each.reason] for each in interventions if each.start_s <= time_s <= each.end_s)


def _from_above(
    flight: FlightFolder, summary: ShadowSummary | None, bands: list[charts.Band]
) -> tuple[list[Figure], Figure]:
    track, points = flight.track[1], flight.log.map_points
    low_m, high_m = track[:, 2].min() - _BESIDE_TRACK_M, track[:, 2].max() + _BESIDE_TRACK_M
    is_ground = np.abs(points[:, 2] - flight.log.settings.mission.start[2]) < _OVER_GROUND_M
    points, cell_m = (
        points[(points[:, 2] > low_m) & (points[:, 2] < high_m) & ~is_ground] * [1, 1, 0],
        VOXEL_M,
    )
    while len(points := points[first_in_each_voxel(points, cell_m)]) > _MOST_MAP_POINTS:
        cell_m *= 1.5
    traces = [
        _flat("map", points, mode="markers", marker={"size": 4, "color": "#27415a"}),
        _flat("track", scene.thinned(track), mode="lines", line={"color": BLUE}),
    ]
    for band in bands:
        line = {"color": band.line_colour, "width": 6}
        traces.append(_flat(band.name, scene.thinned_parts(flight, band), mode="lines", line=line))
    starts = np.reshape([each.position for each in summary.interventions] if summary else [], (-1, 3))
    numbers = [str(number + 1) for number in range(len(starts))]
    marks = {"text": numbers, "textposition": "top center", "marker": {"color": INK}, "showlegend": False}
    traces.append(_flat("starts", starts, mode="markers+text", **marks))
    east = {"title": {"text": "east, m"}, "zeroline": False}
    return traces, {
        "xaxis": east,
        "yaxis": {"title": {"text": "north, m"}, "zeroline": False, "scaleanchor": "x"},
    }


def _flat(name: str, points: Array, **style: object) -> Figure:
    return {"name": name, "x": points[:, 0], "y": points[:, 1], "hoverinfo": "x+y", **style}


def _barrier(flight: FlightFolder) -> charts.Chart:
    curves = [charts.logged("least over the faces", flight.log, flight.log.barrier_m, GREEN)]
    note = "Room left to stop in, before the safety margin begins. The shield acts before it reaches 0."
    return charts.Chart("Barrier value", "m", curves, note)


def _gust(flight: FlightFolder, summary: ShadowSummary | None) -> charts.Chart:
    """Only where it was measured: near the ground the estimate holds the ground's push."""
    log = flight.log
    if summary is not None:
        measured = np.zeros(len(log.time_s), bool)
        for start_s, end_s in [] if summary.gusts is None else summary.gusts.spans_s:
            measured |= (log.time_s >= start_s) & (log.time_s <= end_s)
        log = replace(log, gust_estimate=np.where(measured[:, None], log.gust_estimate, np.nan))
    note = f"The scenario's envelope.gust is {log.settings.envelope.gust:g} m/s²."
    return replace(charts.force(replace(flight, log=log)), title="Gust: estimated force per kg", note=note)


def _capital(text: str) -> str:
    return text[0].upper() + text[1:]
