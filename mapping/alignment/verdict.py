"""What a flight makes of a sensor's measured alignment: when it is believed, and what room it needs."""

import math

import numpy as np

from mapping.alignment.aligner import Alignment
from mapping.sensing.mount import Mount, degrees_between

_NOTABLE_RAD = math.radians(1.0)
_NOTABLE_S = 0.008
_NOTABLE_DEVIATIONS = 4.5
_WORST_RAD = math.radians(15)
_WORST_S = 0.2
_LEAST_TRUST = 0.2
_LAST_SEEN_M = 1.5
"""About this far away, a thing that the vehicle passes leaves the view."""
_SWEEP_M_S = 4.0
"""How fast the vehicle's speed and turning move a thing there."""
_MOST_ROOM_M = 0.15


def is_turned(alignment: Alignment) -> bool:
    rotation = alignment.rotation_rad
    deviations = math.sqrt(rotation @ np.linalg.solve(alignment.rotation_covariance, rotation))
    return alignment.angle_rad > _NOTABLE_RAD and deviations > _NOTABLE_DEVIATIONS


def is_out_of_step(alignment: Alignment) -> bool:
    return abs(alignment.clock_s) > max(_NOTABLE_S, _NOTABLE_DEVIATIONS * alignment.clock_deviation_s)


def place_apart(one: Mount, other: Mount) -> bool:
    """Frames that are placed by the one do not fit a map that was made by the other."""
    turned_rad = math.radians(degrees_between(one.body_from_sensor, other.body_from_sensor))
    return turned_rad > _NOTABLE_RAD or abs(one.clock_offset_s - other.clock_offset_s) > _NOTABLE_S


def agrees(alignment: Alignment) -> bool:
    """Some rotation and clock offset explain how its frames move."""
    return alignment.trust >= _LEAST_TRUST


def room_m(alignment: Alignment) -> float:
    """For what is left of the error once the frames are placed as measured."""
    turned_m = _LAST_SEEN_M * alignment.rotation_deviation_rad
    return min(math.hypot(turned_m, _SWEEP_M_S * alignment.clock_deviation_s) * 2, _MOST_ROOM_M)


def defect_of(alignment: Alignment) -> str | None:
    """An error that is too large to be allowed for."""
    if not agrees(alignment):
        return "its frames do not move as the vehicle does, so check its rotation_deg and its stamps"
    if is_turned(alignment) and alignment.angle_rad > _WORST_RAD:
        return f"it is mounted over {math.degrees(_WORST_RAD):.0f}° otherwise than its rotation_deg says"
    if is_out_of_step(alignment) and abs(alignment.clock_s) > _WORST_S:
        return f"its stamps are over {1000 * _WORST_S:.0f} ms off"
    return None


def errors_in_words(alignment: Alignment) -> list[str]:
    words = []
    if is_turned(alignment):
        angles = ", ".join(f"{round(angle, 1) + 0.0:g}" for angle in alignment.mount.rotation_deg)
        degrees = math.degrees(alignment.angle_rad)
        words.append(f"its mounting is about {degrees:.0f}° off (rotation_deg = [{angles}])")
    if is_out_of_step(alignment):
        late = "late" if alignment.clock_s < 0 else "early"
        offset = f"clock_offset_s = {round(alignment.mount.clock_offset_s, 3) + 0.0:g}"
        words.append(f"its stamps are about {1000 * abs(alignment.clock_s):.0f} ms {late} ({offset})")
    return words


def is_news(alignment: Alignment, told: Alignment) -> bool:
    """An error that can be named has changed notably since the user was told of it."""
    turned_rad = float(np.linalg.norm(alignment.rotation_rad - told.rotation_rad))
    is_new_kind = len(errors_in_words(alignment)) > len(errors_in_words(told))
    has_turned = is_turned(alignment) and turned_rad > 2 * _NOTABLE_RAD
    has_shifted = is_out_of_step(alignment) and abs(alignment.clock_s - told.clock_s) > _NOTABLE_S
    return is_new_kind or has_turned or has_shifted
