"""What somebody else is doing with the vehicle, as far as its state shows."""

import math

import numpy as np

from constraints.kernel import Array
from constraints.str_enum import StrEnum
from offboard.messages import State, Status

_CARRIED_M_S = 0.3
_CARRIED_RAD_S = 0.2
"""A disarmed vehicle that moves or turns faster is in somebody's hands. GNSS wanders more slowly."""
_PUT_DOWN_S = 1.0
_LOWEST_TOP_M = 0.8
_LEVELLED_OFF_M_S = 0.1
_COLUMN_M = 0.5
"""A climb ends once it has levelled off over that height, or has gone this far aside."""


class Activity(StrEnum):
    STANDING = "standing"
    CARRIED = "carried"
    CLIMBING = "climbing"
    """Straight up from the ground, in the column that a flight would declare clear."""
    FLYING = "flying"


AIRBORNE = (Activity.CLIMBING, Activity.FLYING)


class ActivityWatch:
    def __init__(self) -> None:
        self.activity = Activity.STANDING
        self.has_moved = self.has_flown = False
        self.stood_at: Array | None = None
        """Where it was when PX4 last reported it as landed."""
        self._moved_s = -math.inf

    def watch(self, state: State, status: Status) -> Activity:
        """Arming is told only once a second, so a take-off may show before it does."""
        if not status.landed:
            self.activity = Activity.CLIMBING if self._climbs(state) else Activity.FLYING
            self.has_flown |= status.armed
        else:
            self.activity = Activity.CARRIED if self._is_carried(state, status) else Activity.STANDING
            self.stood_at = state.position
        self.has_moved |= self.activity is not Activity.STANDING
        return self.activity

    def _climbs(self, state: State) -> bool:
        if self.stood_at is None or self.activity is Activity.FLYING:
            return False
        east_m, north_m, up_m = (state.position - self.stood_at).tolist()
        has_levelled_off = up_m > _LOWEST_TOP_M and state.velocity[2] < _LEVELLED_OFF_M_S
        return math.hypot(east_m, north_m) < _COLUMN_M and not has_levelled_off

    def _is_carried(self, state: State, status: Status) -> bool:
        """PX4 reports a disarmed vehicle as landed, wherever it is."""
        if status.armed:
            return False
        if np.linalg.norm(state.velocity) > _CARRIED_M_S or np.linalg.norm(state.body_rates) > _CARRIED_RAD_S:
            self._moved_s = state.time_s
        return state.time_s - self._moved_s < _PUT_DOWN_S
