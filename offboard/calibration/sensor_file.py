"""The `[sensor]` table that records a sensor's calibration, and the same in words."""

import math
from collections.abc import Sequence
from pathlib import Path

import tomli_w

from mapping.alignment.aligner import Alignment
from offboard.calibration.profile_file import comment, write_new
from offboard.calibration.sensor import SensorCalibration
from offboard.sensor_settings import Sensor

_DEVIATIONS = 2.0
_DEFINING_KEYS = {"model", "source", "topic", "elevation_deg", "beams"}


def write_sensors(path: Path, results: Sequence[SensorCalibration]) -> None:
    """It never replaces a file."""
    lines = comment("Put this into your scenario, in place of its sensor. Each ± is two standard deviations.")
    for result in results:
        lines += ["", "[sensor]" if len(results) == 1 else "[[sensor]]", *_lines(result)]
    write_new(path, lines)


def in_words(result: SensorCalibration) -> list[str]:
    declared, measured = result.declared, result.measured
    if measured is None:
        return [f"not measured: {result.why_unmeasured}"]
    (rotation, rotation_error), (clock, clock_error) = _values(measured)
    return [
        f"{rotation} {rotation_error}, declared {list(declared.rotation_deg)}",
        f"{clock} {clock_error}, declared {declared.clock_offset_s:g}",
    ]


def _lines(result: SensorCalibration) -> list[str]:
    keys = result.declared.model_dump(mode="json", exclude_none=True)
    usual = Sensor(**{key: keys[key] for key in _DEFINING_KEYS & keys.keys()}).model_dump(mode="json")
    kept = {key: value for key, value in keys.items() if key in _DEFINING_KEYS or value != usual[key]}
    if result.measured is None:
        return [*comment(f"Not measured: {result.why_unmeasured}."), *map(_entry, kept.items())]
    lines = [_entry(item) for item in kept.items() if item[0] not in ("rotation_deg", "clock_offset_s")]
    return lines + [f"{entry}  # {error}" for entry, error in _values(result.measured)]


def _values(measured: Alignment) -> list[tuple[str, str]]:
    """Each measured entry, and its uncertainty."""
    mount, error_deg = measured.mount, _DEVIATIONS * math.degrees(measured.rotation_deviation_rad)
    return [
        (
            _entry(("rotation_deg", [round(angle, 2) + 0.0 for angle in mount.rotation_deg])),
            f"± {error_deg:.2f}°",
        ),
        (
            _entry(("clock_offset_s", round(mount.clock_offset_s, 4) + 0.0)),
            f"± {_DEVIATIONS * measured.clock_deviation_s:.4f} s",
        ),
    ]


def _entry(item: tuple[str, object]) -> str:
    """On one line, where tomli_w would give each number of a list its own."""
    key, value = item
    return f"{key} = {value}" if isinstance(value, list) else tomli_w.dumps({key: value}).strip()
