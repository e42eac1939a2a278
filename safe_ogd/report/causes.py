"""Why a flight failed, left its envelope or needed the guardian, from its events, its log and the truth."""

import math
from contextlib import suppress

import numpy as np
import tomli
from numpy.typing import NDArray

from offboard.causes import OUTSIDE_ENVELOPE as ENVELOPE_CAUSES
from offboard.causes import Cause, names_of, words_of
from offboard.log.summary import OUTSIDE_ENVELOPE, Summary, landing_of, setbacks_of
from offboard.messages import Phase
from offboard.shield.envelope import GustMonitor
from offboard.tally import steps_in_words
from safe_ogd.report.clearance import Approach
from safe_ogd.report.flight_folder import FlightFolder
from safe_ogd.report.stretches import gaps_of, takeovers_of
from safe_ogd.report.timeline import Timeline

Finding = tuple[float | None, str]
"""When, if that is known, and what."""

_MOST_FAULTS = 3
_MOST_TAKEOVERS = 3
_MOST_GUARDIAN_EVENTS = 6
_SAMPLE_S = 0.02
"""A contact falls between two samples of the truth: the second may show its cause, and the speed it left."""


def causes(flight: FlightFolder, approach: Approach | None) -> list[str]:
    """Sentences, in the order of time. A flight that went as planned, inside its envelope, has none."""
    found = _takeovers(flight.log)
    if flight.summary is None:
        events = flight.log.guardian_events[-_MOST_GUARDIAN_EVENTS:]
        found += [(time_s, f"the guardian reported: {text}") for time_s, text in events]
        if flight.log.guardian_outcome is not None:
            found.append((None, "the flight left no summary, so nothing says whether it touched anything"))
    else:
        found += _failures(flight, flight.summary, approach)
    found.sort(key=lambda cause: math.inf if cause[0] is None else round(cause[0], 2))
    return [
        f"{text[0].upper()}{text[1:]}." if time_s is None else f"At {time_s:.2f} s, {text}."
        for time_s, text in found
    ]


def _takeovers(log: Timeline) -> list[Finding]:
    return [
        (
            takeover.start_s,
            f"the guardian took the vehicle from a silent pipeline, and after {takeover.duration_s:.2f} s "
            + takeover.ending,
        )
        for takeover in takeovers_of(log)[-_MOST_TAKEOVERS:]
    ]


def _failures(flight: FlightFolder, summary: Summary, approach: Approach | None) -> list[Finding]:
    contact_s = approach.time_s if approach is not None and approach.is_contact else None
    found: list[Finding] = []
    if not summary.passed:
        found += _injected(flight, flight.track[0][-1] if contact_s is None else contact_s + _SAMPLE_S)
    if not summary.envelope_held:
        found += _breaches(flight, summary)
    found += setbacks_of(summary, contact_s)
    if contact_s is not None:
        found.append((contact_s, _circumstances(flight, contact_s)))
    if contact_s is None and (landing := landing_of(summary)):
        found.append((None, f"it {landing}"))
    return found


def _injected(flight: FlightFolder, until_s: float) -> list[Finding]:
    """The scenario's last faults. Their clock starts at the end of take-off, and only in a simulator."""
    if flight.truth is not None and flight.log.took_off:
        with suppress(tomli.TOMLDecodeError, KeyError, TypeError):
            tables = tomli.loads(flight.scenario_text or "")["fault"]
            faults = sorted((table["t"], table["kind"]) for table in tables if table["t"] <= until_s)
            return [(t, f"the scenario injected {kind}") for t, kind in faults[-_MOST_FAULTS:]]
    return []


def _breaches(flight: FlightFolder, summary: Summary) -> list[Finding]:
    found: list[Finding] = [
        (at_s, text) for at_s, text in summary.events if text.startswith(OUTSIDE_ENVELOPE)
    ]
    breach = _applied_breach(flight) or _logged_breach(flight.log)
    return found if breach is None else [*found, (breach[0], OUTSIDE_ENVELOPE + breach[1])]


