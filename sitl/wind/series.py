"""Measured wind: CSV and Campbell TOA5 tables of air speed, and the drag that turns it into force."""

import csv
import functools
import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import timezone
from pathlib import Path

import numpy as np
from dateutil.parser import isoparse
from numpy.typing import NDArray

from offboard.errors import InputError
from offboard.input_files import check_size, read_text

AIR_DENSITY = 1.225
"""kg/m³."""
MAX_BYTES = 64 * 2**20
MAX_AIR_SPEED = 120.0
"""m/s. Anything faster is a logger's error code or a misread number."""
MAX_GAP_S = 5.0
"""Missing readings are bridged for this long, or for five rows if that is longer."""

_SPEED_NAMES = (
    ("ux", "uy", "uz"),
    ("u", "v", "w"),
    ("vx", "vy", "vz"),
    ("windx", "windy", "windz"),
    ("x", "y", "z"),
    ("east", "north", "up"),
    ("windspeed",),
    ("speed",),
)
_TIME_NAMES = ("t", "time", "times", "timestamp", "datetime", "seconds", "elapsed")
_SPEED_UNITS = {"m/s": 1.0, "ms-1": 1.0, "cm/s": 0.01, "km/h": 1 / 3.6, "kmh": 1 / 3.6, "mph": 0.44704}
_SPEED_UNITS |= {"ft/s": 0.3048} | dict.fromkeys(("kn", "kt", "kts", "knots"), 1852 / 3600)
_TIME_UNITS = {"ms": 1e-3, "us": 1e-6, "min": 60.0, "h": 3600.0}
_NO_READING = {"", "nan", "na", "n/a", "null", "none", "-", "inf", "-inf", "-9999", "-7999", "7999"}
_SPREADSHEET_ERROR = re.compile(r"#(n/?[a-z]|[^\s#]+[!?])", re.IGNORECASE)
"""#N/A, #DIV/0!, #NAME? and the like, in any language. They are missing readings, and no comments."""
_HEADER_LINES = 50

Array = NDArray[np.float64]
Row = tuple[int, list[str]]
"""A line's number and its cells."""


@dataclass(frozen=True)
class DragModel:
    """Force = (rotor_drag + ½ ρ area |u|) u, for air that passes a hovering vehicle at u."""

    rotor_drag: float
    """N for each m/s."""
    area_m2: float
    """Drag coefficient times area."""

    def force(self, air: Array) -> Array:
        speed: Array = np.linalg.norm(air, axis=-1, keepdims=True)
        return (self.rotor_drag + 0.5 * AIR_DENSITY * self.area_m2 * speed) * air

    def air_speed(self, force_n: float) -> float:
        """The speed at which the drag is `force_n`."""
        root = math.sqrt(self.rotor_drag**2 + 2 * AIR_DENSITY * self.area_m2 * force_n)
        return 2 * force_n / (self.rotor_drag + root) if force_n else 0.0


@dataclass(frozen=True, eq=False)
class WindSeries:
    source: Path
    step_s: float
    air: Array
    """Air velocity at even steps, m/s, (N, 3)."""

    @property
    def duration_s(self) -> float:
        return (len(self.air) - 1) * self.step_s

    def excerpt(self, start_s: float, duration_s: float | None) -> Array:
        air = self.air[round(start_s / self.step_s) :]
        if duration_s is not None:
            air = air[: max(round(duration_s / self.step_s), 1) + 1]
        if len(air) < 2:
            raise InputError(f"{self.source}: lasts only {self.duration_s:g} s; lower start_s")
        if not air.any():
            raise InputError(f"{self.source}: has no wind from {start_s:g} s; choose another start_s")
        return air


def read_wind_series(
    path: Path, columns: Sequence[str] | None = None, rate_hz: float | None = None
) -> WindSeries:
    """The table's air speeds. A campaign reads one file for many flights, so the result is cached."""
    check_size(path, MAX_BYTES)
    stat = path.stat()
    return _read(path, (stat.st_mtime_ns, stat.st_size), tuple(columns or ()), rate_hz)


