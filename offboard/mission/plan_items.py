"""The items of a plan: the route that they give, and all that will not be flown as PX4 would fly it."""

import json
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

_LOITER_FOR_EVER = 17
_RETURN = 20
_JUMP = 177
_LAST_NAVIGATION = 95
_TAKEOFFS = (22, 84)
_LANDINGS = (21, 85)
_WAYPOINTS = (16, 82)
_LOITERS = (_LOITER_FOR_EVER, 18, 19, 31)
_POINTS = _TAKEOFFS + _WAYPOINTS + _LOITERS
_ENDINGS = (_RETURN, *_LANDINGS)
_ABOVE_HOME = (3, 6)
_ABOVE_SEA = (0, 5)
_COMMAND_NAMES = {
    **dict.fromkeys((93, 112), "delay"),
    115: "yaw",
    178: "speed change",
    **dict.fromkeys((195, 196, 197, 201), "region of interest"),
    **dict.fromkeys((204, 205, 1000, 1001), "gimbal"),
    **dict.fromkeys((203, 206, 214, 530, 531, 2000, 2001, 2500, 2501), "camera"),
}
_PARAMETER_NAMES = {
    **dict.fromkeys(_WAYPOINTS, ("the wait", "the acceptance radius", "the pass radius")),
    **dict.fromkeys(_LANDINGS, ("the abort altitude", "the precision landing")),
}
"""What a command's first parameters ask for, unless they are zero."""
_YAW_PARAMETER = 3
_YAWING = (*_WAYPOINTS, *_TAKEOFFS, *_LANDINGS, _LOITER_FOR_EVER)
"""In these, any number is a heading: 0 is north. Other commands use that parameter for something else."""

Place = tuple[float, float]
"""Latitude and longitude, degrees."""
Item = dict[str, Any]


@dataclass(frozen=True)
class Waypoint:
    place: Place | None
    """None is wherever the vehicle starts."""
    altitude_m: float
    above_sea: bool


class Route:
    """Raises ValueError for a plan of which only a part could be flown."""

    def __init__(self, items: list[Item]) -> None:
        self.waypoints: list[Waypoint] = []
        self.takes_off = False
        """Its first point is a take-off command."""
        self.lands = False
        """It ends with Land or Return."""
        self.notes: list[str] = []
        self._left_out: dict[str, list[int]] = {}
        for number, item in _simple_items(items):
            self._add(number, item)
        if not self.waypoints:
            raise ValueError("its mission has no waypoints; add some in QGroundControl")

    @property
    def left_out(self) -> list[str]:
        """Each kind of thing, with the items that ask for it."""
        return [
            f"{what} of {'item' if len(numbers) == 1 else 'items'} {', '.join(map(str, numbers))}"
            for what, numbers in self._left_out.items()
        ]

    def _add(self, number: int, item: Item) -> None:
        label = f"item {number}"
        command = int(plain_number(item["command"], f"the command of {label}"))
        if self.lands and command in _POINTS:
            raise ValueError(
                f"{label} flies on after a landing or a return, and a flight has only one hop; "
                "split the plan there into two"
            )
        if self.lands and command in _ENDINGS:
            self._leave_out("the second landing or return", number)
        elif command in _ENDINGS:
            self._end(label, command, item)
        elif command in _POINTS:
            self.takes_off |= command in _TAKEOFFS and not self.waypoints
            self.waypoints.append(
                _waypoint(item, label, self.waypoints[-1].place if self.waypoints else None)
            )
        elif command == _JUMP or (command <= _LAST_NAVIGATION and command not in _COMMAND_NAMES):
            raise ValueError(f"{label} (command {command}) changes the route; replace it with waypoints")
        else:
            self._leave_out(f"the {_COMMAND_NAMES.get(command, 'other')} command ({command})", number)
        self._name_what_it_asks_for(number, command, item)

    def _end(self, label: str, command: int, item: Item) -> None:
        if not self.waypoints:
            raise ValueError(f"{label} ends the mission before any waypoint; add one before it")
        last, self.lands = self.waypoints[-1], True
        if command == _RETURN:
            self.waypoints.append(replace(last, place=None))
            self.notes.append(f"{label} of the plan returns at the altitude before it, not at RTL_RETURN_ALT")
        else:
            self.waypoints.append(replace(last, place=_item_place(item, label) or last.place))

    def _name_what_it_asks_for(self, number: int, command: int, item: Item) -> None:
        parameters = item.get("params") or []
        for what, value in zip(_PARAMETER_NAMES.get(command, ()), parameters, strict=False):
            if value:
                self._leave_out(what, number)
        if command in _YAWING and len(parameters) > _YAW_PARAMETER and parameters[_YAW_PARAMETER] is not None:
            self._leave_out("the yaw (heading)", number)
        if command == _LOITER_FOR_EVER:
            self.notes.append(
                f"item {number} of the plan loiters for ever, so PX4 would never get past it. This flight "
                "does not wait there, and goes on to the plan's end"
            )
        elif command in _LOITERS:
            self._leave_out("the loiter", number)
        if not item.get("autocontinue", True):
            self._leave_out("the pause (autoContinue is off)", number)

    def _leave_out(self, what: str, number: int) -> None:
        numbers = self._left_out.setdefault(what, [])
        if number not in numbers:
            numbers.append(number)


def plain_number(value: Any, what: str) -> float:
    if isinstance(value, bool) or not isinstance(value, int | float) or not abs(value) < 1e9:
        raise ValueError(f"{what} is {json.dumps(value):.40}; write a finite number")
    return float(value)


def place_of(values: list[Any], what: str) -> Place:
    latitude = plain_number(values[0], f"the latitude of {what}")
    longitude = plain_number(values[1], f"the longitude of {what}")
    if abs(latitude) > 90 or abs(longitude) > 180:
        raise ValueError(
            f"{what} is at ({latitude:g}, {longitude:g}); write latitude and longitude in degrees"
        )
    return latitude, longitude


def _simple_items(items: list[Item]) -> Iterator[tuple[int, Item]]:
    for number, item in enumerate(items, 1):
        if "command" in item:
            yield number, item
        elif inner := item.get("transectstylecomplexitem", {}).get("items"):
            yield from ((number, part) for part in inner)
        else:
            raise ValueError(
                f"item {number} is a {item['complexitemtype']}, whose waypoints are not in the file; "
                "replace it with waypoints or a survey"
            )


def _coordinate(item: Item) -> list[Any]:
    """Older plans keep it apart from the first four parameters."""
    return list(item.get("coordinate") or item["params"][4:7])


def _item_place(item: Item, label: str) -> Place | None:
    coordinate = _coordinate(item)
    return place_of(coordinate, label) if coordinate[0] or coordinate[1] else None


def _waypoint(item: Item, label: str, previous: Place | None) -> Waypoint:
    if item["frame"] not in _ABOVE_HOME + _ABOVE_SEA:
        raise ValueError(
            f"{label} has altitude frame {item['frame']}; use altitudes relative to launch or AMSL"
        )
    altitude_m = plain_number(_coordinate(item)[2], f"the altitude of {label}")
    return Waypoint(_item_place(item, label) or previous, altitude_m, item["frame"] in _ABOVE_SEA)
