"""The scenario format, and the bundled worlds, scenarios, campaigns and vehicle profiles."""

from pathlib import Path
from typing import Literal

Kind = Literal["world", "scenario", "campaign", "vehicle"]

_PLACES: dict[Kind, tuple[str, str]] = {
    "world": ("sdf", "*.sdf"),
    "scenario": ("scenarios", "*.toml"),
    "campaign": ("campaigns", "*.toml"),
    "vehicle": ("vehicles", "*.toml"),
}


def _files(kind: Kind) -> dict[str, Path]:
    folder, pattern = _PLACES[kind]
    return {path.stem: path for path in (Path(__file__).resolve().parent / folder).glob(pattern)}


def bundled(kind: Kind, name: str) -> Path | None:
    """The bundled file of that name, in any letter case."""
    return _files(kind).get(name.strip().lower())


def bundled_names(kind: Kind) -> list[str]:
    return sorted(_files(kind))