@functools.lru_cache(maxsize=4)
def _read(path: Path, stamp: tuple[int, int], columns: tuple[str, ...], rate_hz: float | None) -> WindSeries:
    lines = read_text(path, MAX_BYTES).split("\n")
    try:
        header, speed_columns, rows = _split_table(lines, columns)
        units, rows = _take_units(header, rows, speed_columns)
        if len(rows) < 2:
            raise ValueError("has fewer than two rows of readings; give a longer record")
        air = np.zeros((len(rows), 3))
        for axis, column in enumerate(speed_columns):
            air[:, axis] = _speeds(rows, column, units[column])
        times = np.arange(len(rows)) / rate_hz if rate_hz else _times(header, units, rows)
        return WindSeries(path, *_resample(times, air, rows))
    except (ValueError, csv.Error) as error:
        raise InputError(f"{path}: {error}") from None


def _name_and_unit(cell: str) -> tuple[str, str]:
    """("ux", "m/s") from "U_x (m/s)"."""
    name, _, unit = re.sub(r"[\[(]", "(", cell.lower()).partition("(")
    return re.sub(r"[\W_]", "", name), unit.strip(" )]")


def _cells(line: str, delimiter: str) -> list[str]:
    cells = next(csv.reader([line.strip(" ")], delimiter=delimiter, skipinitialspace=True), [])
    return [cell.strip().lstrip("'") for cell in cells]


def _split_table(lines: list[str], columns: tuple[str, ...]) -> tuple[list[str], list[int], list[Row]]:
    """The header is the line that names the speeds, and it shows the delimiter too."""
    wanted = [tuple(_name_and_unit(name)[0] for name in columns)] if columns else _SPEED_NAMES
    candidates = [
        (index, delimiter, _cells(line.lstrip("#"), delimiter))
        for index, line in enumerate(lines[:_HEADER_LINES])
        for delimiter in ",;\t| "
    ]
    # Of the lines that name them, a title is split into fewer columns than the header, or only by spaces.
    candidates.sort(key=lambda candidate: (candidate[1] == " ", -len(candidate[2])))
    for group in wanted:
        for index, delimiter, header in candidates:
            names = [_name_and_unit(cell)[0] for cell in header]
            present = [name for name in group if name in names]
            if not set(group if columns else group[:2]) <= set(present):
                continue
            if twice := [name for name in present if names.count(name) > 1]:
                raise ValueError(f"has two columns named {twice[0]!r}; rename one")
            return header, [names.index(name) for name in present], _rows(lines, index + 1, delimiter, header)
    expected = ", ".join(columns) if columns else "Ux, Uy, Uz or u, v, w"
    raise ValueError(f'has no header with {expected}; name the air speeds with columns = ["…", "…", "…"]')


def _rows(lines: list[str], first: int, delimiter: str, header: list[str]) -> list[Row]:
    rows: list[Row] = []
    for number, line in enumerate(lines[first:], first + 1):
        cells = _cells(line, delimiter)
        # A row of empty cells among the readings keeps its place, or `rate_hz` would shift all later times.
        is_blank = not any(cells) and (len(cells) < 2 or not rows)
        if is_blank or cells == header or (cells[0].startswith("#") and not _is_missing(cells[0])):
            continue
        if any(cells[len(header) :]):
            raise ValueError(
                f"line {number} has {len(cells)} values under {len(header)} names; "
                "with decimal commas, separate the columns by semicolons"
            )
        rows.append((number, cells + [""] * (len(header) - len(cells))))
    return rows