def _applied_breach(flight: FlightFolder) -> Finding | None:
    if flight.truth is None:
        return None
    size, declared = np.linalg.norm(flight.truth.gust, axis=1), flight.log.settings.envelope.gust
    over_s = flight.truth.time_s[size > declared + 1e-5]
    if len(over_s) == 0:
        return None
    return float(over_s[0]), f"the gust rose to {size.max():.1f} m/s², and envelope.gust is {declared:g}"


def _logged_breach(log: Timeline) -> Finding | None:
    envelope, logged = log.settings.envelope, np.where(log.uncertified, log.causes, 0)
    if (logged & Cause.NOT_RECORDED.value).any():
        logged = _breaches_of_an_older_log(log)
    rows = np.flatnonzero(logged & ENVELOPE_CAUSES.value)
    if len(rows) == 0:
        return None
    row = rows[0]
    time_s, cause = float(log.time_s[row]), Cause(int(logged[row]))
    if Cause.UPSET_TOUCHDOWN in cause:
        return time_s, "the touchdown was upset"
    if Cause.POSITION_ACCURACY in cause:
        return time_s, (
            f"PX4 reported a position accuracy of {log.accuracy_m[row]:.2f} m, "
            f"and envelope.position_accuracy_m is {envelope.position_accuracy_m:g}"
        )
    if np.linalg.norm(log.gust_estimate[row]) > envelope.gust:
        return time_s, f"the estimated gust passed envelope.gust, which is {envelope.gust:g} m/s²"
    return time_s, "the estimated gust changed by more than envelope.gust_step or vertical_gust_step"


def _breaches_of_an_older_log(log: Timeline) -> NDArray[np.int64]:
    """It holds no causes, so the envelope's monitor is given its figures again."""
    envelope, found = log.settings.envelope, np.zeros_like(log.causes)
    monitor = GustMonitor(envelope)
    for row in np.flatnonzero(log.counted):
        gust_holds = monitor.holds(float(log.time_s[row]), log.gust_estimate[row])
        if log.phase[row] == Phase.TOUCHDOWN:
            found[row] = Cause.UPSET_TOUCHDOWN.value
        elif log.accuracy_m[row] > envelope.position_accuracy_m:
            found[row] = Cause.POSITION_ACCURACY.value
        elif not gust_holds:
            found[row] = Cause.GUST.value
    return np.where(log.uncertified, found, 0)


def _circumstances(flight: FlightFolder, contact_s: float) -> str:
    """How it hit, who was flying, and what the certificate said."""
    log, truth, words = flight.log, flight.truth, "it hit"
    if truth is not None:
        speed_m_s = np.interp([contact_s - _SAMPLE_S, contact_s], truth.time_s, truth.speed_m_s).max()
        words += f" at {speed_m_s:.1f} m/s, tilted {np.interp(contact_s, truth.time_s, truth.tilt_deg):.0f}°,"
    if log.released_s is not None and log.released_s <= contact_s:
        return f"{words} after {log.who_let_go} had let go, which ends the guarantee"
    rows = np.flatnonzero(log.time_s < contact_s)
    if len(rows) == 0 or contact_s > log.time_s[-1]:
        return f"{words} at a time that the log does not cover"
    gaps = [gap for gap in gaps_of(log) if gap.start_s < contact_s]
    if gaps and gaps[-1].holds(contact_s):
        if gaps[-1].is_lost:
            return f"{words} at a time that the log does not cover"
        return f"{words} when no step had run for {contact_s - gaps[-1].start_s:.2f} s"
    last = rows[-1]
    words += f" in phase {log.phase[last]}"
    if log.by_guardian[last]:
        words += ", while the guardian had the vehicle"
    has_barrier = log.airborne[last] and not log.unshielded[last]
    if not has_barrier:
        words += ", where no barrier acts"
    if len(lost := rows[log.uncertified[rows]]):
        why = "; ".join(map(words_of, names_of(Cause(int(log.causes[lost[0]])))))
        count, since_s = steps_in_words(len(lost)), log.time_s[lost[0]]
        return f"{words}; {count} had been uncertified, from {since_s:.2f} s on, at first because {why}"
    if gaps:
        return f"{words}; the log has no step from {gaps[-1].start_s:.2f} to {gaps[-1].end_s:.2f} s"
    if has_barrier and not log.causes[rows[log.airborne[rows]]].any():
        return f"{words}, though every step until then was certified"
    return words
