"""What every shadow has, wherever its states come from: settings, a follower and an output folder."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from pathlib import Path

from constraints.kernel import Array
from offboard.commands.orders import FARTHEST_M
from offboard.errors import FlightError, InputError
from offboard.mission.keys import FlightKeys
from offboard.mission.unseen_space import refuse_distant_prior
from offboard.preflight.frame import place
from offboard.process.planner_thread import Finished
from offboard.process.preparation import prepare
from offboard.px4.telemetry import Fix, Whereabouts
from offboard.sensor_settings import Sensor, title_of
from offboard.settings import FlightSettings
from offboard.shadow.follower import Follower, Log
from offboard.shadow.summary import SUMMARY_FILE, Ending, ShadowSummary, summarise
from offboard.table import Vector

_OPEN_BOX = {"box_min": (-FARTHEST_M,) * 3, "box_max": (FARTHEST_M,) * 3}


class Shadow(ABC):
    """A subclass checks its input on construction, so that a refusal leaves no folder behind."""

    def __init__(
        self, keys: FlightKeys, prior_points: Array | None, source: str, seconds: float | None
    ) -> None:
        """`source` names the flight in the summary. It ends after `seconds` of PX4's clock at the latest."""
        self._keys, self._prior_points, self._source, self._seconds = keys, prior_points, source, seconds
        anywhere = keys.model_copy(update={"limits": keys.limits.model_copy(update=_OPEN_BOX)})
        self._settings = _settings_of(anywhere)
        """Until `_place` has been called, they hold for any place."""
        self._failures: list[str] = []
        self._warnings: list[str] = []
        self._latency_s: float | None = None
        self._is_interrupted = False
        self.follower: Follower | None = None
        """Set once it follows the vehicle."""
        if "hover_thrust" not in keys.vehicle.model_fields_set:
            self._warnings.append(
                "no vehicle profile is named, so this vehicle is taken for PX4's x500, and where it "
                "differs, its manoeuvres pass for gusts; set vehicle to a profile from safe-ogd calibrate"
            )

    def run(self, folder: Path, on_message: Callable[[str], None]) -> ShadowSummary:
        """Call it once. InputError means that it has followed nothing."""
        self._folder, self._on_message = folder, on_message
        self._save("scenario.toml", self._keys.to_toml())
        for text in self._warnings:
            on_message(f"Warning: {text}")
        ended = self._follow()
        assert self.follower is not None
        for index, frames in enumerate(self.follower.frames if self._settings.has_sensor else ()):
            if frames == 0:
                self._fail(f"{title_of(self._settings.sensors, index)} gave no frame")
        summary = summarise(
            self.follower,
            source=self._source,
            ended=ended,
            failures=self._failures,
            warnings=self._warnings,
            latency_s=self._latency_s,
            folder=folder,
        )
        self._save(SUMMARY_FILE, summary.to_json() + "\n")
        return summary

    @abstractmethod
    def _follow(self) -> Ending:
        """Drive the follower from `_begin` until `_ending` gives one, or its states run out."""

    def _use_sensors(self, sensors: Sequence[Sensor]) -> None:
        """In place of the scenario's, once their drivers have completed them."""
        self._keys = self._keys.with_sensors(sensors)
        self._settings = self._settings.model_copy(update={"sensor": self._keys.sensor})
        self._save("scenario.toml", self._keys.to_toml())

    def _place(self, where: Whereabouts) -> None:
        """Ties the mission's frame to PX4's, as a flight would."""
        placement = place(self._keys, where, self._prior_points)
        if placement.finding.level == "fail":
            raise InputError(str(placement.finding))
        keys = self._keys.model_copy(update={"start": placement.start})
        self._settings = _settings_of(keys, where.fix, placement.px4_origin)
        if self._prior_points is not None:
            refuse_distant_prior(self._settings, self._prior_points)
        if not where.landed:
            self._warnings.append(
                "the vehicle was in the air from the first, so positions count from PX4's origin, and the "
                "space round it was unseen; begin on the ground"
            )

    def _begin(self, log: Log) -> Follower:
        self.follower = Follower(
            self._settings, self._prior_points, log, on_event=lambda text: self._on_message(f"• {text}")
        )
        return self.follower

    def _interrupt(self) -> None:
        self._is_interrupted = True

    def _ending(self, follower: Follower) -> Ending | None:
        if follower.is_over:
            return "disarmed"
        if self._seconds is not None and follower.elapsed_s >= self._seconds:
            return "time_up"
        return "interrupted" if self._is_interrupted else None

    def _deliver(self, follower: Follower, finished: Finished) -> None:
        follower.deliver(finished.plan)
        if finished.error is not None:
            self._fail(f"planning failed: {finished.error!r}")

    def _warn(self, text: str) -> None:
        self._warnings.append(text)
        self._on_message(f"Warning: {text}")

    def _fail(self, text: str) -> None:
        if text not in self._failures:
            self._failures.append(text)
            self._on_message(f"Failed: {text}")

    def _save(self, name: str, text: str) -> None:
        try:
            (self._folder / name).write_text(text, encoding="utf-8")
        except OSError as error:
            raise self._cannot_write(name, error) from None

    def _cannot_write(self, name: str, error: OSError) -> Exception:
        kind = InputError if self.follower is None else FlightError
        return kind(f"{self._folder / name}: cannot be written ({error.strerror}); choose another --out")


def _settings_of(
    keys: FlightKeys, fix: Fix | None = None, px4_origin: Vector | None = None
) -> FlightSettings:
    """As for `fly --connect`. But a human may fly anywhere, so only a flight box that is given counts."""
    sides = {key: getattr(keys.limits, key) or side for key, side in _OPEN_BOX.items()}
    keys = keys.model_copy(update={"limits": keys.limits.model_copy(update=sides)})
    if not keys.has_sensor and keys.map.prior is None:
        keys = keys.model_copy(update={"map": keys.map.model_copy(update={"unseen": "free"})})
    return prepare(keys, fix, cautious=True, px4_origin=px4_origin).settings
