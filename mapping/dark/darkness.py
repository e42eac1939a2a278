"""Maps the dark things that one sensor's frames reveal. They stay until rays return from beyond them."""

import math

import numpy as np

from constraints.kernel import Array
from mapping.dark.bearings import bearings_of
from mapping.dark.gaps import owed_by_ground_m
from mapping.dark.pillars import Pillars
from mapping.dark.silhouettes import Silhouettes
from mapping.dark.standing import StandingThings, pillars_over
from mapping.grid import VOXEL_M, OccupancyGrid
from mapping.sensing.evidence import mark_hits
from mapping.sensing.picture import Picture

_RING = np.array([[0, 0, 0], [1, 0, 0], [0, 1, 0], [-1, 0, 0], [0, -1, 0]])
_BALL = np.array([*_RING, [0, 0, 1], [0, 0, -1]])
_NOTABLE_PLACES = 25
_OUTLINE_RAD = math.radians(2.5)
"""The thing may reach this far beyond the places that were found."""


class Darkness:
    def __init__(self, grid: OccupancyGrid, range_m: float) -> None:
        self._grid, self._range_m, self._pillars = grid, range_m, Pillars(grid)
        self.forget_frames()

    def forget_frames(self) -> None:
        """Later frames are not compared with those so far. What it has marked stays, and can still fall."""
        self._silhouettes, self._standing = Silhouettes(self._grid), StandingThings(self._range_m)

    def look(self, picture: Picture) -> Array | None:
        """Call it after the frame is fused. Gives the nearest place, if it has marked more than a scrap."""
        eye, time_s, bearings = picture.sighting.position, picture.sighting.frame.time_s, bearings_of(picture)
        self._pillars.fell()
        in_gaps = self._silhouettes.in_front(picture, owed_by_ground_m(picture, bearings))
        pillars = np.concatenate([pillars_over(in_gaps, picture), self._standing.pillars(picture, bearings)])
        bases, tops_m, balls = pillars[:, :3], pillars[:, 3], self._silhouettes.places(picture)
        if not len(places := np.concatenate([bases, balls])):
            return None
        columns = self._pillars.add(_with_outline(bases, _RING, eye), np.repeat(tops_m + VOXEL_M, len(_RING)))
        points = np.concatenate([columns, _with_outline(balls, _BALL, eye)])
        for _ in range(2):  # As repeated hits, which no silence clears.
            mark_hits(self._grid, points, position=np.zeros(3), rotation=np.eye(3), time_s=time_s, once=True)
        self._grid.note_dark(points)
        is_notable = len(columns) / len(_RING) + len(balls) >= _NOTABLE_PLACES
        return np.asarray(places[np.linalg.norm(places - eye, axis=1).argmin()]) if is_notable else None


def _with_outline(places: Array, steps: Array, eye: Array) -> Array:
    radii_m = np.maximum(_OUTLINE_RAD * np.linalg.norm(places - eye, axis=1), VOXEL_M)
    return np.asarray(places[:, None] + radii_m[:, None, None] * steps).reshape(-1, 3)
