"""Writes what today's pilot answers to the inputs recorded on real PX4. A test expects these answers.

Run `make renew-replay` after a deliberate change to the pilot, and read the difference before you commit it.
"""

import csv
from collections.abc import Iterator
from pathlib import Path

from offboard.log.reader import LogReader
from offboard.log.replay import Rerun, rerun
from offboard.messages import AttitudeSetpoint

RECORDINGS = Path(__file__).parents[1] / "tests/recordings"
FLIGHTS = ("px4_gazebo", "px4_gazebo_landing", "px4_gazebo_orders")
COLUMNS = ("time_s", "phase", "certified", "qw", "qx", "qy", "qz", "thrust")


def inputs_of(flight: str) -> Path:
    return RECORDINGS / f"{flight}.mcap"


def answers_of(flight: str) -> Path:
    return RECORDINGS / f"{flight}_answers.csv"


def answers(log: Path) -> Iterator[list[str]]:
    """One row for each step. One with no setpoint has NaN."""
    for item in rerun(LogReader(log)):
        if isinstance(item, Rerun):
            step, numbers = item.replayed, [float("nan")] * 5
            if isinstance(step.setpoint, AttitudeSetpoint):
                numbers = [*step.setpoint.attitude, step.setpoint.thrust]
            yield [f"{item.time_s:.3f}", step.phase, str(int(step.certified)), *(f"{n:.8f}" for n in numbers)]


def renew(log: Path, target: Path) -> int:
    """Returns the number of steps."""
    rows = list(answers(log))
    with target.open("w", newline="", encoding="utf-8") as stream:
        csv.writer(stream, lineterminator="\n").writerows([COLUMNS, *rows])
    return len(rows)


if __name__ == "__main__":
    for name in FLIGHTS:
        print(f"Wrote {renew(inputs_of(name), answers_of(name))} steps to {answers_of(name)}")
