"""Running totals over a flight's control steps. Its memory does not grow with the flight."""

import math

from offboard.histogram import Histogram
from offboard.messages import MISSION_PHASES, ControlStep, Phase

_TRACKED = (*MISSION_PHASES, Phase.BRAKE)


class StepTotals:
    """Counts from lift-off. The tracking error leaves out the take-off and the landing."""

    def __init__(self) -> None:
        self.steps = self.uncertified_steps = 0
        self.error_max_m = self.path_m = self.tracked_s = 0.0
        self.arrival: tuple[float, float] | None = None
        """Flight time and path length when the estimate first came within reach of the goal."""
        self._error_sum_m, self._error_count = 0.0, 0
        self.durations = Histogram()
        self._started_s = math.inf
        self._last: list[float] = []

    def add(self, step: ControlStep, seconds: float, at_goal: bool) -> None:
        if step.phase in MISSION_PHASES and not self._last:
            self._started_s, self._last = step.time_s, step.position.tolist()
        if not step.counted:
            return
        self.steps += 1
        self.uncertified_steps += not step.certified
        self.durations.add(seconds)
        if self._last and step.phase in _TRACKED:
            position = step.position.tolist()
            error_m = math.dist(position, step.reference.tolist())
            self._error_sum_m, self._error_count = self._error_sum_m + error_m, self._error_count + 1
            self.error_max_m = max(self.error_max_m, error_m)
            self.path_m, self._last = self.path_m + math.dist(position, self._last), position
            self.tracked_s = step.time_s - self._started_s
            if at_goal and self.arrival is None:
                self.arrival = self.tracked_s, self.path_m

    @property
    def error_mean_m(self) -> float:
        return self._error_sum_m / max(self._error_count, 1)
