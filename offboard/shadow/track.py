"""What the shadow remembers of each state, and what only hindsight shows: which of them were a landing."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from constraints.kernel import Array
from offboard.pilot.landing.coming_down import GROUND_PUSH_HEIGHT_M
from offboard.shadow.activity import AIRBORNE, Activity
from offboard.shadow.reasons import Reason

_SAME_SPOT_M = 1.5
_SUNK_M = 0.1
_SINKING_S = 2.0
"""A vehicle that sinks by less in this time hovers."""


class Row(NamedTuple):
    time_s: float
    """From the first state."""
    dt_s: float
    activity: Activity
    position: Array
    speed_m_s: float
    accuracy_m: float
    gust: Array
    """As it is compared with the envelope. NaN where it cannot be told."""
    reason: Reason | None
    """Why the shield would have acted, if it would."""


class Track:
    def __init__(self) -> None:
        self.rows: list[Row] = []
        self._rests: list[int] = []
        """The rows at which it has landed, or been put down."""

    def add(self, row: Row) -> None:
        if self.rows and row.activity is Activity.STANDING and self.rows[-1].activity is not row.activity:
            self._rests.append(len(self.rows))
        self.rows.append(row)

    def seconds(self, *activities: Activity) -> float:
        return math.fsum(row.dt_s for row in self.rows if row.activity in activities)

    def landing(self) -> NDArray[np.bool_]:
        """For each row: the vehicle is on its way straight down to where it comes to rest."""
        lands = np.zeros(len(self.rows), bool)
        for rest in self._rests:
            lands[self._start_of_descent(rest) : rest] = True
        return lands

    def near_ground(self) -> NDArray[np.bool_]:
        """For each row: it is so low over where it took off or landed that the ground may carry it."""
        flies = np.array([row.activity in AIRBORNE for row in self.rows], bool)
        positions, near = np.reshape([row.position for row in self.rows], (-1, 3)), np.zeros_like(flies)
        for edge in np.flatnonzero(flies[1:] != flies[:-1]).tolist():
            east_m, north_m, up_m = (positions - positions[edge]).T
            near |= (np.abs(up_m) < GROUND_PUSH_HEIGHT_M) & (np.hypot(east_m, north_m) < _SAME_SPOT_M)
        return near

    def _start_of_descent(self, rest: int) -> int:
        """Looks back from where it came to rest, for as long as it was still on its way down."""
        spot, top = self.rows[rest].position, self.rows[rest - 1]
        for index in reversed(range(rest)):
            row = self.rows[index]
            if row.position[2] > top.position[2] + _SUNK_M:
                top = row
            has_begun = top.position[2] > spot[2] + GROUND_PUSH_HEIGHT_M
            hovered = has_begun and top.time_s - row.time_s > _SINKING_S
            if hovered or math.dist(row.position[:2], spot[:2]) > _SAME_SPOT_M:
                return index + 1
        return 0
