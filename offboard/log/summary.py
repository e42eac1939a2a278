"""A flight's result. In a simulator, the referee then decides contact, arrival, time and length."""

import json
import math
import re
from dataclasses import asdict, dataclass, field, fields
from pathlib import Path
from typing import Any

from constraints.kernel import Array
from offboard.commands.desk import Leg
from offboard.errors import InputError
from offboard.input_files import read_text
from offboard.log.learning import stored_learning
from offboard.log.totals import StepTotals
from offboard.messages import LAST_PHASES, Phase
from offboard.mission.unseen_space import unseen_is_blocked
from offboard.pilot.landing.descent import LandingMiss
from offboard.pilot.pilot import Pilot
from offboard.pilot.stages import AS_ASKED, SENSOR_FAULTY
from offboard.tally import Tally

VERSION = 1
GOAL_RADIUS_M = 0.3
OUTSIDE_ENVELOPE = "outside the envelope: "
"""Begins each event in which the referee names a broken assumption."""
_SETBACKS = ("stopping: ", "let go: ", "landing: ", "it has struck", "it has overturned", SENSOR_FAULTY)
"""How the events begin with which a flight leaves its course for good."""
_BRAKING = "braking: "
_AFTER_BRAKING = ("going on", "stopping: ", "landing")
_WITHOUT_AN_EVENT = {
    "missed_goal": "the estimated position reached the goal, but the true one missed it or a waypoint",
    "interrupted": "the program ended before the flight did",
    "not_started": "it never took off",
}
_PLACES = {
    "direct": "direct mode",
    "builtin": "the built-in simulator",
    "gazebo": "PX4 in Gazebo",
    "connect": "a connected PX4",
}


@dataclass(frozen=True, slots=True)
class Summary:
    """What summary.json holds. docs/reference.md describes each key."""

    outcome: str
    reached_goal: bool
    collided: bool | None
    min_clearance_m: float | None
    flight_time_s: float
    path_length_m: float
    tracking_error_mean_m: float
    tracking_error_max_m: float
    steps: int
    uncertified_steps: int
    step_ms_p50: float
    step_ms_p99: float
    envelope_held: bool
    largest_gust_estimate: float
    margin_m: float
    landed: bool
    unseen: str
    controller: str
    events: list[tuple[float, str]]
    largest_gust: float | None = None
    contact: str | None = None
    flown_in: str = ""
    depth: str | None = None
    seed: int = 0
    setup: dict[str, Any] = field(default_factory=dict)
    folder: str | None = None
    version: int = VERSION
    legs: list[dict[str, Any]] = field(default_factory=list)
    learning: dict[str, Any] | None = None
    peak_speed_m_s: float | None = None
    nearest_obstacle: str | None = None
    nearest_time_s: float | None = None
    world_digest: str | None = None
    landing_miss_m: float | None = None
    landing_cause: str | None = None
    uncertified_causes: dict[str, int] = field(default_factory=dict)
    unshielded_steps: int = 0
    guardian_steps: int = 0
    failsafe_clear_share: float | None = None

    @property
    def passed(self) -> bool:
        return has_passed(self.outcome, self.reached_goal, self.collided)

    @property
    def tally(self) -> Tally:
        return Tally(
            steps=self.steps,
            uncertified_steps=self.uncertified_steps,
            uncertified_causes=self.uncertified_causes,
            unshielded_steps=self.unshielded_steps,
            guardian_steps=self.guardian_steps,
        )

    def to_json(self) -> str:
        return json.dumps(asdict(self), indent=2, allow_nan=False)


def has_passed(outcome: str, reached_goal: bool, collided: bool | None) -> bool:
    """It arrived, or landed when told to, without contact, and was not left in the air."""
    return (outcome == "landed" or (reached_goal and outcome == "arrived")) and not collided


def outcome_of(summary: Summary) -> str:
    """How it ended, and what it touched, in words."""
    words = summary.outcome.replace("_", " ")
    if summary.collided:
        return f"{words} with {summary.contact}"
    if summary.reached_goal and not summary.passed:
        words += " after arriving"
    return words if summary.collided is None else f"{words} without contact"


def course_of(summary: Summary) -> str:
    """How long, how far and how fast the mission was, in words."""
    if summary.flight_time_s == 0:
        return "began at the goal" if summary.reached_goal else "never began"
    words = f"{summary.flight_time_s:.2f} s, {summary.path_length_m:.1f} m"
    return words + (f", at up to {summary.peak_speed_m_s:.1f} m/s" if summary.peak_speed_m_s else "")


def tracking_of(summary: Summary) -> str:
    if summary.flight_time_s == summary.tracking_error_max_m == 0:
        return "not measured"
    return f"{summary.tracking_error_mean_m:.3f} m mean, {summary.tracking_error_max_m:.3f} m peak"


def landing_of(summary: Summary) -> str | None:
    """How far from its goal it landed, and why. None if it landed there."""
    if summary.landing_cause is None:
        return None
    return f"landed {summary.landing_miss_m:.1f} m from the goal, because {summary.landing_cause}"


