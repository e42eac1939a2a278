"""The words and figures beside the scene, as HTML. Text from the flight is never read as markup."""

import math
from dataclasses import dataclass, field
from html import escape
from typing import Literal

import numpy as np

from constraints.kernel import Array
from constraints.stopping import SILENCE_S
from offboard.causes import Cause, causes_named, names_of, words_of
from offboard.commands.desk import Result, Snapshot
from offboard.messages import LAST_PHASES, Phase
from offboard.tally import Tally, steps_in_words
from safe_ogd.live import colours

STALE_S = 1.0
Level = Literal["good", "bad", "plain"]

_PHASES = {
    Phase.WAITING: "Waiting to be armed",
    Phase.TAKEOFF: "Taking off",
    Phase.CRUISE: "Flying to its goal",
    Phase.HOLD: "Hovering",
    Phase.GUARDED: "In guarded flight",
    Phase.BRAKE: "Braking",
    Phase.LANDING: "Landing",
    Phase.TOUCHDOWN: "Touching down",
    Phase.DONE: "Down, with no result yet",
    Phase.RELEASED: "Handed over, with no result yet",
}
_AS_ASKED = ("arrived", "replaced", "cancelled")
_LEGEND = {
    "map": colours.MAP_LEVEL,
    "trail": colours.TRAIL,
    "route and goal": colours.ROUTE,
    "gust": colours.GUST,
    "certified polytope": colours.CERTIFIED,
    "uncertified": colours.UNCERTIFIED,
    "unshielded or old": colours.NO_CERTIFICATE,
}
_POLYTOPE: dict[Level, colours.Colour] = {
    "good": colours.CERTIFIED,
    "bad": colours.UNCERTIFIED,
    "plain": colours.NO_CERTIFICATE,
}


@dataclass(frozen=True, slots=True)
class Knowledge:
    """What the view knows of the flight."""

    snapshot: Snapshot | None = None
    age_s: float = 0.0
    ending: Literal["ended", "lost"] | None = None
    """`lost` is a flight whose process has gone without a word."""
    tally: Tally = field(default_factory=Tally)
    result: Result | None = None

    @property
    def is_over(self) -> bool:
        return (
            self.ending is not None
            or self.result is not None
            or (self.snapshot is not None and self.snapshot.step.phase in LAST_PHASES)
        )

    @property
    def is_stale(self) -> bool:
        return self.snapshot is not None and not self.is_over and self.age_s > STALE_S

    @property
    def has_struck(self) -> bool:
        return Cause.IMPACT in causes_named(self.tally.uncertified_causes)

    @property
    def certificate(self) -> tuple[str, Level]:
        """It speaks only of a step that has just run."""
        if self.snapshot is None or self.is_over:
            return "does not apply", "plain"
        if self.age_s > SILENCE_S:
            return "unknown: no new step", "plain"
        step = self.snapshot.step
        if step.unshielded:
            return "unshielded: no barrier", "plain"
        if not step.counted:
            return "does not apply", "plain"
        return ("certified", "good") if step.certified else ("UNCERTIFIED", "bad")

    @property
    def colour(self) -> colours.Colour:
        """Of the polytope."""
        return _POLYTOPE[self.certificate[1]]

    @property
    def position(self) -> Array | None:
        if self.snapshot is None or not np.isfinite(self.snapshot.step.position).all():
            return None
        return self.snapshot.step.position


def headline(known: Knowledge, beat: int) -> str:
    """page.js raises the alarm if `beat` stands still before the flight is over."""
    text, level = _news(known)
    over = " data-over" if known.is_over else ""
    return f'<div id="headline" class="live {level}" data-beat="{beat}"{over}>{escape(text)}</div>'


