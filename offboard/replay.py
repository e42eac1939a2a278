"""Runs a flight log through a new pilot, and finds the first step at which it answers otherwise."""

from collections.abc import Iterator
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any

import numpy as np

from offboard import log_format as wire
from offboard.errors import InputError
from offboard.log_reader import LogReader
from offboard.pilot import Pilot
from offboard.planning import PlanningJob
from offboard.signals import Step

TOLERANCE = 1e-6
"""Another CPU rounds differently."""


@dataclass(frozen=True, slots=True)
class Difference:
    time_s: float
    """PX4's clock."""
    step: int
    """Counted from 1."""
    what: str
    logged: Any
    replayed: Any

    def __str__(self) -> str:
        return (
            f"First difference at step {self.step}, {self.time_s:.3f} s on PX4's clock, in {self.what}: "
            f"logged {self.logged}, replayed {self.replayed}"
        )


@dataclass(frozen=True, slots=True)
class ReplayResult:
    steps: int
    """How many were compared."""
    first_difference: Difference | None


def replay(log_path: Path, tolerance: float = TOLERANCE) -> ReplayResult:
    """A log that was broken off is replayed as far as it goes. One with a gap is refused at the gap."""
    log = LogReader(Path(log_path))
    prior = next(log.entries(), None)
    has_prior = prior is not None and prior.topic == wire.PRIOR
    pilot = Pilot(log.settings, wire.decode_prior(log.parse(prior)) if prior and has_prior else None)
    job: PlanningJob | None = None
    steps = 0
    for entry in log.entries():
        mismatch = None
        match entry.topic:
            case wire.STEP:
                state, status, now_s, logged = wire.decode_step(log.parse(entry), None)
                steps += 1
                mismatch = next(_mismatches(logged, pilot.step(state, status, now_s), tolerance), None)
            case wire.FRAME:
                pilot.add_frame(wire.decode_frame(log.parse(entry)))
            case wire.JOB:
                if (job := pilot.next_job()) is None:
                    mismatch = "planning", "a job", "no job"
            case wire.PLAN:
                # Only now is it known that the job neither hung nor raised. It saw nothing but its request.
                pilot.deliver(None if job is None or log.parse(entry).failed else job.run())
            case wire.STOP:
                pilot.request_stop()
            case wire.EMERGENCY_STOP:
                pilot.emergency_stop()
            case wire.DROPPED:
                raise InputError(
                    f"{log_path}: records were dropped at {entry.time_s:.2f} s, so it cannot be replayed "
                    f"past there (the {steps} steps before agree); log to a faster disk"
                )
        if mismatch is not None:
            return ReplayResult(steps, Difference(entry.time_s, steps, *mismatch))
    if steps == 0:
        raise InputError(f"{log_path}: holds no control step, so there is nothing to replay")
    return ReplayResult(steps, None)


def _mismatches(logged: Step, replayed: Step, tolerance: float) -> Iterator[tuple[str, Any, Any]]:
    if logged.phase is not replayed.phase:
        yield "phase", logged.phase.value, replayed.phase.value
    if type(logged.setpoint) is not type(replayed.setpoint):
        yield "setpoint", logged.setpoint, replayed.setpoint
    elif logged.setpoint is not None:
        for field in fields(logged.setpoint):
            old, new = (np.asarray(getattr(step.setpoint, field.name)) for step in (logged, replayed))
            if not np.all((np.abs(old - new) <= tolerance) | (np.isnan(old) & np.isnan(new))):
                yield f"setpoint.{field.name}", old.tolist(), new.tolist()
    if logged.certified != replayed.certified:
        yield "certification", logged.certified, bool(replayed.certified)
