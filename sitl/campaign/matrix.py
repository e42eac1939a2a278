"""Turns a campaign into the scenario of each of its flights."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from pydantic_core import to_jsonable_python

from offboard.errors import InputError
from offboard.input_files import files_read
from offboard.settings import ControllerName
from sitl.campaign.inputs import InputFiles, Inputs, digest_of
from sitl.campaign.journal import Record
from sitl.campaign.settings import Campaign
from sitl.flight import SimulatedFlight
from worlds.gust import Gust
from worlds.scenario import Scenario
from worlds.scenario_file import (
    GENERATED,
    build_scenario,
    locate,
    merge,
    read_scenario_tables,
    with_absolute_paths,
)

_MOST_CELLS = 1_000_000


@dataclass(frozen=True, slots=True)
class Trial:
    """One flight of a campaign."""

    controller: ControllerName
    number: int
    gust_size: float | None = None
    """In a search for the breaking point: the size to which its largest gust is scaled."""

    @property
    def name(self) -> str:
        return f"{self.controller}-{self.number:04d}" + (
            "" if self.gust_size is None else f"-gust{self.gust_size:g}"
        )


@dataclass(frozen=True, slots=True)
class PlannedFlight:
    scenario: Scenario
    inputs: Inputs
    record: Record
    """All that is known before it flies."""


class Matrix:
    """A flight depends only on the campaign and its number, never on who flies it or when."""

    def __init__(self, campaign: Campaign) -> None:
        self._campaign, self._folder = campaign, Path(campaign.folder)
        self._source = f"campaign {campaign.name}"
        if isinstance(campaign.scenario, str):
            path = locate(campaign.scenario, "scenario", self._folder)
            self._base = with_absolute_paths(read_scenario_tables(path), path.parent)
        else:
            self._base = campaign.scenario
        self._shape = [*map(len, campaign.matrix.values()), len(campaign.gust_scales)]
        cells = math.prod(self._shape)
        if cells > _MOST_CELLS:
            raise InputError(
                f"{self._source}: its matrix has {cells} cells, over the limit of {_MOST_CELLS}; split it"
            )
        self._order = np.random.default_rng(campaign.seed).permutation(cells)
        self.flights = campaign.flights or cells
        self.files = InputFiles()

    def check(self) -> None:
        """Refuse bad input before the first flight: each value of each axis is tried at least once."""
        for turn in range(max(self._shape)):
            choice = [turn % size for size in self._shape]
            scenario, _ = self._build(Trial(self._campaign.controllers[0], turn), choice)
            if self._campaign.breaking_point and not scenario.gust:
                raise InputError(
                    f"{self._source}: a search for the breaking point needs a gust to scale; add one"
                )
            for controller in self._campaign.controllers:
                control = scenario.control.model_copy(update={"controller": controller})
                SimulatedFlight(scenario.model_copy(update={"control": control}), "direct", self._source)

    def scenario(self, trial: Trial) -> tuple[Scenario, str]:
        """The scenario, and the name of its case."""
        return self._build(trial, self._choice(trial))

    def plan(self, trial: Trial) -> PlannedFlight:
        with files_read() as profiles:
            scenario, case = self.scenario(trial)
        self.files.watch(profiles)
        inputs = self.files.of(scenario)
        sizes = [round(gust.size(scenario.vehicle.mass_kg), 4) for gust in scenario.gust]
        record = Record(
            name=trial.name,
            controller=trial.controller,
            number=trial.number,
            case=case,
            world=scenario.world,
            seed=scenario.seed,
            gust_size=trial.gust_size or max(sizes, default=0.0),
            drawn=self._drawn(trial, scenario, sizes),
            identity=digest_of([inputs.digest, case, self._campaign.sim]),
        )
        return PlannedFlight(scenario, inputs, record)

    def plan_again(self, record: Record) -> PlannedFlight:
        """The flight that has this record's place in the campaign, with the files as they are now."""
        size = record.gust_size if self._campaign.breaking_point else None
        return self.plan(Trial(record.controller, record.number, size))

    def _choice(self, trial: Trial) -> list[int]:
        """An index for each axis. The last is that of `gust_scales`."""
        cell = self._order[trial.number % len(self._order)]
        return [int(index) for index in np.unravel_index(cell, self._shape)]

    def _changes(self, choice: list[int]) -> Iterator[dict[str, Any]]:
        for (key, values), index in zip(self._campaign.matrix.items(), choice, strict=False):
            yield dict(values[index]) if key == "case" else {key: values[index]}

    def _draw(self, trial: Trial) -> tuple[int, float, dict[str, Any]]:
        """Its seed, the angle for `turn_gusts` in radians, and the values of [vary]."""
        rng = np.random.default_rng([self._campaign.seed, trial.number])
        seed, angle = int(rng.integers(2**31)), rng.uniform(0, math.tau)
        spans = sorted(self._campaign.spans.items())
        return seed, angle, {key: _rounded(rng.uniform(*span)) for key, span in spans}

    def _fault_delay_s(self, trial: Trial) -> float:
        rng = np.random.default_rng([self._campaign.seed, trial.number, 1])
        return round(float(rng.uniform(0, self._campaign.fault_delay_s)), 2)

    def _drawn(self, trial: Trial, scenario: Scenario, gust_sizes: list[float]) -> dict[str, Any]:
        campaign, choice = self._campaign, self._choice(trial)
        # From the scenario, since an entry of the matrix overrules what [vary] drew.
        drawn = {key: to_jsonable_python(getattr(scenario.simulation, key)) for key in campaign.vary}
        if len(gust_sizes) > 1:
            drawn |= {f"gust_{number}_size": size for number, size in enumerate(gust_sizes, 1)}
        if campaign.gust_scales != (1.0,) and trial.gust_size is None:
            drawn["gust_scale"] = campaign.gust_scales[choice[-1]]
        if campaign.turn_gusts:
            drawn["gust_turn_deg"] = round(math.degrees(self._draw(trial)[1]), 2)
        if campaign.fault_delay_s:
            drawn["fault_delay_s"] = self._fault_delay_s(trial)
        for change in self._changes(choice):
            change.pop("name", None)
            drawn |= _dotted("matrix", to_jsonable_python(change))
        return drawn

    def _build(self, trial: Trial, choice: list[int]) -> tuple[Scenario, str]:
        campaign, case = self._campaign, ""
        seed, angle, varied = self._draw(trial)
        tables = merge(self._base, {"seed": seed, "simulation": varied})
        for change in self._changes(choice):
            case = str(change.pop("name", case))
            tables = merge(tables, change)
        tables = merge(tables, {"control": {"controller": trial.controller}})
        for key in ("gust", "fault"):
            if isinstance(tables.get(key), dict):
                tables[key] = [tables[key]]
        if isinstance(world := tables.get("world"), str) and world.lower().startswith(GENERATED):
            tables["world"] = world.replace("*", str(seed))
        scenario = build_scenario(tables, self._source, self._folder)

        mass_kg, scale = scenario.vehicle.mass_kg, campaign.gust_scales[choice[-1]]
        if trial.gust_size is not None:
            scale = trial.gust_size / max(*(gust.size(mass_kg) for gust in scenario.gust), 1e-9)
        gusts = tuple(_changed(gust, scale, angle * campaign.turn_gusts, mass_kg) for gust in scenario.gust)
        delay_s = self._fault_delay_s(trial)
        faults = tuple(fault.model_copy(update={"t": fault.t + delay_s}) for fault in scenario.fault)
        case = case or "+".join(sorted({gust.kind for gust in gusts})) or "calm"
        return scenario.model_copy(update={"gust": gusts, "fault": faults}), case


def _rounded(drawn: Any) -> float | list[float]:
    return [round(number, 5) for number in drawn.tolist()] if np.ndim(drawn) else round(float(drawn), 5)


def _dotted(name: str, value: Any) -> dict[str, Any]:
    if not isinstance(value, dict):
        return {name: value}
    return {
        key: leaf for part, item in value.items() for key, leaf in _dotted(f"{name}.{part}", item).items()
    }


def _changed(gust: Gust, scale: float, angle_rad: float, mass_kg: float) -> Gust:
    if scale != 1:
        gust = gust.scaled_to(scale * gust.size(mass_kg), mass_kg)
    if angle_rad == 0:
        return gust
    (x, y, z), cos, sin = gust.vector(mass_kg), math.cos(angle_rad), math.sin(angle_rad)
    return gust.model_copy(update={"acceleration": (cos * x - sin * y, sin * x + cos * y, z), "force": None})
