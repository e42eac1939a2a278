"""Keeps the feet off the ground while gusts throw the vehicle about.

Near the ground there is no room to answer a gust, and a foot that meets it sideways trips the vehicle.
Milder changes of wind are no reason to wait: the next one is as likely to fall on the touchdown.
"""

import math

from constraints.kernel import Array
from offboard.messages import State

WAITING_HEIGHT_M = 0.5
"""Of the feet, above the landing site."""
_PATIENCE_S = 20.0
_CLEAR_M = 0.7 * WAITING_HEIGHT_M
"""It climbs this high before it goes on, since a hover just above the ground would pass for a touchdown."""
_GATE_M = 0.8
_NO_RETURN_M = 0.33
"""It goes round only while its feet are between these heights: from lower down they would touch first."""
_THROWN_M_S = 0.75
"""One step of the largest gust stays under this sideways speed. A reversal does not."""
_QUIET_S = 2.0


class LandingGate:
    def __init__(self) -> None:
        self._thrown_s, self._first_wait_s = -math.inf, math.inf
        self.forced = False
        """It is meeting the ground while being thrown about, which the guarantee does not cover."""

    def is_closed(
        self,
        state: State,
        feet_height_m: float,
        going_around: bool,
        may_wait: bool,
        run_on: Array | None = None,
    ) -> bool:
        """Whether the vehicle must stay above the ground now. `run_on` is a velocity that it may have."""
        sideways = state.velocity.tolist()[:2]
        if (
            min(math.hypot(*sideways), math.inf if run_on is None else math.dist(sideways, run_on))
            > _THROWN_M_S
        ):
            self._thrown_s = state.time_s
        thrown = state.time_s - self._thrown_s < _QUIET_S
        should_wait = thrown and may_wait and state.time_s - self._first_wait_s < _PATIENCE_S
        if going_around:
            closed = should_wait or (may_wait and feet_height_m < _CLEAR_M)
        else:
            closed = should_wait and _NO_RETURN_M < feet_height_m < _GATE_M
        if closed:
            self._first_wait_s = min(self._first_wait_s, state.time_s)
        self.forced = thrown and not closed and feet_height_m <= _NO_RETURN_M
        return closed
