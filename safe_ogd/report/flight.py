"""report.html for one flight: the verdict, the 3D view, the plots and the events."""

from pathlib import Path

import numpy as np

from safe_ogd.report import charts, learning, verdict
from safe_ogd.report.flight_folder import FlightFolder, read_flight_folder
from safe_ogd.report.page import Figure, Page
from safe_ogd.report.scene import moments, scene

_CHARTS = (charts.clearance, charts.barrier, charts.tracking_error, charts.force, charts.step_time)
_CURSOR = {"type": "line", "x0": 0, "x1": 0, "yref": "paper", "y0": 0, "y1": 1, "line": {"width": 1}}


def write_flight_report(folder: Path) -> Path:
    flight = read_flight_folder(Path(folder))
    (level, headline), name = verdict.headline(flight), flight.path.resolve().name
    page = Page(f"{headline} · {name}")
    page.verdict(level, headline, f"{name} · {verdict.setting(flight)}")
    if flight.summary is not None and not flight.summary.envelope_held:
        page.warning("The envelope was exceeded, so the guarantee did not apply.")
    for warning in flight.warnings:
        page.warning(warning)
    page.facts(verdict.facts(flight))
    hint = "Drag to turn the view. Click a name to hide it, or a plot below to go to that time."
    view = page.plot(hint, *scene(flight), wide=True)
    plots = [_add_chart(page, make(flight), flight) for make in _CHARTS]
    if flight.log.learning:
        page.heading("What it learned")
        page.paragraph(learning.EXPLANATION)
        page.facts(learning.facts(flight))
        plots += [_add_chart(page, chart, flight) for chart in learning.charts(flight.log)]
    page.script("flight_player.js", moments(flight) | {"view": view, "charts": plots})
    page.heading("Events")
    page.table(("t, s", "What happened"), ((f"{at_s:.2f}", text) for at_s, text in _events(flight)))
    if flight.scenario_text is not None:
        page.listing("Scenario", flight.scenario_text)
    else:
        page.listing("Settings", flight.log.settings.model_dump_json(indent=2))
    return page.write(flight.path / "report.html")


def _add_chart(page: Page, chart: charts.Chart, flight: FlightFolder) -> str:
    time_s = flight.track[0]
    layout = {
        "xaxis": {
            "title": {"text": "t, s"},
            "range": [time_s[0], max(time_s[-1], time_s[0] + 1)],
            "zeroline": False,
        },
        "yaxis": {"title": {"text": chart.unit}, "rangemode": "tozero"},
        "hovermode": "x",
        "shapes": [_CURSOR],
    }
    return page.plot(chart.title, [_trace(curve) for curve in chart.curves], layout)


def _trace(curve: charts.Curve) -> Figure:
    return {
        "name": curve.name,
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
    """Without a summary, the changes of phase."""
    if flight.summary is not None:
        return flight.summary.events
    log = flight.log
    changes = np.flatnonzero(log.phase[1:] != log.phase[:-1]) + 1
    return [(float(log.time_s[row]), str(log.phase[row])) for row in changes]
