"""report.html for one flight: the verdict, the 3D view, the plots and the events."""

from pathlib import Path

import numpy as np

from safe_ogd.report import certificate, charts, learning, verdict
from safe_ogd.report.causes import causes
from safe_ogd.report.clearance import clearance_of
from safe_ogd.report.flight_folder import FlightFolder, read_flight_folder
from safe_ogd.report.page import Page
from safe_ogd.report.plots import add_chart
from safe_ogd.report.scene import HINT, moments, scene
from safe_ogd.report.shadow import write_shadow_report


def write_flight_report(folder: Path) -> Path:
    """A shadow's folder gets a page of its own kind."""
    flight = read_flight_folder(Path(folder))
    if flight.log.is_shadow:
        return write_shadow_report(flight)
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
    span_s, bands = charts.time_range_s(flight), charts.bands(flight)
    view = page.plot("The flight in 3D", *scene(flight, approach, bands), wide=True, note=HINT)
    shown = [*charts.of_flight(flight, clearance), charts.step_time(flight)]
    plots = [add_chart(page, chart, span_s, bands) for chart in shown]
    if flight.log.learning:
        page.heading("What it learned")
        page.paragraph(learning.EXPLANATION)
        page.facts(learning.facts(flight))
        plots += [add_chart(page, chart, span_s, bands) for chart in learning.charts(flight.log)]
    page.script("flight_player.js", moments(flight, approach) | {"view": view, "charts": plots})
    page.heading("Events")
    page.table(("t, s", "What happened"), ((f"{at_s:.2f}", text) for at_s, text in _events(flight)))
    if flight.scenario_text is not None:
        page.listing("Scenario", flight.scenario_text)
    else:
        page.listing("Settings", flight.log.settings.model_dump_json(indent=2))
    return page.write(flight.path / "report.html")


def _events(flight: FlightFolder) -> list[tuple[float, str]]:
    """Without a summary, the changes of phase and what the guardian reported."""
    if flight.summary is not None:
        return flight.summary.events
    log = flight.log
    changes = np.flatnonzero(log.phase[1:] != log.phase[:-1]) + 1
    events = [(float(log.time_s[row]), str(log.phase[row])) for row in changes]
    events += [(time_s, f"guardian: {text}") for time_s, text in log.guardian_events]
    return sorted(events, key=lambda event: event[0])
