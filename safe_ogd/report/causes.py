"""Why a flight failed or left its envelope, from its events, its log and the truth."""

import math
from contextlib import suppress

import numpy as np
import tomli

from offboard.log.summary import OUTSIDE_ENVELOPE, Summary, landing_of, setbacks_of
from offboard.messages import Phase
from offboard.shield.envelope import GustMonitor
from safe_ogd.report.clearance import Approach
from safe_ogd.report.flight_folder import FlightFolder
from safe_ogd.report.timeline import Timeline

Cause = tuple[float | None, str]
"""When, if that is known, and what."""

_MOST_FAULTS = 3
_SAMPLE_S = 0.02
"""A contact falls between two samples of the truth: the second may show its cause, and the speed it left."""


def causes(flight: FlightFolder, approach: Approach | None) -> list[str]:
    """Sentences, in the order of time. A flight that landed at its goal inside its envelope has none."""
    summary = flight.summary
    if summary is None:
        return []
    contact_s = approach.time_s if approach is not None and approach.is_contact else None
    found: list[Cause] = []
    if not summary.passed:
        found += _injected(flight, flight.track[0][-1] if contact_s is None else contact_s + _SAMPLE_S)
    if not summary.envelope_held:
        found += _breaches(flight, summary)
    found += setbacks_of(summary, contact_s)
    if contact_s is not None:
        found.append((contact_s, _circumstances(flight, contact_s)))
    if contact_s is None and (landing := landing_of(summary)):
        found.append((None, f"it {landing}"))
    found.sort(key=lambda cause: math.inf if cause[0] is None else round(cause[0], 2))
    return [
        f"{text[0].upper()}{text[1:]}." if time_s is None else f"At {time_s:.2f} s, {text}."
        for time_s, text in found
    ]


def _injected(flight: FlightFolder, until_s: float) -> list[Cause]:
    """The scenario's last faults. Their clock starts at the end of take-off, and only in a simulator."""
    if flight.truth is not None and flight.log.took_off:
        with suppress(tomli.TOMLDecodeError, KeyError, TypeError):
            tables = tomli.loads(flight.scenario_text or "")["fault"]
            faults = sorted((table["t"], table["kind"]) for table in tables if table["t"] <= until_s)
            return [(t, f"the scenario injected {kind}") for t, kind in faults[-_MOST_FAULTS:]]
    return []


def _breaches(flight: FlightFolder, summary: Summary) -> list[Cause]:
    found: list[Cause] = [(at_s, text) for at_s, text in summary.events if text.startswith(OUTSIDE_ENVELOPE)]
    breach = _applied_breach(flight) or _logged_breach(flight.log)
    return found if breach is None else [*found, (breach[0], OUTSIDE_ENVELOPE + breach[1])]


def _applied_breach(flight: FlightFolder) -> Cause | None:
    if flight.truth is None:
        return None
    size, declared = np.linalg.norm(flight.truth.gust, axis=1), flight.log.settings.envelope.gust
    over_s = flight.truth.time_s[size > declared + 1e-5]
    if len(over_s) == 0:
        return None
    return float(over_s[0]), f"the gust rose to {size.max():.1f} m/s², and envelope.gust is {declared:g}"


def _logged_breach(log: Timeline) -> Cause | None:
    """The pilot does not log which bound was passed, so its monitor is given the log's figures again."""
    envelope, lost = log.settings.envelope, log.uncertified
    monitor = GustMonitor(envelope)
    for row in np.flatnonzero(log.counted):
        time_s, gust, accuracy_m = float(log.time_s[row]), log.gust_estimate[row], log.accuracy_m[row]
        if log.phase[row] == Phase.TOUCHDOWN:
            return time_s, "the touchdown was upset"
        if (monitor.holds(time_s, gust) and accuracy_m <= envelope.position_accuracy_m) or not lost[row]:
            continue
        if accuracy_m > envelope.position_accuracy_m:
            return time_s, (
                f"PX4 reported a position accuracy of {accuracy_m:.2f} m, "
                f"and envelope.position_accuracy_m is {envelope.position_accuracy_m:g}"
            )
        if np.linalg.norm(gust) > envelope.gust:
            return time_s, f"the estimated gust passed envelope.gust, which is {envelope.gust:g} m/s²"
        return time_s, "the estimated gust changed by more than envelope.gust_step or vertical_gust_step"
    return None


def _circumstances(flight: FlightFolder, contact_s: float) -> str:
    """How it hit, who was flying, and what the certificate said."""
    log, truth, words = flight.log, flight.truth, "it hit"
    if truth is not None:
        speed_m_s = np.interp([contact_s - _SAMPLE_S, contact_s], truth.time_s, truth.speed_m_s).max()
        words += f" at {speed_m_s:.1f} m/s, tilted {np.interp(contact_s, truth.time_s, truth.tilt_deg):.0f}°,"
    if log.released_s is not None and log.released_s <= contact_s:
        return f"{words} after the pilot had let go, which ends the guarantee"
    rows = np.flatnonzero(log.time_s < contact_s)
    if len(rows) == 0 or contact_s > log.time_s[-1]:
        return f"{words} at a time that the log does not cover"
    words += f" in phase {log.phase[rows[-1]]}"
    counted = rows[log.counted[rows]]
    if len(counted) == 0:
        return words
    lost = counted[~log.certified[counted]]
    if len(lost) == 0:
        return f"{words}, though every step until then was certified"
    return f"{words}; {len(lost)} steps had been uncertified, from {log.time_s[lost[0]]:.2f} s on"