def landing_values(miss: LandingMiss | None, true_rest: Array | None = None) -> dict[str, Any]:
    """The summary's two keys. `true_rest` is where the referee saw the vehicle come to rest."""
    if miss is None:
        return {}
    believed_m = math.dist(miss.rest, miss.aim)
    miss_m = believed_m if true_rest is None else math.dist(true_rest, miss.aim)
    cause: str | None = miss.why_aside
    if miss_m <= GOAL_RADIUS_M:
        cause = None
    elif not cause and believed_m < miss_m / 2:
        cause = "the position estimate had drifted"
    elif not cause:
        cause = "it drifted or slid in the touchdown"
    return {"landing_miss_m": round(miss_m, 4), "landing_cause": cause}


def nearest_of(summary: Summary) -> tuple[str, float] | None:
    """What it hit or came nearest to, and when. Older summaries name only what it hit."""
    if summary.nearest_obstacle is not None and summary.nearest_time_s is not None:
        return summary.nearest_obstacle, summary.nearest_time_s
    parts = re.fullmatch(r"(.*) at (-?\d+\.\d+) s", summary.contact or "", re.DOTALL)
    return (parts[1], float(parts[2])) if parts else None


def setbacks_of(summary: Summary, contact_s: float | None) -> list[tuple[float | None, str]]:
    """The events that explain why a flight did not pass. What follows a contact is no cause of it."""
    if summary.passed:
        return []
    first_s: dict[str, float] = {}
    braking = None
    for time_s, text in summary.events:
        if (contact_s is not None and time_s > contact_s) or text.endswith("after the impact"):
            break
        if text.startswith(_SETBACKS):
            first_s.setdefault(text, time_s)
        if text.startswith(_BRAKING):
            braking = time_s, text
        elif text.startswith(_AFTER_BRAKING):
            braking = None
    if braking is not None:
        first_s[braking[1]] = braking[0]
    if not first_s and summary.outcome in _WITHOUT_AN_EVENT:
        return [(None, _WITHOUT_AN_EVENT[summary.outcome])]
    return [(time_s, text) for text, time_s in sorted(first_s.items(), key=lambda event: event[1])]


def place_of(summary: Summary) -> str:
    """Where it flew, in words."""
    return _PLACES.get(summary.flown_in, summary.flown_in)


def read_summary(path: Path) -> Summary:
    try:
        stored = json.loads(read_text(path))
        if stored["version"] > VERSION:
            raise InputError(f"{path}: was written by a newer safe-ogd; upgrade to read it")
        return Summary(**{key.name: stored[key.name] for key in fields(Summary) if key.name in stored})
    except (json.JSONDecodeError, KeyError, TypeError):
        raise InputError(f"{path}: is not the summary of a flight") from None


def summarise(pilot: Pilot, totals: StepTotals, **context: Any) -> Summary:
    """From PX4's estimate alone, so contact is unknown unless an impact was felt."""
    settings, outcome = pilot.settings, pilot.outcome
    if outcome in AS_ASKED and pilot.phase not in (Phase.TOUCHDOWN, *LAST_PHASES):
        outcome = "interrupted"  # The driver has let go of it.
    time_s, length_m = totals.arrival or (totals.tracked_s, totals.path_m)
    zero_s = (
        pilot.takeoff_end_s
        if pilot.takeoff_end_s is not None
        else pilot.events[0][0]
        if pilot.events
        else 0.0
    )
    values: dict[str, Any] = {
        "outcome": outcome,
        "reached_goal": pilot.has_arrived,
        "collided": None if pilot.impact_s is None else True,
        "contact": None if pilot.impact_s is None else f"something at {pilot.impact_s - zero_s:.2f} s",
        "min_clearance_m": None,
        "flight_time_s": time_s,
        "path_length_m": length_m,
        "peak_speed_m_s": totals.peak_speed_m_s,
        "tracking_error_mean_m": totals.error_mean_m,
        "tracking_error_max_m": totals.error_max_m,
        "steps": totals.steps,
        "uncertified_steps": totals.uncertified_steps,
        "uncertified_causes": dict(totals.uncertified_causes.most_common()),
        "unshielded_steps": totals.unshielded_steps,
        "guardian_steps": totals.guardian_steps,
        "failsafe_clear_share": totals.failsafe_clear_share,
        "step_ms_p50": totals.durations.quantile_ms(0.5),
        "step_ms_p99": totals.durations.quantile_ms(0.99),
        "envelope_held": pilot.envelope_held,
        "largest_gust_estimate": pilot.shield.envelope.largest_gust,
        "margin_m": pilot.margin.body_m + pilot.margin.gust_m,
        "landed": totals.last_phase is Phase.DONE,
        "unseen": "blocked" if unseen_is_blocked(settings) else "free",
        "controller": settings.control.controller,
        "events": [(round(at_s - zero_s, 2), text) for at_s, text in pilot.events],
        "legs": [_stored(leg, zero_s) for leg in pilot.legs],
        "learning": stored_learning(pilot.experience()),
    }
    return Summary(**rounded(values), **landing_values(pilot.landing_miss()), **context)


def _stored(leg: Leg, zero_s: float) -> dict[str, Any]:
    times = {"duration_s": round(leg.duration_s, 2), "end_s": round(leg.end_s - zero_s, 2)}
    return {"goal": list(leg.goal), "outcome": leg.outcome, "reason": leg.reason, **times}


def rounded(values: dict[str, Any]) -> dict[str, Any]:
    return {key: round(value, 4) if isinstance(value, float) else value for key, value in values.items()}
