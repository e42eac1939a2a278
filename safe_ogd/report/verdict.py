"""A flight's result in words."""

import numpy as np

from offboard.log.summary import Summary, course_of, place_of, tracking_of
from safe_ogd.report import certificate
from safe_ogd.report.clearance import Approach
from safe_ogd.report.flight_folder import FlightFolder
from safe_ogd.report.page import Fact, Level
from safe_ogd.report.stretches import takeovers_of


def headline(flight: FlightFolder, approach: Approach | None) -> tuple[Level, str]:
    summary = flight.summary
    if summary is None and (outcome := flight.log.guardian_outcome) is not None:
        ending = takeovers_of(flight.log)[-1].ending
        return "bad", f"{outcome.replace('_', ' ').capitalize()}: the guardian {ending}"
    if summary is None:
        return "unknown", "No verdict: the flight left no summary"
    if summary.collided and approach is not None:
        return "bad", f"Collided with {approach.obstacle} at {approach.time_s:.2f} s"
    if summary.collided:
        return "bad", "Collided"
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


def facts(flight: FlightFolder, approach: Approach | None) -> list[Fact]:
    """The tiles. Each says what it covers, where that is less than its plot shows."""
    summary, log = flight.summary, flight.log
    if summary is None:
        tally = certificate.tally_of(flight)
        tiles = [
            Fact(
                "Steps in the log", f"{tally.steps}, {tally.uncertified_steps} uncertified", _counted(flight)
            )
        ]
        if approach is not None:
            tiles.append(_least_clearance(flight, approach))
        return tiles + certificate.facts(flight)
    applied = "" if summary.largest_gust is None else f"{summary.largest_gust:.1f} applied, "
    envelope = "held" if summary.envelope_held else "exceeded"
    return [
        _mission(flight, summary),
        _least_clearance(flight, approach),
        Fact("Tracking error", tracking_of(summary), _untracked(flight)),
        Fact("Control steps", f"{summary.steps}, {summary.uncertified_steps} uncertified", _counted(flight)),
        *certificate.facts(flight),
        Fact(
            "Largest gust, m/s²",
            f"{applied}{summary.largest_gust_estimate:.1f} estimated",
            "The estimate is smoothed, and left out within 0.3 m of the ground",
        ),
        Fact(
            "Envelope",
            f"{envelope}; declared {log.settings.envelope.gust:g} m/s²",
            f"The estimate may be {log.settings.envelope.residual:g} m/s² more",
        ),
        Fact(
            "Step time",
            f"{summary.step_ms_p50:.2f} ms median, {summary.step_ms_p99:.2f} ms p99",
            _slowest(flight),
        ),
        Fact("Unseen space", f"taken as {summary.unseen}"),
    ]


def _mission(flight: FlightFolder, summary: Summary) -> Fact:
    notes = []
    if summary.flight_time_s > 0:
        to_goal = summary.reached_goal and not flight.log.settings.commands.wait
        notes.append("From the end of take-off " + ("to the goal" if to_goal else "until it ended"))
    if summary.legs:
        arrivals = sum(leg["outcome"] == "arrived" for leg in summary.legs)
        notes.append(f"{arrivals} of {len(summary.legs)} goals reached")
    airborne_s = flight.log.time_s[flight.log.airborne]
    if len(airborne_s) and flight.log.complete:
        until = "" if flight.log.released_s is None else f" until {flight.log.who_let_go} let go"
        notes.append(f"{np.ptp(airborne_s):.1f} s in the air{until}")
    return Fact("Mission", course_of(summary), ". ".join(notes))


def _least_clearance(flight: FlightFolder, approach: Approach | None) -> Fact:
    name, least_m = "Least clearance", None if flight.summary is None else flight.summary.min_clearance_m
    if approach is not None and approach.is_contact:
        return Fact(name, approach.words, "Felt as an impact" if least_m is None else "")
    if least_m is None and approach is None:
        return Fact(name, "not known", "There is no simulator's truth, and no obstacle in the map")
    if least_m is None and approach is not None:
        return Fact(name, f"about {approach.words}", "Estimated, with the ground left out")
    note = "The ground is left out of the take-off and the last descent"
    if approach is not None:
        return Fact(name, approach.words, note)
    if flight.referee is not None:
        return Fact(name, "nothing came near", note)
    return Fact(name, f"{least_m:.2f} m", note)


def _untracked(flight: FlightFolder) -> str:
    error_m = flight.log.tracking_error_m[~flight.log.tracked]
    if np.isnan(error_m).all():
        return ""
    return f"Leaves out take-off and landing, where it reached {np.nanmax(error_m):.3f} m"


def _counted(flight: FlightFolder) -> str:
    log = flight.log
    time_s = log.time_s[log.counted]
    if len(time_s) == 0 or not log.complete:
        return ""
    words = f"From {time_s[0]:.1f} to {time_s[-1]:.1f} s"
    return words if log.released_s is None else f"{words}. None counts once {log.who_let_go} has let go"


def _slowest(flight: FlightFolder) -> str:
    step_s = flight.log.step_s
    if np.isnan(step_s).all():
        return ""
    return f"In the air. The longest of all took {1e3 * np.nanmax(step_s):.2f} ms"
