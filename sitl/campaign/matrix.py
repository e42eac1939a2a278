"""Turns a campaign into the scenario of each of its flights."""

import math
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from offboard.errors import InputError
from offboard.input_files import read_toml
from offboard.settings import ControllerName
from sitl.campaign.settings import Campaign
from sitl.flight import SimulatedFlight
from worlds.gust import Gust
from worlds.scenario import Scenario
from worlds.scenario_file import GENERATED, build_scenario, locate, merge, with_absolute_paths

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


class Matrix:
    """A flight depends only on the campaign and its number, never on who flies it or when."""

    def __init__(self, campaign: Campaign) -> None:
        self._campaign, self._folder = campaign, Path(campaign.folder)
        self._source = f"campaign {campaign.name}"
        if isinstance(campaign.scenario, str):
            path = locate(campaign.scenario, "scenario", self._folder)
            self._base = with_absolute_paths(read_toml(path), path.parent)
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
        cell = self._order[trial.number % len(self._order)]
        return self._build(trial, [int(index) for index in np.unravel_index(cell, self._shape)])

    def _build(self, trial: Trial, choice: list[int]) -> tuple[Scenario, str]:
        campaign, tables, case = self._campaign, self._base, ""
        rng = np.random.default_rng([campaign.seed, trial.number])
        seed, angle = int(rng.integers(2**31)), rng.uniform(0, math.tau)
        drawn = {key: round(float(rng.uniform(*span)), 5) for key, span in sorted(campaign.vary.items())}
        tables = merge(tables, {"seed": seed, "simulation": drawn})
        for (key, values), index in zip(campaign.matrix.items(), choice, strict=False):
            change: dict[str, Any] = dict(values[index]) if key == "case" else {key: values[index]}
            case = str(change.pop("name", case))
            tables = merge(tables, change)
        tables = merge(tables, {"control": {"controller": trial.controller}})
        if isinstance(tables.get("gust"), dict):
            tables["gust"] = [tables["gust"]]
        if isinstance(world := tables.get("world"), str) and world.lower().startswith(GENERATED):
            tables["world"] = world.replace("*", str(seed))
        scenario = build_scenario(tables, self._source, self._folder)

        mass_kg, scale = scenario.vehicle.mass_kg, campaign.gust_scales[choice[-1]]
        if trial.gust_size is not None:
            scale = trial.gust_size / max(*(gust.size(mass_kg) for gust in scenario.gust), 1e-9)
        gusts = tuple(_changed(gust, scale, angle * campaign.turn_gusts, mass_kg) for gust in scenario.gust)
        return scenario.model_copy(update={"gust": gusts}), case or "+".join(
            sorted({g.kind for g in gusts})
        ) or "calm"


def _changed(gust: Gust, scale: float, angle_rad: float, mass_kg: float) -> Gust:
    if scale != 1:
        gust = gust.scaled_to(scale * gust.size(mass_kg), mass_kg)
    if angle_rad == 0:
        return gust
    (x, y, z), cos, sin = gust.vector(mass_kg), math.cos(angle_rad), math.sin(angle_rad)
    return gust.model_copy(update={"acceleration": (cos * x - sin * y, sin * x + cos * y, z), "force": None})
