"""Runs planning jobs beside the control loop."""

import threading
from collections.abc import Callable
from dataclasses import dataclass
from queue import SimpleQueue
from typing import Any

from offboard.px4.options import Job


@dataclass(frozen=True, slots=True)
class Finished:
    plan: Any
    """None if the job raised."""
    error: Exception | None = None


class PlannerThread:
    """A daemon of its own, so that a job that hangs holds up neither MAVSDK's calls nor the exit."""

    def __init__(self, run_job: Callable[[Job], Any]) -> None:
        self._run_job = run_job
        self._jobs: SimpleQueue[Job | None] = SimpleQueue()
        self._finished: SimpleQueue[Finished] = SimpleQueue()
        threading.Thread(target=self._work, name="planner", daemon=True).start()

    def submit(self, job: Job) -> None:
        self._jobs.put(job)

    def take(self) -> Finished | None:
        """It never waits."""
        return None if self._finished.empty() else self._finished.get()

    def close(self) -> None:
        self._jobs.put(None)

    def _work(self) -> None:
        while (job := self._jobs.get()) is not None:
            try:
                self._finished.put(Finished(self._run_job(job)))
            except Exception as error:
                self._finished.put(Finished(None, error))
