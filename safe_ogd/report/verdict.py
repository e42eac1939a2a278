"""A flight's result in words."""

from offboard.log.summary import course_of, place_of
from safe_ogd.report.flight_folder import FlightFolder
from safe_ogd.report.page import Level


def headline(flight: FlightFolder) -> tuple[Level, str]:
    summary = flight.summary
    if summary is None:
        return "unknown", "No verdict: the flight left no summary"
    if summary.collided:
        return "bad", f"Collided with {summary.contact}"
    contact = " without contact" if summary.reached_goal else ", no contact"
    text = summary.outcome.replace("_", " ").capitalize() + ("" if summary.collided is None else contact)
    return "good" if summary.passed else "bad", text


def setting(flight: FlightFolder) -> str:
    summary, log = flight.summary, flight.log
    parts = [f"controller {log.settings.control.controller}"]
    if flight.world is not None:
        parts.append(f"world {flight.world.name}")
    if summary is not None:
        parts.append(place_of(summary))
        parts += [] if summary.flown_in == "connect" else [f"seed {summary.seed}"]
    elif len(log.time_s):
        parts.append(f"the log ends at t = {log.time_s[-1]:.1f} s, in phase {log.phase[-1]}")
    return " · ".join(filter(None, parts))


def facts(flight: FlightFolder) -> list[tuple[str, str]]:
    summary = flight.summary
    if summary is None:
        return [("Steps in the log", f"{len(flight.log.time_s)}, {flight.log.uncertified.sum()} uncertified")]
    clearance = "not known without a simulator"
    if summary.min_clearance_m is not None:
        clearance = f"{summary.min_clearance_m:.2f} m"
    applied = "" if summary.largest_gust is None else f"{summary.largest_gust:.1f} applied, "
    error = f"{summary.tracking_error_mean_m:.3f} m mean, {summary.tracking_error_max_m:.3f} m peak"
    envelope = "held" if summary.envelope_held else "exceeded"
    return [
        ("Flight", course_of(summary)),
        ("Least clearance", clearance),
        ("Tracking error", error),
        ("Control steps", f"{summary.steps}, {summary.uncertified_steps} uncertified"),
        ("Largest gust, m/s²", f"{applied}{summary.largest_gust_estimate:.1f} estimated"),
        ("Envelope", f"{envelope}; declared {flight.log.settings.envelope.gust:g} m/s²"),
        ("Step time", f"{summary.step_ms_p50:.2f} ms median, {summary.step_ms_p99:.2f} ms p99"),
        ("Unseen space", f"taken as {summary.unseen}"),
    ]
