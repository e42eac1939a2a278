"""What the command line shows. Progress and messages go to stderr, results to stdout."""

import threading
from collections import deque
from collections.abc import Iterable
from contextlib import suppress
from typing import TYPE_CHECKING

from rich.console import Console
from rich.live import Live
from rich.table import Table
from rich.text import Text
from typing_extensions import Self

if TYPE_CHECKING:
    from offboard.findings import Finding
    from offboard.log.summary import Summary
    from offboard.messages import ControlStep
    from offboard.process.flight import Flight

_REFRESH_S = 0.25
_PLAIN_REFRESHES = 8

out = Console(markup=False, highlight=False, emoji=False, soft_wrap=True)
err = Console(markup=False, highlight=False, emoji=False, soft_wrap=True, stderr=True)


class FlightProgress:
    """Draws on a thread of its own, so that a slow or stopped terminal never holds up the control loop."""

    def __init__(self, flight: "Flight") -> None:
        self._flight = flight
        self._step: ControlStep | None = None
        self._messages: deque[str] = deque(maxlen=200)
        self._done = threading.Event()
        self._thread = threading.Thread(target=self._draw, daemon=True)

    def __enter__(self) -> Self:
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._done.set()
        self._thread.join(2.0)

    def on_step(self, step: "ControlStep") -> None:
        self._step = step

    def on_message(self, text: str) -> None:
        self._messages.append(text)

    def _draw(self) -> None:
        shown = refreshes = 0
        with (
            suppress(OSError),
            Live(console=err, auto_refresh=False, transient=True, redirect_stdout=False) as live,
        ):
            while True:
                done, pilot = self._done.wait(_REFRESH_S), self._flight.pilot
                while self._messages:
                    err.print(self._messages.popleft())
                events = pilot.events[shown:] if pilot else []
                for _, text in events:
                    err.print(f"• {text}")
                shown, refreshes = shown + len(events), refreshes + 1
                if done:
                    return
                if err.is_terminal:
                    live.update(Text(self._status()), refresh=True)
                elif self._step and self._step.corridor and refreshes % _PLAIN_REFRESHES == 0:
                    err.print(self._status())

    def _status(self) -> str:
        step, pilot = self._step, self._flight.pilot
        if step is None or pilot is None:
            return "Getting ready. The first run on a machine compiles for about half a minute."
        (x, y, z), gust = step.position, float(sum(step.gust_estimate**2) ** 0.5)
        place = f"({x:5.1f}, {y:5.1f}, {z:4.1f})"
        doing = "guardian" if step.by_guardian else step.phase
        return f"  {doing:9} at {place}  {pilot.goal_distance_m:5.1f} m to go  gust {gust:3.1f} m/s²"


def show_summary(summary: "Summary") -> None:
    # These load the pilot, which --help must not wait for.
    from offboard.log.learning import learning_in_words
    from offboard.log.summary import course_of, landing_of, outcome_of, place_of, setbacks_of, tracking_of

    outcome = outcome_of(summary)
    out.print(
        f"\n{outcome[0].upper()}{outcome[1:]}, in {place_of(summary)}",
        style="bold green" if summary.passed else "bold red",
    )
    # If take-off never ended, the referee's clock is not that of the events.
    contact_s = summary.nearest_time_s if summary.collided and summary.flight_time_s > 0 else None
    for time_s, text in setbacks_of(summary, contact_s):
        show_rows([("cause", text if time_s is None else f"at {time_s:.2f} s, {text}")])
    if landing := landing_of(summary):
        show_rows([("landing", landing)])
    clearance = "not known"
    if summary.min_clearance_m is not None:
        clearance = "nothing came near"
        if summary.nearest_obstacle is not None:
            nearest = f"{summary.nearest_obstacle} at {summary.nearest_time_s:.2f} s"
            clearance = f"{summary.min_clearance_m:.2f} m from {nearest}"
    arrivals = sum(leg["outcome"] == "arrived" for leg in summary.legs)
    envelope = "held" if summary.envelope_held else "EXCEEDED, so the guarantee did not apply"
    rows = {
        "mission": course_of(summary),
        **({"goals": f"{arrivals} of {len(summary.legs)} reached"} if summary.legs else {}),
        "least clearance": clearance,
        "tracking error": tracking_of(summary),
        **dict(learning_in_words(summary.learning)),
        "control steps": f"{summary.steps}, of which {summary.uncertified_steps} uncertified",
    }
    conditions = {
        "step time": f"{summary.step_ms_p50:.2f} ms median, {summary.step_ms_p99:.2f} ms p99",
        "envelope": f"{envelope}; gusts up to {summary.largest_gust_estimate:.1f} m/s² estimated",
        "unseen space": f"taken as {summary.unseen}" + (f"; depth {summary.depth}" if summary.depth else ""),
    }
    show_rows([*rows.items(), *summary.tally.rows(), *conditions.items()])


def show_rows(rows: Iterable[tuple[str, str]]) -> None:
    for name, value in rows:
        out.print(f"  {name:16} {value}")


def show_table(header: Iterable[str], rows: Iterable[Iterable[str]]) -> None:
    table = Table(*header, box=None)
    for row in rows:
        table.add_row(*map(Text, row))
    out.print(table)


def show_findings(findings: Iterable["Finding"]) -> None:
    for finding in findings:
        style = {"ok": "green", "warn": "yellow", "fail": "bold red"}[finding.level]
        out.print(Text.assemble((f"{finding.level:5}", style), str(finding)))
