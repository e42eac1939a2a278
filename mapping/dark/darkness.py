"""Maps the dark things that one sensor's frames reveal. They stay until rays return from beyond them."""

import math

import numpy as np

from constraints.kernel import Array
from mapping.dark.silhouettes import Silhouettes
from mapping.dark.standing import StandingThings
from mapping.grid import VOXEL_M, OccupancyGrid
from mapping.sensing.evidence import mark_hits
from mapping.sensing.picture import Picture

_BALL = np.array([[0, 0, 0], *np.eye(3), *-np.eye(3)])
_NOTABLE_PLACES = 25
_OUTLINE_RAD = math.radians(2.5)
"""The thing may reach this far beyond the places that were found."""


class Darkness:
    def __init__(self, grid: OccupancyGrid, range_m: float) -> None:
        self._grid, self._silhouettes, self._standing = grid, Silhouettes(grid), StandingThings(range_m)

    def look(self, picture: Picture) -> Array | None:
        """Call it after the frame is fused. Gives the nearest place, if it has marked more than a scrap."""
        places = np.concatenate([self._silhouettes.places(picture), self._standing.places(picture)])
        if not len(places):
            return None
        time_s = picture.sighting.frame.time_s
        distances_m = np.linalg.norm(places - picture.sighting.position, axis=1)
        radii_m = np.maximum(_OUTLINE_RAD * distances_m, VOXEL_M)
        points = (places[:, None] + radii_m[:, None, None] * _BALL).reshape(-1, 3)
        for _ in range(2):  # As repeated hits, which no silence clears.
            mark_hits(self._grid, points, position=np.zeros(3), rotation=np.eye(3), time_s=time_s, once=True)
        return np.asarray(places[distances_m.argmin()]) if len(places) >= _NOTABLE_PLACES else None
