"""Reads a recording of an IMU's vibration from CSV."""

import csv
import math
from pathlib import Path

import numpy as np

from constraints.kernel import Array
from offboard.errors import InputError
from offboard.input_files import read_text

COLUMNS = ("t", "ax", "ay", "az", "gx", "gy", "gz")
_MAX_BYTES = 64 * 2**20
_SHORTEST_S = 0.1
_LONGEST_SAMPLE_S = 0.05
_LARGEST = (160.0, 160.0, 160.0, 35.0, 35.0, 35.0)
"""An IMU measures up to 16 g and 2000°/s."""


def read_vibration(path: Path) -> tuple[float, Array]:
    """The time between samples, and a row of ax, ay, az, gx, gy, gz for each."""
    numbered = enumerate(read_text(path, _MAX_BYTES).split("\n"), 1)
    lines = [(number, line.strip()) for number, line in numbered if line.strip(" \t,;")]
    try:
        table = _parse(lines)
    except (ValueError, csv.Error) as error:
        raise InputError(f"{path}: {error}") from None
    if len(table) < 2 or table[-1, 0] - table[0, 0] < _SHORTEST_S:
        raise InputError(f"{path}: it lasts under {_SHORTEST_S:g} s; give a longer recording, in time order")
    steps_s = np.diff(table[:, 0])
    if (steps_s <= 0).any():
        raise InputError(
            f"{path}: t does not rise after {table[np.argmax(steps_s <= 0), 0]:g}; sort the rows"
        )
    if np.median(steps_s) > _LONGEST_SAMPLE_S:
        raise InputError(
            f"{path}: its rows are {np.median(steps_s):g} s apart; give t in seconds, at 20 Hz or more"
        )
    if (np.abs(table[:, 1:]) > _LARGEST).any():
        raise InputError(f"{path}: it holds values that no IMU measures; give m/s² and rad/s")
    return float(steps_s[steps_s < 1.5 * np.median(steps_s)].mean()), table[:, 1:]


def _parse(lines: list[tuple[int, str]]) -> Array:
    for index, (_, line) in enumerate(lines):
        for delimiter in ",;\t ":
            names = [_name(cell) for cell in _cells(line.lstrip("# "), delimiter)]
            if set(COLUMNS) <= set(names):
                places = [names.index(name) for name in COLUMNS]
                rows = [_row(*row, delimiter, places) for row in lines[index + 1 :] if row[1][0] != "#"]
                return np.array(rows).reshape(-1, len(COLUMNS))
        if not line.startswith(("#", "sep=")):
            break
    raise ValueError(f"its first line does not name the columns; begin it with {','.join(COLUMNS)}")


def _cells(line: str, delimiter: str) -> list[str]:
    return next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])


def _name(cell: str) -> str:
    name = cell.strip().lower()
    return "t" if name == "time" else name


def _row(number: int, line: str, delimiter: str, places: list[int]) -> list[float]:
    cells = _cells(line, delimiter)
    try:
        values = [float(cells[place].replace(",", ".")) for place in places]
    except (ValueError, IndexError):
        values = [math.nan]
    if not all(map(math.isfinite, values)):
        raise ValueError(f"line {number} does not hold a number in each column; mend or remove it")
    return values
