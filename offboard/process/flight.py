"""What every flight has, wherever it flies: a pilot, a log, a summary and an output folder."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from constraints.kernel import Array
from offboard.commands.desk import Desk, Result, Watcher
from offboard.errors import InputError
from offboard.log.format import FLIGHT_LOG, GUARDIAN_LOG
from offboard.log.recording import FlightLog, ScratchLog
from offboard.log.summary import GOAL_RADIUS_M, Summary, outcome_of, summarise
from offboard.log.totals import StepTotals
from offboard.messages import ControlStep
from offboard.mission.keys import FlightKeys
from offboard.mission.takeoff_column import refuse_blocked_column
from offboard.mission.unseen_space import refuse_distant_prior
from offboard.pilot.pilot import Pilot
from offboard.process.preparation import Preparation
from offboard.px4.options import Hooks
from offboard.ros2.watcher import ros2_watcher
from offboard.settings import FlightSettings
from offboard.shield.uncertainty import Uncertainty


class Flight(ABC):
    """A subclass checks its input on construction, so that a refusal leaves no folder or process behind."""

    def __init__(
        self, keys: FlightKeys, preparation: Preparation, prior_points: Array | None, desk: Desk | None = None
    ) -> None:
        self.settings = preparation.settings
        self.pilot: Pilot | None = None
        """Set once the flight is about to begin."""
        self.desk, self._shares_desk = desk or Desk(), desk is not None
        self._watchers: list[Watcher] = []
        if keys.ros2.goals or keys.ros2.publish:
            self.show_to(ros2_watcher(keys.ros2))
        self._keys, self._preparation, self._prior_points = keys, preparation, prior_points
        self._totals = StepTotals()
        self._log: FlightLog | None = None
        self._scratch_log: Path | None = None

    def show_to(self, watcher: Watcher) -> None:
        """Call it before `run`."""
        self._watchers.append(watcher)

    def log_only_to(self, path: Path) -> None:
        """For the audit of a direct flight that keeps no folder. Call it before `run`."""
        self._scratch_log = path

    def notes(self) -> list[str]:
        """What the user is told before anything is armed."""
        return list(self._preparation.notes)

    def refuse_to_wait_in_vain(self) -> None:
        commands = self._keys.commands
        if commands.wait and not (self._has_commander() or commands.sticks or commands.patience_s):
            raise InputError(
                "commands.wait is set, but nothing could give an order; use --live or safe_ogd.connect, or "
                "remove the table [commands]"
            )

    def run(
        self,
        folder: Path | None = None,
        on_step: Callable[[ControlStep], None] = lambda _: None,
        on_message: Callable[[str], None] = lambda _: None,
        on_ready: Callable[[], None] = lambda: None,
    ) -> Summary:
        """Call it once. With a `folder`, it leaves the scenario, the log and the summary there.

        `on_ready` is called only if the checks wait for frames from the caller, once the others have passed.
        """
        self._folder, self._on_step, self._on_message = folder, on_step, on_message
        self._on_ready = on_ready
        self.refuse_to_wait_in_vain()
        with ExitStack() as self._resources:
            for watcher in self._watchers:
                self._resources.enter_context(watcher(self.desk, on_message))
            summary = self._fly()
            self.desk.count(summary.tally)
            self.desk.conclude(Result(outcome_of(summary), summary.passed, summary.envelope_held))
        self._save("summary.json", lambda path: path.write_text(summary.to_json() + "\n", encoding="utf-8"))
        return summary

    @abstractmethod
    def _fly(self) -> Summary:
        """Drive the pilot from `_make_pilot` to its end, with `_before_step` and `_observe` round a step."""

    def _has_commander(self) -> bool:
        return self._shares_desk or bool(self._watchers)

    def _check_prior(self, settings: FlightSettings) -> None:
        if (points := self._prior_points) is not None:
            refuse_distant_prior(settings, points)
            refuse_blocked_column(settings, Uncertainty(settings).least, lambda _: points, "the prior map")

    def _make_pilot(self, has_guardian: bool = True) -> Pilot:
        settings = self._preparation.settings
        if self._folder is not None:
            # With the limits and the take-off that it really flew under.
            flown = self._keys.model_copy(update={"limits": settings.limits, "map": settings.map})
            (self._folder / "scenario.toml").write_text(flown.to_toml(), encoding="utf-8")
            log = FlightLog(self._folder / FLIGHT_LOG, settings, self._prior_points, self._on_message)
            self._log = self._resources.enter_context(log)
        elif self._scratch_log is not None:
            self._log = self._resources.enter_context(
                ScratchLog(self._scratch_log, settings, self._prior_points)
            )
        self.pilot = Pilot(
            settings, self._prior_points, self._log, shows_map=bool(self._watchers), has_guardian=has_guardian
        )
        for note in self.notes():
            self._on_message(f"Note: {note}")
        return self.pilot

    def _before_step(self, now_s: float) -> None:
        assert self.pilot is not None
        for order in self.desk.take_orders():
            self.pilot.obey(order)

    def _hooks(self) -> Hooks:
        return Hooks(
            on_step=self._observe,
            on_message=self._on_message,
            before_step=lambda _, now_s: self._before_step(now_s),
            desk=self.desk,
            guardian_log=None if self._folder is None else self._folder / GUARDIAN_LOG,
            on_ready=self._on_ready,
        )

    def _observe(self, step: ControlStep, seconds: float) -> None:
        assert self.pilot is not None
        at_goal = self.pilot.on_last_leg and self.pilot.goal_distance_m <= GOAL_RADIUS_M
        self._totals.add(step, seconds, at_goal, self.pilot.failsafe_is_clear)
        if self._log is not None and not step.by_guardian:
            self._log.step_seconds(seconds)
        if self._watchers:
            self.desk.count(self._totals.tally())
        self.desk.post(self.pilot.snapshot(step))
        self._on_step(step)

    def _summarise(self, **context: Any) -> Summary:
        assert self.pilot is not None
        folder = None if self._folder is None else str(self._folder)
        return summarise(self.pilot, self._totals, folder=folder, **context)

    def _save(self, name: str, write: Callable[[Path], object]) -> None:
        """A file that cannot be written must not cost the flight its result."""
        try:
            if self._folder is not None:
                write(self._folder / name)
        except OSError as error:
            self._on_message(f"Warning: could not write {self._folder}/{name} ({error.strerror})")
