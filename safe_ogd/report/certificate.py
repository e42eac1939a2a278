"""What the certificate says of a flight, and of each moment in it."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from offboard.causes import Cause, names_of, words_of
from offboard.messages import Phase
from offboard.tally import UNSHIELDED, Tally, steps_in_words
from safe_ogd.report.flight_folder import FlightFolder
from safe_ogd.report.page import GREEN, GREY, RED, Fact
from safe_ogd.report.stretches import ROUNDING_S, Gap, gaps_of, takeovers_of
from safe_ogd.report.timeline import Timeline

CAUSES_HEADER = ("Why steps were uncertified", "Steps", "First and last, s", "Name")


class Reading(NamedTuple):
    """The certificate at one moment."""

    words: str
    colour: str = GREY
    polytope_index: int = -1
    """Of the one to draw, if any."""


def tally_of(flight: FlightFolder) -> Tally:
    """As the summary counts. The log stands in for a summary that is missing, or too old to name causes."""
    log, summary = flight.log, flight.summary
    logged = {name: len(rows) for name, rows in _rows_by_cause(log).items()}
    unshielded_steps, guardian_steps = int(log.unshielded.sum()), int(log.by_guardian.sum())
    if summary is None:
        return Tally(
            steps=int(log.counted.sum()),
            uncertified_steps=int(log.uncertified.sum()),
            uncertified_causes=logged,
            unshielded_steps=unshielded_steps,
            guardian_steps=guardian_steps,
        )
    return Tally(
        steps=summary.steps,
        uncertified_steps=summary.uncertified_steps,
        uncertified_causes=summary.uncertified_causes or logged,
        unshielded_steps=summary.unshielded_steps or unshielded_steps,
        guardian_steps=max(summary.guardian_steps, guardian_steps),
    )


def cause_rows(flight: FlightFolder) -> list[tuple[str, str, str, str]]:
    """The table under CAUSES_HEADER, with the most common cause first."""
    rows, table = _rows_by_cause(flight.log), []
    for name, count in sorted(tally_of(flight).uncertified_causes.items(), key=lambda item: -item[1]):
        when, words = "not in the log", words_of(name)
        if name in rows:
            first_s, last_s = flight.log.time_s[rows[name][[0, -1]]]
            when = f"{first_s:.2f}" if first_s == last_s else f"{first_s:.2f} to {last_s:.2f}"
        table.append((words[0].upper() + words[1:], str(count), when, name))
    return table


def facts(flight: FlightFolder) -> list[Fact]:
    """Tiles for the drop, the guardian's turns and the gaps, if the flight has them."""
    log, tally, tiles = flight.log, tally_of(flight), []
    if tally.unshielded_steps:
        note = f"Not certified, because {UNSHIELDED}"
        tiles.append(Fact("Unshielded", steps_in_words(tally.unshielded_steps), note))
    if takeovers := takeovers_of(log):
        seconds = sum(takeover.duration_s for takeover in takeovers)
        times = "once" if len(takeovers) == 1 else f"{len(takeovers)} times"
        note = f"It took over {times}, from {takeovers[0].start_s:.2f} s on, and {takeovers[-1].ending}"
        tiles.append(Fact("Guardian", f"{seconds:.2f} s, {steps_in_words(tally.guardian_steps)}", note))
    if gaps := [gap for gap in gaps_of(log) if not gap.is_lost]:
        longest = max(gaps, key=lambda gap: gap.duration_s)
        note = f"Not certified. The longest gap was from {longest.start_s:.2f} to {longest.end_s:.2f} s"
        tiles.append(Fact("No step ran", f"for {sum(gap.duration_s for gap in gaps):.2f} s", note))
    return tiles


def readings(log: Timeline, at_s: list[float]) -> list[Reading]:
    gaps, released_s = {gap.start_s: gap for gap in gaps_of(log)}, log.released_s
    return [_reading(log, time_s, gaps, released_s) for time_s in at_s]


def _reading(log: Timeline, time_s: float, gaps: dict[float, Gap], released_s: float | None) -> Reading:
    row = int(np.searchsorted(log.time_s, time_s + ROUNDING_S)) - 1
    if released_s is not None and time_s >= released_s:
        return Reading(f"{log.who_let_go} has let go, not certified")
    if row < 0 or (time_s > log.time_s[-1] + ROUNDING_S and log.phase[-1] != Phase.DONE):
        return Reading("not in the log")
    if (gap := gaps.get(log.time_s[row])) is not None and gap.holds(time_s):
        return Reading(f"{gap.words}, not certified")
    phase, polytope_index = str(log.phase[row]), int(log.polytope_index[row])
    if log.by_guardian[row]:
        phase = f"the guardian has the vehicle: {phase}"
    if log.unshielded[row]:
        return Reading(f"{phase}, unshielded: no barrier acts", GREY, polytope_index)
    if not (log.counted[row] or log.airborne[row]):
        return Reading(phase)
    if not log.causes[row]:
        return Reading(f"{phase}, certified", GREEN, polytope_index)
    why = "; ".join(map(words_of, names_of(Cause(int(log.causes[row])))))
    return Reading(f"{phase}, not certified: {why}", RED, polytope_index)


def _rows_by_cause(log: Timeline) -> dict[str, NDArray[np.int64]]:
    uncertified = np.where(log.uncertified, log.causes, 0)
    rows = {names_of(cause)[0]: np.flatnonzero(uncertified & cause.value) for cause in Cause if cause}
    return {name: found for name, found in rows.items() if len(found)}