def _take_units(header: list[str], rows: list[Row], speed_columns: list[int]) -> tuple[list[str], list[Row]]:
    """Units stand in brackets or, as in TOA5, in the first of two rows of text under the header."""
    units = [_name_and_unit(cell)[1] for cell in header]
    text_rows = 0
    for _, cells in rows[:2]:
        speeds = [cells[column].lower() for column in speed_columns]
        if any(re.match(r"[-+−.,]*\d", cell) for cell in speeds) or all(map(_is_missing, speeds)):
            break
        if text_rows == 0:
            units = [unit or cell.lower().strip("()[]") for unit, cell in zip(units, cells, strict=False)]
        text_rows += 1
    return units, rows[text_rows:]


def _is_missing(cell: str) -> bool:
    return cell.lower() in _NO_READING or _SPREADSHEET_ERROR.fullmatch(cell) is not None


def _number(cell: str, line: int) -> float:
    if _is_missing(cell):
        return math.nan
    try:
        return float(cell.replace(",", ".").replace("−", "-"))
    except ValueError:
        raise ValueError(f"line {line}: {cell!r:.40} is not a plain number; correct or empty it") from None


def _speeds(rows: list[Row], column: int, unit: str) -> Array:
    factor = _SPEED_UNITS.get(re.sub(r"[\s^]", "", unit) or "m/s")
    if factor is None:
        raise ValueError(f"air speed in {unit!r:.40} is not understood; use one of {', '.join(_SPEED_UNITS)}")
    speeds: Array = factor * np.array([_number(cells[column], line) for line, cells in rows])
    if (too_fast := np.flatnonzero(np.abs(speeds) > MAX_AIR_SPEED)).size:
        line, cells = rows[too_fast[0]]
        raise ValueError(f"line {line}: {cells[column]} is no real air speed; correct or empty it")
    return speeds


def _seconds(cell: str, line: int, unit_s: float) -> float:
    if ":" not in cell:
        return unit_s * _number(cell, line)
    # Only differences count, so a date whose order of day and month is in doubt need not be read.
    dated = cell if re.match(r"\d{4}-", cell) else f"2000-01-01 {cell.split()[-1]}"
    try:
        moment = isoparse(dated)
    except ValueError:
        raise ValueError(
            f"line {line}: the time {cell!r:.40} is neither seconds nor like 2024-01-31 12:00:00.5; "
            "set rate_hz to ignore the times"
        ) from None
    return float(moment.replace(tzinfo=moment.tzinfo or timezone.utc).timestamp())


def _times(header: list[str], units: list[str], rows: list[Row]) -> Array:
    names = [_name_and_unit(cell)[0] for cell in header]
    column = next((names.index(name) for name in _TIME_NAMES if name in names), None)
    if column is None:
        raise ValueError("has no column named t, time or timestamp; set rate_hz to its rows a second")
    unit_s = _TIME_UNITS.get(units[column], 1.0)
    times = np.array([_seconds(cells[column], line, unit_s) for line, cells in rows])
    timed = np.flatnonzero(np.isfinite(times))
    if (backwards := np.flatnonzero(np.diff(times[timed]) <= 0)).size:
        line = rows[timed[backwards[0] + 1]][0]
        raise ValueError(f"line {line}: time does not advance; sort the rows, or set rate_hz to ignore it")
    return times


def _resample(times: Array, air: Array, rows: list[Row]) -> tuple[float, Array]:
    usable = np.flatnonzero(np.isfinite(air).all(axis=1) & np.isfinite(times))
    if len(usable) < 2:
        raise ValueError("has fewer than two complete readings; give a longer record")
    # Seconds since 1970 carry rounding errors of under a microsecond.
    times = np.round(times - times[usable[0]], 6)
    step_s = max(round(float(np.median(np.diff(times[np.isfinite(times)]))), 6), 1e-3)
    times = times[usable]
    steps = np.diff(times)
    if steps.max() > max(MAX_GAP_S, 5 * step_s):
        line = rows[usable[steps.argmax() + 1]][0]
        raise ValueError(f"line {line}: follows {steps.max():g} s with no reading; cut the record there")
    grid = np.arange(max(round(times[-1] / step_s), 1) + 1) * step_s
    return step_s, np.column_stack([np.interp(grid, times, part) for part in air[usable].T])
