"""A scenario's [[pinned]] tables: the files that it flew with, found again and refused if they changed."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from offboard.errors import InputError
from offboard.input_files import file_digest, validate
from offboard.table import Table

_BUNDLED_FOLDER = Path(__file__).resolve().parent


class _Pin(Table):
    path: str
    """Where the file was, as the scenario's keys name it."""
    relative: str
    """The same from the scenario's folder, or from that of the bundled files."""
    bundled: bool = False
    sha256: str

    def place(self, moved_to: Path | None) -> Path:
        """`moved_to` is the scenario's folder, if the file may have moved with it."""
        if self.bundled:
            return _BUNDLED_FOLDER / self.relative
        if moved_to is not None and os.path.isfile(moved_to / self.relative):
            return (moved_to / self.relative).resolve()
        return Path(self.path)

    def fault_at(self, place: Path) -> str | None:
        if not os.path.isfile(place):
            return f"{place}, which it flew with, is gone; put it back"
        if file_digest(place) != self.sha256:
            return f"{place} has changed since it flew; restore that file"
        return None


class _Pins(Table):
    pinned: tuple[_Pin, ...]


def with_pins(tables: dict[str, Any], digests: Mapping[Path, str], folder: Path) -> dict[str, Any]:
    """The tables of a scenario that is to be saved in `folder`, and to fly only with these files."""
    pins = []
    for path, digest in digests.items():
        bundled = path.is_relative_to(_BUNDLED_FOLDER)
        relative = os.path.relpath(path, _BUNDLED_FOLDER if bundled else folder.resolve())
        pins.append(_Pin(path=str(path), relative=relative, bundled=bundled, sha256=digest).model_dump())
    return tables | {"pinned": pins} if pins else tables


def without_pins(tables: dict[str, Any], source: Path) -> dict[str, Any]:
    """The other tables of the file `source`, with each pinned file named where it is now."""
    if "pinned" not in tables:
        return tables
    pins = validate(_Pins, {"pinned": tables["pinned"]}, str(source)).pinned
    others = {key: value for key, value in tables.items() if key != "pinned"}
    faults = []
    for moved_to in (source.parent, None):
        places = {pin.path: pin.place(moved_to) for pin in pins}
        fault = next(filter(None, (pin.fault_at(places[pin.path]) for pin in pins)), None)
        if fault is None:
            return {key: _renamed(value, places) for key, value in others.items()}
        faults.append(fault)
    raise InputError(f"{source}: {faults[0]}, or remove the [[pinned]] tables to fly a different flight")


def _renamed(value: Any, places: Mapping[str, Path]) -> Any:
    if isinstance(value, dict):
        return {key: _renamed(item, places) for key, item in value.items()}
    if isinstance(value, list):
        return [_renamed(item, places) for item in value]
    return str(places.get(value, value)) if isinstance(value, str) else value
