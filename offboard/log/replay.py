"""Runs a flight log through a new pilot, and finds the first step at which it answers otherwise."""

from collections.abc import Iterator
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from offboard.causes import Cause
from offboard.errors import InputError
from offboard.log import format as wire
from offboard.log.reader import LogReader
from offboard.messages import ControlStep
from offboard.pilot.pilot import Pilot
from offboard.pilot.planning_jobs import PlanningJob
from offboard.version import pilot_version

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
    written_by: str = ""
    """The version of safe-ogd that wrote the log."""
    replayed_by: str = field(default_factory=pilot_version)

    def __str__(self) -> str:
        if self.first_difference is None:
            return f"All {self.steps} steps gave the logged setpoints."
        if self.written_by == self.replayed_by:
            return (
                f"{self.first_difference}\nThe same flight code wrote this log (safe-ogd {self.written_by})."
            )
        return (
            f"{self.first_difference}\nThis log was written by safe-ogd {self.written_by}, and this is "
            f"{self.replayed_by}, so the pilot may have changed. "
            "To repeat the flight, use the version that wrote it."
        )


class Rerun(NamedTuple):
    """One logged step, and what today's pilot makes of its inputs."""

    time_s: float
    logged: ControlStep
    replayed: ControlStep


class MissedJob(NamedTuple):
    """The log hands out a planning job here, and today's pilot does not."""

    time_s: float


def replay(log_path: str | Path, tolerance: float = TOLERANCE) -> ReplayResult:
    """A log that was broken off is replayed as far as it goes. One with a gap is refused at the gap."""
    log, steps = LogReader(Path(log_path)), 0
    log.refuse_shadow("setpoints to replay")
    for item in rerun(log):
        mismatch: tuple[str, Any, Any] | None = "planning", "a job", "no job"
        if isinstance(item, Rerun):
            steps += 1
            mismatch = next(_mismatches(item.logged, item.replayed, tolerance), None)
        if mismatch is not None:
            return ReplayResult(steps, Difference(item.time_s, steps, *mismatch), log.written_by)
    if steps == 0:
        raise InputError(f"{log_path}: holds no control step, so there is nothing to replay")
    return ReplayResult(steps, None, log.written_by)


def rerun(log: LogReader) -> Iterator[Rerun | MissedJob]:
    """Gives a new pilot every logged input in order, whatever it answers."""
    prior = next(log.entries(), None)
    has_prior = prior is not None and prior.topic == wire.PRIOR
    pilot = Pilot(log.settings, wire.decode_prior(log.parse(prior)) if prior and has_prior else None)
    job: PlanningJob | None = None
    steps = 0
    for entry in log.entries():
        match entry.topic:
            case wire.STEP if (message := log.parse(entry)).by_guardian:
                pilot.follow(wire.decode_guardian_step(message))
            case wire.STEP:
                steps += 1
                yield _rerun_step(pilot, entry.time_s, message)
            case wire.GUARDIAN_LOST:
                pilot.lose_guardian()
            case wire.FRAME:
                pilot.add_frame(wire.decode_frame(log.parse(entry)))
            case wire.JOB:
                if (job := pilot.next_job()) is None:
                    yield MissedJob(entry.time_s)
            case wire.PLAN if job is not None:
                # Only now is it known that the job neither hung nor raised. It saw nothing but its request.
                pilot.deliver(None if log.parse(entry).failed else job.run())
            case wire.ORDER:
                pilot.obey(wire.decode_order(log.parse(entry)))
            case wire.STOP:
                pilot.request_stop()
            case wire.EMERGENCY_STOP:
                pilot.emergency_stop()
            case wire.DROPPED:
                raise InputError(
                    f"{log.path}: records were dropped at {entry.time_s:.2f} s, so it cannot be replayed "
                    f"past there (the {steps} steps before agree); log to a faster disk"
                )


def _rerun_step(pilot: Pilot, time_s: float, message: wire.Message) -> Rerun:
    """Whether a setpoint left in time is an input too."""
    state, status, now_s, logged = wire.decode_step(message, None)
    in_time = Cause.LATE_SETPOINT not in logged.causes
    return Rerun(time_s, logged, pilot.step(state, status, now_s, lambda _: in_time))


def _mismatches(
    logged: ControlStep, replayed: ControlStep, tolerance: float
) -> Iterator[tuple[str, Any, Any]]:
    if logged.phase is not replayed.phase:
        yield "phase", logged.phase.value, replayed.phase.value
    if type(logged.setpoint) is not type(replayed.setpoint):
        yield "setpoint", logged.setpoint, replayed.setpoint
    elif logged.setpoint is not None:
        for part in fields(logged.setpoint):
            old, new = (np.asarray(getattr(step.setpoint, part.name)) for step in (logged, replayed))
            if not np.all((np.abs(old - new) <= tolerance) | (np.isnan(old) & np.isnan(new))):
                yield f"setpoint.{part.name}", old.tolist(), new.tolist()
    if logged.certified != replayed.certified:
        yield "certification", logged.certified, replayed.certified
