"""What the user's program is waiting for, judged on each control step by the flight's own clock."""

import math

from offboard.commands.desk import Leg, Snapshot
from offboard.commands.orders import Hold
from offboard.messages import MISSION_PHASES, Phase
from offboard.rotations import yaw_of
from safe_ogd.drone.messages import Wait

_AT_REST_M_S = 0.15
_FACING_RAD = math.radians(5)
_SHORTEST_REST_S = 0.1
_LONGEST_REST_S = 8.0
"""Gusts, or a later order, may never let it rest."""


class Waits:
    """Only the control thread may call it."""

    def __init__(self) -> None:
        self._open: list[tuple[Wait, float]] = []
        self._legs_seen = 0

    def __bool__(self) -> bool:
        return bool(self._open)

    def add(self, wait: Wait, time_s: float) -> None:
        self._open.append((wait, time_s))

    def forget(self, ticket: int) -> None:
        self._open = [(wait, since_s) for wait, since_s in self._open if wait.ticket != ticket]

    def answer(self, snapshot: Snapshot) -> dict[int, Leg | None]:
        """Those that are over, by ticket."""
        ended, self._legs_seen = snapshot.legs[self._legs_seen :], len(snapshot.legs)
        answers: dict[int, Leg | None] = {leg.ticket: leg for leg in ended if leg.ticket}
        for wait, since_s in self._open:
            if _is_over(wait, snapshot.step.time_s - since_s, snapshot):
                answers[wait.ticket] = None
        for ticket in answers:
            self.forget(ticket)
        return answers


def _is_over(wait: Wait, waited_s: float, snapshot: Snapshot) -> bool:
    phase = snapshot.step.phase
    if wait.until == "airborne":
        return phase in MISSION_PHASES
    if wait.until == "time":
        return waited_s >= wait.seconds - 1e-6
    if wait.until != "rest" or waited_s < _SHORTEST_REST_S:
        return False
    wanted_rad = wait.order.yaw_rad if isinstance(wait.order, Hold) else None
    turn_rad = 0.0 if wanted_rad is None else math.remainder(wanted_rad - yaw_of(snapshot.attitude), math.tau)
    rests = math.hypot(*snapshot.velocity.tolist()) < _AT_REST_M_S and abs(turn_rad) < _FACING_RAD
    return (phase is Phase.HOLD and rests) or waited_s > _LONGEST_REST_S
