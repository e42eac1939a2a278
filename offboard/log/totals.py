"""Running totals over a flight's control steps. Its memory does not grow with the flight."""

import math
from collections import Counter

from offboard.causes import names_of
from offboard.histogram import Histogram
from offboard.messages import MISSION_PHASES, ControlStep, Phase
from offboard.tally import Tally

TRACKED_PHASES = (*MISSION_PHASES, Phase.BRAKE)
_SPEED_SPAN_S = 0.25
"""A speed is the mean over this time, so that the noise of the position does not pass for a peak."""


class StepTotals:
    """Counts from lift-off. The tracking error leaves out the take-off, the landing and the guardian."""

    def __init__(self) -> None:
        self.steps = self.uncertified_steps = self.unshielded_steps = self.guardian_steps = 0
        self.uncertified_causes: Counter[str] = Counter()
        self._own_steps = self._failsafe_clear_steps = 0
        self.last_phase = Phase.WAITING
        self.error_max_m = self.path_m = self.tracked_s = self.peak_speed_m_s = 0.0
        self.arrival: tuple[float, float] | None = None
        """Flight time and path length when the estimate first came within reach of the goal."""
        self._error_sum_m, self._error_count = 0.0, 0
        self.durations = Histogram()
        self._started_s = math.inf
        self._last: list[float] = []
        self._mark = 0.0, 0.0
        """The time and the path length from which the next speed is measured."""

    def add(self, step: ControlStep, seconds: float, at_goal: bool, failsafe_is_clear: bool = False) -> None:
        if step.phase in MISSION_PHASES and not self._last:
            self._started_s, self._last = step.time_s, step.position.tolist()
        self.last_phase = step.phase
        self.unshielded_steps += step.unshielded
        self.guardian_steps += step.by_guardian
        if not step.counted:
            return
        self.steps += 1
        if step.causes:
            self.uncertified_steps += 1
            self.uncertified_causes.update(names_of(step.causes))
        if not step.by_guardian:
            self.durations.add(seconds)
            self._own_steps += 1
            self._failsafe_clear_steps += failsafe_is_clear
        if self._last and step.phase in TRACKED_PHASES:
            position = step.position.tolist()
            if not step.by_guardian:
                error_m = math.dist(position, step.reference.tolist())
                self._error_sum_m, self._error_count = self._error_sum_m + error_m, self._error_count + 1
                self.error_max_m = max(self.error_max_m, error_m)
            self.path_m, self._last = self.path_m + math.dist(position, self._last), position
            self.tracked_s = step.time_s - self._started_s
            if (span_s := self.tracked_s - self._mark[0]) >= _SPEED_SPAN_S:
                self.peak_speed_m_s = max(self.peak_speed_m_s, (self.path_m - self._mark[1]) / span_s)
                self._mark = self.tracked_s, self.path_m
            if at_goal and self.arrival is None:
                self.arrival = self.tracked_s, self.path_m

    def tally(self) -> Tally:
        return Tally(
            steps=self.steps,
            uncertified_steps=self.uncertified_steps,
            uncertified_causes=dict(self.uncertified_causes),
            unshielded_steps=self.unshielded_steps,
            guardian_steps=self.guardian_steps,
        )

    @property
    def failsafe_clear_share(self) -> float | None:
        return self._failsafe_clear_steps / self._own_steps if self._own_steps else None

    @property
    def error_mean_m(self) -> float:
        return self._error_sum_m / max(self._error_count, 1)
