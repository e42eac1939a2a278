"""What a flight depends on, by content: its scenario's keys, and every file that they lead to."""

import hashlib
import json
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from offboard.errors import FlightError
from offboard.input_files import Stamp, file_digest, file_stamp, files_read
from offboard.mission.prior_map import load_prior
from sitl.sdf import load_world, sample_world
from worlds.scenario import VIBRATION_NAMES, Scenario
from worlds.scenario_file import GENERATED

_DIGEST_LENGTH = 16


@dataclass(frozen=True, slots=True)
class Inputs:
    tables: dict[str, Any]
    """The scenario's keys. Those left out stay out, since some then follow from others."""
    files: dict[Path, str]
    """The digest of each file that the flight reads."""
    digest: str
    """Of both. The names and places of the files are no part of it."""


def digest_of(value: object) -> str:
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()[:_DIGEST_LENGTH]


class InputFiles:
    """The files of one run of a campaign, as they were when it first met them."""

    def __init__(self) -> None:
        self._digests: dict[Path, str] = {}
        self._stamps: dict[Path, Stamp] = {}
        self._parts: dict[str, list[Path]] = {}

    def of(self, scenario: Scenario) -> Inputs:
        files: dict[Path, str] = {}

        def content(paths: list[Path]) -> list[str]:
            self.watch(paths)
            files.update({path: self._digests[path] for path in paths})
            return [files[path] for path in paths]

        tables, keys = (
            scenario.model_dump(mode="json", exclude_unset=True, exclude_none=True) for _ in range(2)
        )
        world, prior, vibration = scenario.world, scenario.map.prior, scenario.simulation.vibration
        if not world.lower().startswith(GENERATED):
            keys["world"] = content(self._parts_of(world, lambda: load_world(world)))
        if prior is not None and not prior.lower().startswith(GENERATED):
            keys["map"]["prior"] = content(self._parts_of(prior, lambda: load_prior(prior, sample_world)))
        if scenario.plan is not None:
            keys["plan"] = content([Path(scenario.plan)])
        if vibration not in VIBRATION_NAMES:
            keys["simulation"]["vibration"] = content([Path(vibration)])
        for gust in keys.get("gust", []):
            if "file" in gust:
                gust["file"] = content([Path(gust["file"])])
        return Inputs(tables, files, digest_of(keys))

    def watch(self, paths: Iterable[Path]) -> None:
        for path in paths:
            if path not in self._digests:
                self._stamps[path] = file_stamp(path)
                self._digests[path] = file_digest(path)

    def refuse_changes(self) -> None:
        """Workers read the files for themselves, so an edit would mix two campaigns."""
        for path, stamp in self._stamps.items():
            if (now := file_stamp(path)) == stamp:
                continue
            if now is None or file_digest(path) != self._digests[path]:
                raise FlightError(
                    f"{path} changed while the campaign flew; restore it to resume, or run the campaign anew"
                )
            self._stamps[path] = now

    def _parts_of(self, name: str, read: Callable[[], object]) -> list[Path]:
        """The file of a world or a map, and all that it includes."""
        if name not in self._parts:
            with files_read() as paths:
                read()
            self._parts[name] = paths
        return self._parts[name]
