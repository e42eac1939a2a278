"""Reads scenario files."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

from offboard.errors import InputError, naming
from offboard.input_files import find_file, match_path, read_toml, suggestion, validate
from offboard.settings import VehicleProfile
from worlds import Kind, bundled, bundled_names
from worlds.pinned_files import without_pins
from worlds.scenario import VIBRATION_NAMES, Scenario
from worlds.town import town_of

DEFAULT_SCENARIO = "paper"
GENERATED = ("forest:", "town:")
"""How the names of generated worlds begin."""
REPEAT_FOLDER = "repeat"
"""Where a campaign's results hold the scenario of each flight."""

_STOCK_MODELS: dict[str, dict[str, dict[str, Any]]] = {
    "x500_depth": {
        "sensor": {"position": (0.132, 0.0, 0.021), "horizontal_fov_deg": 73.0, "vertical_fov_deg": 58.0},
    },
    "x500_lidar_2d": {
        "sensor": {"position": (0.12, 0.0, 0.075), "column_m": 1.2},
        "envelope": {"gust": 3.0, "gust_step": 3.0},
    },
}
"""What PX4's stock models imply, unless the scenario says otherwise."""


def locate(reference: str | Path, kind: Kind, folder: Path | None = None) -> Path:
    """The file that `reference` names, or else the bundled one of that name."""
    name = str(reference)
    found = match_path((folder or Path.cwd()) / name)
    if found is not None and found.is_file():
        return found.resolve()
    if (path := bundled(kind, name)) is not None:
        return path
    if name.replace("-", "_").isidentifier():
        raise InputError(
            f"there is no {kind} file or bundled {kind} {name!r}; {suggestion(name, bundled_names(kind))}"
        )
    if Path(name).parent.name == REPEAT_FOLDER:
        # The nearest name would be that of another flight.
        raise InputError(
            f"{name}: does not exist; if the campaign's results have moved, take the command from their "
            "report.html again"
        )
    return find_file(name, folder or Path.cwd(), kind)


def read_scenario_tables(path: Path) -> dict[str, Any]:
    return without_pins(read_toml(path), path)


def load_scenario(reference: str | Path = DEFAULT_SCENARIO, **changes: Any) -> Scenario:
    """A bundled scenario or a TOML file. `changes` replace its keys; a table's keys are merged."""
    path = locate(reference, "scenario")
    return build_scenario(merge(read_scenario_tables(path), changes), str(path), path.parent)


def load_commanded(reference: str | Path | None, **changes: Any) -> Scenario:
    """For a shadow, or a flight that a program commands. It needs no file, and a goal is not flown."""
    path = None if reference is None else locate(reference, "scenario")
    tables = merge({} if path is None else read_scenario_tables(path), changes)
    tables = merge(tables, {"commands": {"wait": True, "skip_goal": True}})
    return build_scenario(tables, str(path or "connect"), Path.cwd() if path is None else path.parent)


def merge(tables: dict[str, Any], changes: dict[str, Any]) -> dict[str, Any]:
    """`tables` with `changes` laid over them. A new destination replaces the old one, whatever its kind."""
    destinations = {"goal", "waypoints", "plan"}
    merged = {
        key: value
        for key, value in tables.items()
        if key not in destinations or not destinations & set(changes)
    }
    for key, value in changes.items():
        both_tables = isinstance(value, dict) and isinstance(merged.get(key), dict)
        merged[key] = merged[key] | value if both_tables else value
    return merged


def build_scenario(tables: dict[str, Any], source: str, folder: Path) -> Scenario:
    """Check a scenario's tables, and make their paths absolute. `source` names them in messages."""
    simulation = tables.get("simulation")
    model = str(simulation.get("model", "x500")).lower() if isinstance(simulation, dict) else "x500"
    if (town := town_of(tables.get("world"))) is not None:
        tables = merge({"start": town.start, "goal": town.goal}, tables)
    if model in _STOCK_MODELS:
        stock, sensors = _STOCK_MODELS[model], tables.get("sensor")
        tables = merge({"vehicle": read_toml(locate(model, "vehicle")), **stock}, tables)
        if isinstance(sensors, list) and sensors and isinstance(sensors[0], dict):
            tables["sensor"] = [stock["sensor"] | sensors[0], *sensors[1:]]
    with naming(source):
        return validate(Scenario, with_absolute_paths(tables, folder), source)


def with_absolute_paths(tables: dict[str, Any], folder: Path) -> dict[str, Any]:
    """The same tables with their files found from `folder`, and a named vehicle profile read in."""

    def world(name: str, _: Path) -> str:
        if name.lower().startswith(GENERATED):
            return name
        path = locate(name, "world", folder)
        return name if path == bundled("world", name) else str(path)

    def profile(name: str, _: Path) -> dict[str, Any]:
        path = locate(name, "vehicle", folder)
        return validate(VehicleProfile, read_toml(path), str(path)).model_dump(exclude_unset=True)

    def vibration(name: str, _: Path) -> str | Path:
        word = name.strip().lower()
        if word in VIBRATION_NAMES:
            return word
        if word.isidentifier() and match_path(folder / name) is None:
            raise InputError(f"simulation.vibration cannot be {name!r}; {suggestion(name, VIBRATION_NAMES)}")
        return find_file(name, folder, "vibration")

    def found(table: Any, key: str, find: Callable[[str, Path], object]) -> Any:
        if not (isinstance(table, dict) and isinstance(table.get(key), str | Path)):
            return table  # Validation says what is wrong with it.
        value = find(str(table[key]), folder)
        return table | {key: str(value) if isinstance(value, Path) else value}

    tables = dict(found(tables, "world", world))
    if _names_a_vehicle_without_a_model(tables.get("vehicle"), folder):
        tables = merge({"simulation": {"model": "profile"}}, tables)
    if "simulation" in tables:
        tables = tables | {"simulation": found(tables["simulation"], "vibration", vibration)}
    tables = dict(found(tables, "vehicle", profile))
    tables = dict(found(tables, "plan", partial(find_file, kind="plan")))
    if "map" in tables:
        tables = tables | {"map": found(tables["map"], "prior", world)}
    if isinstance(tables.get("gust"), list):
        tables = tables | {
            "gust": [found(gust, "file", partial(find_file, kind="wind series")) for gust in tables["gust"]]
        }
    return tables


def _names_a_vehicle_without_a_model(vehicle: object, folder: Path) -> bool:
    """PX4 has no model of these bundled vehicles, so the simulator builds them from their profiles."""
    if not isinstance(vehicle, str) or vehicle.strip().lower().startswith("x500"):
        return False
    return locate(vehicle, "vehicle", folder) == bundled("vehicle", vehicle)
