"""A frame's returns from under the sensor, sorted by their bearing in the world."""

import math
from typing import NamedTuple

import numpy as np

from constraints.kernel import Array, kernel
from mapping.grid import Index
from mapping.sensing.picture import Picture
from mapping.sensing.scan import angle_of

BEARINGS = 360
BEARING_RAD = math.tau / BEARINGS
LEAST_DROP_M = 0.5
"""Ground counts as that from this far under the sensor."""


class Bearings(NamedTuple):
    runs_m: Array
    heights_m: Array
    """The level distance and the height of each return, from the sensor."""
    newest: Index
    earlier: Index
    """The chains: each bearing's newest return, and the one before each return. −1 is none."""
    ends: Index
    """Each bearing's farthest."""


def bearings_of(picture: Picture) -> Bearings:
    return Bearings(*_chain(picture.hits, picture.sighting.world_from_sensor))


@kernel
def point_on(eye: Array, bearing: int, run_m: float, height_m: float) -> tuple[float, float, float]:
    angle = (bearing + 0.5) * BEARING_RAD - math.pi
    return eye[0] + run_m * math.cos(angle), eye[1] + run_m * math.sin(angle), eye[2] + height_m


@kernel
def _chain(hits: Array, r: Array) -> tuple[Array, Array, Index, Index, Index]:
    runs_m, heights_m, earlier = np.empty(len(hits)), np.empty(len(hits)), np.empty(len(hits), np.int64)
    newest, ends = np.full(BEARINGS, -1), np.full(BEARINGS, -1)
    for n in range(len(hits)):
        x, y, z = hits[n, 0], hits[n, 1], hits[n, 2]
        heights_m[n] = r[2, 0] * x + r[2, 1] * y + r[2, 2] * z
        if heights_m[n] >= 0:
            continue
        east, north = r[0, 0] * x + r[0, 1] * y + r[0, 2] * z, r[1, 0] * x + r[1, 1] * y + r[1, 2] * z
        runs_m[n], bearing = (
            math.sqrt(east * east + north * north),
            int((angle_of(north, east) + math.pi) / BEARING_RAD) % BEARINGS,
        )
        earlier[n], newest[bearing] = newest[bearing], n
        if ends[bearing] < 0 or runs_m[n] > runs_m[ends[bearing]]:
            ends[bearing] = n
    return runs_m, heights_m, newest, earlier, ends
