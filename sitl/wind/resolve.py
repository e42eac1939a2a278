"""Turns a scenario's gusts into the plain data that `sitl.wind.gusts.Wind` plays."""

import math
import random
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from offboard.input_files import find_file
from offboard.table import Vector
from sitl.wind.series import DragModel, read_wind_series
from worlds.gust import Gust, burst_s, wind_axes

if TYPE_CHECKING:
    from sitl.geometry.world import World

_FOOT_M = 0.3048


def resolve_gusts(gusts: Sequence[Gust], world: "World", mass_kg: float, seed: int) -> list[dict[str, Any]]:
    """JSON data that needs no file, world or mass. A series gains a `note` that states its scale."""
    resolved = []
    for index, gust in enumerate(gusts):
        vector, own_seed = gust.vector(mass_kg), 1000 * int(seed) + index
        data: dict[str, Any] = {"kind": gust.kind, "acceleration": list(vector), "seed": own_seed}
        data |= {name: list(span) if (span := getattr(gust, name)) else None for name in "xyzt"}
        match gust.kind:
            case "pulse" | "one_minus_cosine":
                data |= {"duration_s": burst_s(gust), "period_s": gust.period_s}
            case "sinusoid":
                data |= {"period_s": gust.period_s or 2.0, "phase_deg": gust.phase_deg}
            case "dryden":
                data |= _dryden(gust, vector)
            case "series":
                data |= _series(gust, mass_kg, own_seed)
            case "adversary":
                data |= {"lead_s": gust.lead_s, "obstacles": world.outlines()}
        resolved.append(data)
    return resolved


def _dryden(gust: Gust, vector: Vector) -> dict[str, Any]:
    """Dryden's low-altitude scales, whose formulas take the height in feet."""
    factor = 0.177 + 0.000823 * gust.height_m / _FOOT_M
    lengths_m = gust.height_m / np.array([factor**1.2, factor**1.2, 1.0])
    deviations = gust.deviation_share * math.hypot(*vector) * np.array([1.0, 1.0, factor**0.4])
    return {
        "mean": [gust.mean_share * part for part in vector],
        "deviations": (deviations[:, None] * wind_axes(vector)).tolist(),
        "time_constants_s": (lengths_m / gust.air_speed).tolist(),
    }


def _series(gust: Gust, mass_kg: float, seed: int) -> dict[str, Any]:
    assert gust.file is not None
    path = find_file(gust.file, Path.cwd(), "wind series")
    record = read_wind_series(path, gust.columns, gust.rate_hz)
    spare_s = max(record.duration_s - (gust.duration_s or math.inf), 0.0)
    start_s = random.Random(seed).uniform(0.0, spare_s) if gust.start_s is None else gust.start_s
    air = record.excerpt(start_s, gust.duration_s)

    # Turn the record so that its mean wind blows along the gust's vector.
    mean_x, mean_y, _ = air.mean(axis=0)
    air = air @ wind_axes((mean_x, mean_y, 0.0)).T @ wind_axes(gust.vector(mass_kg))
    drag, bound = DragModel(gust.rotor_drag, gust.drag_area_m2), gust.size(mass_kg)
    peak = float(np.linalg.norm(air, axis=1).max())
    scale = gust.scale or drag.air_speed(bound * mass_kg) / peak
    samples = drag.force(scale * air) / mass_kg
    sizes = np.linalg.norm(samples, axis=1)
    samples *= np.minimum(1.0, bound / np.maximum(sizes, 1e-12))[:, None]
    note = f"{path.name} from {start_s:.1f} s, air speed × {scale:.2f} (peak {scale * peak:.1f} m/s)"
    if cut := np.mean(sizes > bound * (1 + 1e-9)):
        note += f", {100 * cut:.1f} % of it cut down to {bound:.2f} m/s²"
    return {"samples": samples.tolist(), "step_s": record.step_s, "scale": scale, "note": note}
