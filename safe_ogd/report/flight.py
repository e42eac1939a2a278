"""report.html for one flight: the verdict, the 3D view, the plots and the events."""

from pathlib import Path

import numpy as np

from safe_ogd.report import certificate, charts, learning, verdict
from safe_ogd.report.causes import causes
from safe_ogd.report.clearance import clearance_of
from safe_ogd.report.flight_folder import FlightFolder, read_flight_folder
from safe_ogd.report.page import AMBER, Figure, Page
from safe_ogd.report.scene import moments, scene

_CURSOR = {"type": "line", "x0": 0, "x1": 0, "yref": "paper", "y0": 0, "y1": 1, "line": {"width": 1}}
_BAND = {"type": "rect", "layer": "below", "line": {"width": 0}}
_LABEL = {"yref": "paper", "xanchor": "left", "yanchor": "top", "showarrow": False, "font": {"size": 11}}
_HINT = (
    "Drag to turn the view, and Ctrl-scroll to zoom. Click a name to hide it, or a plot to go to that time."
)


def write_flight_report(folder: Path) -> Path:
    flight = read_flight_folder(Path(folder))
    clearance, name = clearance_of(flight), flight.path.resolve().name
    approach = clearance.approach
    level, headline = verdict.headline(flight, approach)
    page = Page(f"{headline} · {name}")
    page.verdict(level, headline, f"{name} · {verdict.setting(flight)}", causes(flight, approach))
    if flight.summary is not None and not flight.summary.envelope_held:
        page.warning("The envelope was exceeded, so the guarantee did not apply.")
    for warning in flight.warnings:
        page.warning(warning)
    page.facts(verdict.facts(flight, approach))
    if rows := certificate.cause_rows(flight):
        page.table(certificate.CAUSES_HEADER, rows)
    view = page.plot("The flight in 3D", *scene(flight, approach), wide=True, note=_HINT)
    shown = [*charts.of_flight(flight, clearance), charts.step_time(flight)]
    plots = [_add_chart(page, chart, flight) for chart in shown]
    if flight.log.learning:
        page.heading("What it learned")
        page.paragraph(learning.EXPLANATION)
        page.facts(learning.facts(flight))
        plots += [_add_chart(page, chart, flight) for chart in learning.charts(flight.log)]
    page.script("flight_player.js", moments(flight, approach) | {"view": view, "charts": plots})
    page.heading("Events")
    page.table(("t, s", "What happened"), ((f"{at_s:.2f}", text) for at_s, text in _events(flight)))
    if flight.scenario_text is not None:
        page.listing("Scenario", flight.scenario_text)
    else:
        page.listing("Settings", flight.log.settings.model_dump_json(indent=2))
    return page.write(flight.path / "report.html")


def _add_chart(page: Page, chart: charts.Chart, flight: FlightFolder) -> str:
    start_s, end_s = charts.time_range_s(flight)
    traces = [_trace(curve) for curve in chart.curves]
    shapes: list[Figure] = [_CURSOR]
    labels: list[Figure] = []
    note = chart.note
    if chart.shaded_below_zero:
        lowest = np.nanmin(chart.curves[0].values)
        shapes.append(_BAND | {"x0": start_s, "x1": end_s, "y0": lowest, "y1": 0, "fillcolor": AMBER})
    for place, band in enumerate(charts.bands(flight)):
        # Each name has a line of its own, since a band may be narrower than its name.
        label = {"text": band.name, "x": band.spans_s[0][0], "y": 1, "yshift": -14 * place}
        labels.append(_LABEL | label)
        for from_s, until_s in band.spans_s:
            span = {"x0": from_s, "x1": until_s, "yref": "paper", "y0": 0, "y1": 1}
            shapes.append(_BAND | span | {"fillcolor": band.colour})
    if (mark := chart.mark) is not None:
        marker = {"color": mark.colour, "size": 10, "symbol": "x" if mark.is_contact else "circle"}
        point = {"x": [mark.time_s], "y": [mark.gap_m], "mode": "markers", "cliponaxis": False}
        traces.append({"name": mark.name, "showlegend": False, "marker": marker, **point})
        note = f"Marked: {mark.words}. {note}"
    layout = {
        "xaxis": {"title": {"text": "t, s"}, "range": [start_s, end_s], "zeroline": False},
        "yaxis": {"title": {"text": chart.unit}, "rangemode": "tozero"},
        "showlegend": len(chart.curves) > 1,
        "hovermode": "x",
        "shapes": shapes,
        "annotations": labels,
    }
    return page.plot(chart.title, traces, layout, note=note)


def _trace(curve: charts.Curve) -> Figure:
    return {
        "name": curve.name,
        "legendgroup": curve.twin_of or curve.name,
        "showlegend": curve.twin_of is None,
        "x": curve.time_s,
        "y": curve.values,
        "mode": "markers" if curve.dots else "lines",
        "line": {
            "color": curve.colour,
            "width": 1.5 * curve.weight,
            "dash": "dot" if curve.dashed else "solid",
        },
        "marker": {"color": curve.colour, "size": 4},
    }


def _events(flight: FlightFolder) -> list[tuple[float, str]]:
    """Without a summary, the changes of phase and what the guardian reported."""
    if flight.summary is not None:
        return flight.summary.events
    log = flight.log
    changes = np.flatnonzero(log.phase[1:] != log.phase[:-1]) + 1
    events = [(float(log.time_s[row]), str(log.phase[row])) for row in changes]
    events += [(time_s, f"guardian: {text}") for time_s, text in log.guardian_events]
    return sorted(events, key=lambda event: event[0])