def figures(known: Knowledge) -> str:
    if (snapshot := known.snapshot) is None or known.position is None:
        return ""
    step, envelope_held = snapshot.step, (known.result or snapshot).envelope_held
    rows: list[tuple[str, str, Level]] = [
        ("certificate", *known.certificate),
        ("envelope", "held", "plain") if envelope_held else ("envelope", "EXCEEDED", "bad"),
        ("barrier", _amount(step.barrier_m, 2, "m") if step.counted else "–", "plain"),
        ("gust", _amount(math.hypot(*step.gust_estimate), 1, "m/s²"), "plain"),
        ("speed", _amount(math.hypot(*snapshot.velocity), 1, "m/s"), "plain"),
        ("position", place(step.position), "plain"),
        ("goal", "none" if snapshot.goal is None else place(snapshot.goal), "plain"),
        ("battery", _amount(100 * snapshot.status.battery_fraction, 0, "%"), "plain"),
    ]
    for leg in snapshot.legs[-1:]:
        rows.append(
            ("last leg", leg.outcome.replace("_", " "), "plain" if leg.outcome in _AS_ASKED else "bad")
        )
    cells = "".join(
        f'<dt>{name}</dt><dd id="{name.replace(" ", "-")}" class="{level}">{escape(value)}</dd>'
        for name, value, level in rows
    )
    return f'<dl class="live{" old" * known.is_stale}">{cells}</dl>'


def causes(known: Knowledge) -> str:
    """Why this step is uncertified, and then the counts of the whole flight, which miss no step."""
    lines, tally = [], known.tally
    if known.snapshot is not None and known.certificate[1] == "bad":
        why = "; ".join(map(words_of, names_of(known.snapshot.step.causes)))
        lines.append(f'<li id="why" class="bad">Now: {escape(why)}</li>')
    if tally.steps:
        lines.append(f"<li>{tally.uncertified_steps} of {steps_in_words(tally.steps)} uncertified</li>")
    lines += [f"<li>{name.capitalize()} for {escape(words)}</li>" for name, words in tally.rows()]
    return f'<ul id="causes" class="live">{"".join(lines)}</ul>' if lines else ""


def events(known: Knowledge) -> str:
    """The newest is first."""
    latest = [] if known.snapshot is None else known.snapshot.events[::-1]
    return f'<ul id="events" class="live">{"".join(f"<li>{escape(text)}</li>" for _, text in latest)}</ul>'


def remark(text: str, level: Level = "plain") -> str:
    return f'<p id="remark" class="live {level}">{escape(text)}</p>'


def legend() -> str:
    keys = (f'<span><i style="background: rgb{colour}"></i>{name}</span>' for name, colour in _LEGEND.items())
    return f'<div id="legend" class="live">{"".join(keys)}</div>'


def place(point: Array | tuple[float, float, float]) -> str:
    return ", ".join(_fixed(part, 1) for part in point) + " m"


def _news(known: Knowledge) -> tuple[str, Level]:
    """Only the result says that a flight has ended well: the pilot may not have felt a contact."""
    if known.result is not None:
        return f"Ended: {known.result.words}", "good" if known.result.passed else "bad"
    if known.ending == "lost":
        return "The flight's process has gone", "bad"
    if known.ending == "ended":
        return "The flight has ended with no result", "bad"
    if known.snapshot is None:
        return "Getting ready", "plain"
    if known.is_stale:
        return f"Stale: no data for {known.age_s:.0f} s", "bad"
    step = known.snapshot.step
    if step.by_guardian and not known.is_over:
        return "The guardian has the vehicle", "bad"
    if known.has_struck:
        return f"Impact. {_PHASES[step.phase]}", "bad"
    if step.phase in (Phase.BRAKE, Phase.RELEASED):
        return _PHASES[step.phase], "bad"
    return _PHASES[step.phase], "plain" if step.phase is Phase.DONE else "good"


def _amount(value: float, digits: int, unit: str) -> str:
    return f"{_fixed(value, digits)} {unit}" if math.isfinite(value) else "–"


def _fixed(value: float, digits: int) -> str:
    """Adding zero takes the sign off a value that has rounded to −0."""
    return f"{round(value, digits) + 0.0:.{digits}f}"
