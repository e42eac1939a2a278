"""The words and figures beside the scene, as HTML. Text from the flight is never read as markup."""

import math
from dataclasses import dataclass
from html import escape
from typing import Literal

import numpy as np

from constraints.kernel import Array
from offboard.commands.desk import Snapshot
from offboard.messages import LAST_PHASES, Phase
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
    Phase.DONE: "Ended: landed",
    Phase.RELEASED: "Ended: handed over",
}
_AS_ASKED = ("arrived", "replaced", "cancelled")
_LEGEND = {
    "map": colours.MAP_LEVEL,
    "trail": colours.TRAIL,
    "route and goal": colours.ROUTE,
    "gust": colours.GUST,
    "polytope": colours.CERTIFIED,
    "uncertified": colours.UNCERTIFIED,
}


@dataclass(frozen=True, slots=True)
class Knowledge:
    """What the view knows of the flight."""

    snapshot: Snapshot | None = None
    age_s: float = 0.0
    ending: Literal["ended", "lost"] | None = None
    """`lost` is a flight whose process has gone without a word."""

    @property
    def is_over(self) -> bool:
        return self.ending is not None or (
            self.snapshot is not None and self.snapshot.step.phase in LAST_PHASES
        )

    @property
    def is_stale(self) -> bool:
        return self.snapshot is not None and not self.is_over and self.age_s > STALE_S

    @property
    def position(self) -> Array | None:
        if self.snapshot is None or not np.isfinite(self.snapshot.step.position).all():
            return None
        return self.snapshot.step.position


def headline(known: Knowledge, beat: int) -> str:
    """page.js raises the alarm if `beat` stands still before the flight is over."""
    phase = None if known.snapshot is None else known.snapshot.step.phase
    level: Level = "plain"
    if known.ending == "lost" and phase not in LAST_PHASES:
        level, text = "bad", "The flight's process has gone"
    elif phase is not None and phase in LAST_PHASES:
        text = _PHASES[phase]
    elif known.is_over:
        text = "The flight has ended"
    elif known.is_stale:
        level, text = "bad", f"Stale: no data for {known.age_s:.0f} s"
    elif phase is None:
        text = "Getting ready"
    else:
        level, text = "bad" if phase is Phase.BRAKE else "good", _PHASES[phase]
    over = " data-over" * known.is_over
    return f'<div id="headline" class="live {level}" data-beat="{beat}"{over}>{escape(text)}</div>'


def figures(known: Knowledge) -> str:
    if (snapshot := known.snapshot) is None or known.position is None:
        return ""
    step = snapshot.step
    rows: list[tuple[str, str, Level]] = [
        ("certificate", *_certificate(snapshot)),
        ("envelope", "held", "plain") if snapshot.envelope_held else ("envelope", "EXCEEDED", "bad"),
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


def _certificate(snapshot: Snapshot) -> tuple[str, Level]:
    if not snapshot.step.counted:
        return "does not apply", "plain"
    return ("certified", "good") if snapshot.step.certified else ("UNCERTIFIED", "bad")


def _amount(value: float, digits: int, unit: str) -> str:
    return f"{_fixed(value, digits)} {unit}" if math.isfinite(value) else "–"


def _fixed(value: float, digits: int) -> str:
    """Adding zero takes the sign off a value that has rounded to −0."""
    return f"{round(value, digits) + 0.0:.{digits}f}"
