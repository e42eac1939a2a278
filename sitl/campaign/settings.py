"""The campaign file."""

from pathlib import Path
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field, model_validator
from typing_extensions import Self

from offboard.input_files import read_toml, suggestion, validate
from offboard.settings import ControllerName
from offboard.table import Positive, Table, Vector
from sitl.flight import Sim
from worlds.scenario import Scenario, Simulation
from worlds.scenario_file import locate, merge


class Requirements(Table):
    """What the first controller must achieve for exit code 0. The others fly for comparison."""

    collisions: int = Field(0, ge=0)
    """At most this many."""
    arrival_rate: float = Field(1.0, ge=0, le=1)
    """At least this share of flights."""
    uncertified_share: float = Field(1.0, ge=0, le=1)
    """At most this share of steps."""
    flight_time_s: Positive | None = None
    """At most this, as the mean over the flights that arrive."""
    tracking_error_m: Positive | None = None
    """At most this, as the mean over all flights."""
    sensor_faults: int | None = Field(None, ge=0)
    """The pilot calls its sensor faulty at most this often, in all flights together."""
    certified_gust: float = Field(0.0, ge=0)
    """For a search, which heeds only this and the next: every flight is certified up to this gust, m/s²."""
    safe_gust: float = Field(0.0, ge=0)
    """Every flight is free of contact up to this gust, m/s²."""


class BreakingPoint(Table):
    """Fly each flight in ever larger gusts, to find where certification is lost and where it collides."""

    step: Positive = 1.5
    """Gust sizes rise by this much, m/s², until the first collision."""
    largest: Positive = 12.0
    """The search ends here."""
    resolution: float = Field(0.4, ge=0.01)
    """Each limit is then narrowed down to this."""


class Campaign(Table):
    version: Literal[1] = 1
    """The format's version."""
    name: str = ""
    """By default, the file's name."""
    sim: Sim = "direct"
    """As --sim."""
    scenario: str | dict[str, Any] = "paper"
    """What each flight starts from: a bundled name, a file, or a table of scenario keys."""
    matrix: dict[str, Annotated[list[Any], Field(min_length=1)]] = Field(default_factory=dict)
    """For any scenario key, a list of its values; under `case`, a list of tables of keys that go together."""
    vary: dict[str, tuple[float, float] | tuple[Vector, Vector]] = Field(default_factory=dict)
    """For any number of [simulation], a range from which each flight draws its own. For `mount_error_deg`
    the range holds for each of its three angles, or is a pair of vectors."""
    gust_scales: tuple[Annotated[float, Field(ge=0)], ...] = Field((1.0,), min_length=1)
    """One more axis of the matrix: factors on all gusts."""
    turn_gusts: bool = False
    """Turn each flight's gusts about the vertical by a random angle."""
    fault_delay_s: float = Field(0.0, ge=0)
    """Each flight's faults come later by a random time of up to this."""
    controllers: tuple[ControllerName, ...] = Field(("safe-ogd",), min_length=1)
    """Each flies the same flights."""
    flights: int | None = Field(None, ge=1, le=1_000_000)
    """For each controller. The shuffled matrix repeats, with new seeds. By default it is flown once."""
    seed: int = Field(0, ge=0)
    """As --seed."""
    logs: bool | None = None
    """Keep each flight's folder. By default not in direct mode, where a flight can be repeated exactly."""
    require: Requirements = Requirements()
    breaking_point: BreakingPoint | None = None
    folder: str = "."
    """Where relative paths start. By default, beside this file."""

    @property
    def spans(self) -> dict[str, tuple[Any, Any]]:
        """Those of `vary`, with each end in the form of its key's value."""
        spans: dict[str, tuple[Any, Any]] = dict(self.vary)
        if (span := spans.get("mount_error_deg")) is not None and isinstance(span[0], float):
            spans["mount_error_deg"] = (span[0],) * 3, (span[1],) * 3
        return spans

    @model_validator(mode="after")
    def _check(self) -> Self:
        for key in self.matrix:
            if key not in (known := [*Scenario.model_fields, "case"]):
                raise ValueError(f"unknown key 'matrix.{key}'; {suggestion(key, known)}")
        if not all(isinstance(case, dict) for case in self.matrix.get("case", [])):
            raise ValueError("write each case as a [[matrix.case]] table")
        numbers = [name for name, field in Simulation.model_fields.items() if field.annotation is float]
        numbers.append("mount_error_deg")
        for key, (low, high) in self.spans.items():
            if key not in numbers:
                raise ValueError(f"unknown key 'vary.{key}'; {suggestion(key, numbers)}")
            if np.any(np.greater(low, high)):
                raise ValueError(f"vary.{key} is an empty range; write the lower end first")
            for value in (low, high):
                validate(Simulation, {key: value}, "in [vary]")
        if len(set(self.controllers)) < len(self.controllers):
            raise ValueError("controllers names one controller twice; remove the second")
        return self


def load_campaign(reference: str | Path, **changes: Any) -> Campaign:
    """A bundled campaign or a TOML file. `changes` replace its keys."""
    path = locate(reference, "campaign")
    campaign = validate(Campaign, {"name": path.stem} | merge(read_toml(path), changes), str(path))
    return campaign.model_copy(update={"folder": str((path.parent / campaign.folder).resolve())})
