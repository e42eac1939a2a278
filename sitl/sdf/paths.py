"""Finds on this machine what an SDF file refers to. Nothing is ever downloaded."""

import os
import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from urllib.parse import quote, unquote

from offboard.errors import InputError
from offboard.input_files import match_path
from sitl.sdf.xml_tree import parse_xml

_PATH_VARIABLES = ("GZ_SIM_RESOURCE_PATH", "SDF_PATH", "IGN_GAZEBO_RESOURCE_PATH", "GAZEBO_MODEL_PATH")
_FUEL_HOSTS = ("fuel.gazebosim.org", "fuel.ignitionrobotics.org")
_FUEL_URL = re.compile(
    r"https?://(?P<host>[^/]+)/[\d.]+/(?P<owner>[^/]+)/models/(?P<name>[^/]+)"
    r"(?:/(?P<version>\d+|tip))?(?:/files/(?P<file>.+))?/?",
    re.IGNORECASE,
)


def locate(uri: str, files: Sequence[Path]) -> Path | None:
    """The file or folder that `uri` means. `files` leads from the world to the file that names it."""
    found = (match_path(place) for place in _places(uri.replace("\\", "/"), files))
    return next((path.resolve() for path in found if path), None)


def _places(uri: str, files: Sequence[Path]) -> Iterator[Path]:
    scheme, _, rest = uri.rpartition("://")
    if scheme.lower() in ("http", "https"):
        yield from _fuel_places(uri)
        return
    listed = [entry for name in _PATH_VARIABLES for entry in os.environ.get(name, "").split(os.pathsep)]
    folders = [Path(entry) for entry in listed if entry]
    if scheme.lower() in ("model", "package"):
        for file in reversed(files):
            for folder in file.parents[:3]:
                folders += [folder, folder / "models"]
        folders.append(Path.home() / ".gazebo/models")
    else:
        folders.insert(0, files[-1].parent)
    for folder in folders:
        yield from (folder / name for name in dict.fromkeys((rest, unquote(rest))) if name)
    if scheme.lower() == "model" and len(files) > 1 and (inside := rest.partition("/")[2]):
        # A model in the Fuel cache still names its own meshes by the folder that it once had.
        yield files[-1].parent / inside


def _fuel_places(url: str) -> Iterator[Path]:
    if not (parts := _FUEL_URL.fullmatch(unquote(url))):
        return
    caches = [
        os.environ.get("GZ_FUEL_CACHE_PATH"),
        f"{Path.home()}/.gz/fuel",
        f"{Path.home()}/.ignition/fuel",
    ]
    hosts = _FUEL_HOSTS if parts["host"].lower() in _FUEL_HOSTS else (parts["host"],)
    model = f"{parts['owner']}/models/{parts['name']}"
    for cache in filter(None, caches):
        for folder in (
            match_path(Path(cache, host, name)) for host in hosts for name in (model, quote(model))
        ):
            versions = [entry.name for entry in folder.glob("*") if entry.name.isdecimal()] if folder else []
            if folder and versions:
                pinned = parts["version"] if (parts["version"] or "").isdecimal() else None
                yield folder / (pinned or max(versions, key=int)) / (parts["file"] or "")


def model_file(place: Path) -> Path:
    """The SDF file of a model's folder: the newest that its model.config lists, or else model.sdf."""
    if not place.is_dir():
        return place
    name = "model.sdf"
    if (config := match_path(place / "model.config")) and (listed := parse_xml(config).all("sdf")):
        newest = max(
            listed, key=lambda sdf: [*map(int, re.findall(r"\d+", sdf.attributes.get("version", "")))]
        )
        name = newest.text.strip()
    if (found := match_path(place / name)) is None:
        raise InputError(f"{place}: has no {name}; include a model's own folder")
    return found.resolve()
