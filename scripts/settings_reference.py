"""Writes docs/settings.md from the settings' own declarations.

python -m scripts.settings_reference > docs/settings.md
"""

import json
from collections.abc import Iterator
from typing import Literal, get_args, get_origin

from pydantic import BaseModel
from pydantic.fields import FieldInfo

from offboard.ros2.settings import Ros2
from offboard.sensor_settings import Sensor
from offboard.settings import Commands, Control, Envelope, Limits, MapSettings, VehicleProfile
from sitl.campaign.settings import BreakingPoint, Campaign, Requirements
from worlds.gust import Gust
from worlds.scenario import Fault, Scenario, Simulation

TABLES: dict[str, type[BaseModel]] = {
    "A scenario": Scenario,
    "`[[gust]]`": Gust,
    "`[[fault]]`": Fault,
    "`[vehicle]`, or a vehicle profile": VehicleProfile,
    "`[envelope]`": Envelope,
    "`[limits]`": Limits,
    "`[sensor]`": Sensor,
    "`[map]`": MapSettings,
    "`[control]`": Control,
    "`[commands]`": Commands,
    "`[ros2]`": Ros2,
    "`[simulation]`": Simulation,
    "A campaign": Campaign,
    "A campaign's `[require]`": Requirements,
    "A campaign's `[breaking_point]`": BreakingPoint,
}
BOUNDS = {"gt": ">", "ge": "≥", "lt": "<", "le": "≤"}


def allowed(field: FieldInfo) -> str:
    if get_origin(field.annotation) is Literal:
        return ", ".join(f"`{choice}`" for choice in get_args(field.annotation))
    return ", ".join(
        f"{sign} {getattr(rule, name):g}"
        for rule in field.metadata
        for name, sign in BOUNDS.items()
        if hasattr(rule, name)
    )


def lines() -> Iterator[str]:
    yield "# Settings\n"
    yield "Every key of a scenario and a campaign. Keys and choices may be in any letter case."
    yield "An unknown key is an error. `python -m scripts.settings_reference` writes this page."
    for title, model in TABLES.items():
        yield f"\n## {title}\n\n| key | default | allowed | meaning |\n|---|---|---|---|"
        for name, field in model.model_fields.items():
            if field.description:
                plain = isinstance(field.default, int | float | str | tuple) and field.default not in ((), "")
                default = f"`{json.dumps(field.default)}`" if plain else ""
                yield f"| `{name}` | {default} | {allowed(field)} | {' '.join(field.description.split())} |"


if __name__ == "__main__":
    print(*lines(), sep="\n")
