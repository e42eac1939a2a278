"""What `safe-ogd shadow` does and shows. None of it loads the simulator."""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from queue import SimpleQueue

from offboard.mission.prior_map import load_prior
from offboard.shadow import words
from offboard.shadow.live import LiveShadow
from offboard.shadow.recorded import RecordedShadow
from offboard.shadow.shadow import Shadow
from offboard.shadow.summary import ShadowSummary
from safe_ogd.cli import console
from safe_ogd.cli.connected import sample_prior_world
from worlds.scenario import Scenario

_MOST_ROWS = 12
_LAST_WORDS_S = 2.0


def shadow_of(
    scenario: Scenario,
    *,
    url: str | None,
    ulog: Path | None,
    bag: Path | None,
    bag_offset_s: float | None,
    seconds: float | None,
) -> Shadow:
    prior_points = load_prior(scenario.map.prior, sample_prior_world)
    if ulog is not None:
        return RecordedShadow(scenario, prior_points, ulog, bag, bag_offset_s, seconds)
    return LiveShadow(scenario, prior_points, str(url), seconds)


@contextmanager
def messages() -> Iterator[Callable[[str], None]]:
    """Prints on a thread of its own, so that a slow or lost terminal costs the shadow no frame."""
    waiting: SimpleQueue[str | None] = SimpleQueue()

    def show() -> None:
        while (text := waiting.get()) is not None:
            with suppress(OSError):
                console.err.print(text)

    thread = threading.Thread(target=show, daemon=True)
    thread.start()
    try:
        yield waiting.put
    finally:
        waiting.put(None)
        thread.join(_LAST_WORDS_S)


def show_shadow(summary: ShadowSummary) -> None:
    style = "bold green" if words.is_clean(summary) else "bold yellow"
    console.out.print(f"\n{words.headline_of(summary)}", style=style)
    if rows := words.intervention_rows(summary.interventions):
        console.show_table(words.INTERVENTIONS_HEADER, rows[:_MOST_ROWS])
    if len(rows) > _MOST_ROWS:
        console.out.print(f"  and {len(rows) - _MOST_ROWS} more, which the report lists")
    console.show_rows(
        [
            ("source", summary.source),
            *words.facts_of(summary),
            *(("sensor fault", line) for line in words.sensor_fault_lines(summary)),
            *(("warning", text) for text in summary.warnings),
            *(("FAILED", text) for text in summary.failures),
        ]
    )
    if table := words.envelope_table(summary):
        console.out.print(f"\n{table}")
