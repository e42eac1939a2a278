"""Mission Planner's text missions (QGC WPL), turned into the form of a QGroundControl plan."""

import math
from typing import Any, NamedTuple

MARK = "QGC WPL"
_VERSIONS = ("110", "120")
_COLUMNS = 12
_WAYPOINT = 16
_ABOVE_SEA = 0
_FENCE_CORNERS = {5001: True, 5002: False}
_FENCE_CIRCLES = {5003: True, 5004: False}
"""The commands that draw a fence, and whether the vehicle must stay inside it."""


class _Row(NamedTuple):
    line: int
    frame: int
    command: int
    params: list[float | None]
    """Four of the command's own, and then latitude, longitude and altitude."""
    continues: bool


def as_plan(text: str) -> dict[str, Any]:
    """Its keys are in lower case. Raises ValueError."""
    header, *lines = text.strip().split("\n")
    if (version := header[len(MARK) :].strip()) not in _VERSIONS:
        raise ValueError(f"is a text mission of version {version!r:.20}; save it as {MARK} 110")
    rows = [
        _row(number, line) for number, line in enumerate(lines, 2) if line.strip() and line.lstrip()[0] != "#"
    ]
    home = None
    if version == "110" and rows and (rows[0].command, rows[0].frame) == (_WAYPOINT, _ABOVE_SEA):
        home = rows.pop(0).params[4:]
    items = [
        {"command": row.command, "frame": row.frame, "params": row.params, "autocontinue": row.continues}
        for row in rows
        if row.command not in _FENCE_CORNERS | _FENCE_CIRCLES
    ]
    mission = {"items": items, "plannedhomeposition": home}
    return {"filetype": "plan", "mission": mission, "geofence": _fence(rows)}


def _row(number: int, line: str) -> _Row:
    try:
        values = [float(word) for word in line.replace(",", " ").split()]
        if len(values) == _COLUMNS:
            params = [None if math.isnan(value) else value for value in values[4:11]]
            return _Row(number, int(values[2]), int(values[3]), params, continues=values[11] != 0)
    except (ValueError, OverflowError):
        pass
    raise ValueError(f"line {number} does not hold {_COLUMNS} numbers with decimal points; save it again")


def _fence(rows: list[_Row]) -> dict[str, Any]:
    circles = [
        {
            "inclusion": _FENCE_CIRCLES[row.command],
            "circle": {"center": row.params[4:6], "radius": row.params[0]},
        }
        for row in rows
        if row.command in _FENCE_CIRCLES
    ]
    corners, polygons = [row for row in rows if row.command in _FENCE_CORNERS], []
    while corners:
        first = corners[0]
        own = [row for row in corners if row.command == first.command]
        count = next((n for n in range(1, len(own) + 1) if n == first.params[0]), 0)
        if not count or own[:count] != corners[:count]:
            raise ValueError(f"the fence at line {first.line} lacks some of its corners; draw it again")
        polygon, corners = [row.params[4:6] for row in own[:count]], corners[count:]
        polygons.append({"inclusion": _FENCE_CORNERS[first.command], "polygon": polygon})
    return {"polygons": polygons, "circles": circles}
