"""What velocities and sticks ask of guarded flight at each moment."""

import math
from typing import NamedTuple

import numpy as np

from constraints.kernel import Array
from offboard.commands.orders import LAPSE_S, Steer, Sticks
from offboard.settings import Limits

DEAD_BAND = 0.15
"""A stick that is nearer to its middle counts as centred."""
_TURN_AHEAD_RAD = 0.6
"""At full stick it faces a heading this far ahead, which makes a turn of about 60°/s."""


class Course(NamedTuple):
    """What an order asks of the reference in one step."""

    velocity: Array | None = None
    """None leaves it to the route."""
    heading_rad: float | None = None
    """None leaves it to the planner."""


class Steering:
    def __init__(self, limits: Limits) -> None:
        self._limits = limits
        self._order: Steer | Sticks | None = None
        self._given_s, self._were_centred = -math.inf, False

    @property
    def active(self) -> bool:
        return self._order is not None

    @property
    def by_sticks(self) -> bool:
        """The human's hands come before every other order but the one to land."""
        return isinstance(self._order, Sticks)

    def take(self, order: Steer | Sticks, time_s: float) -> None:
        """Sticks count once they have all been centred: a throttle often rests at the bottom."""
        if isinstance(order, Sticks):
            centred = max(map(abs, (order.forward, order.left, order.up, order.turn))) <= DEAD_BAND
            self._were_centred |= centred
            if centred and self.by_sticks:
                self._order = None
            if centred or not self._were_centred:
                return
        elif self.by_sticks:
            return
        self._order, self._given_s = order, time_s

    def let_lapse(self, time_s: float) -> None:
        if time_s - self._given_s > LAPSE_S:
            self._order = None

    def cancel(self) -> None:
        self._order = self._order if self.by_sticks else None

    def course(self, yaw_rad: float) -> Course:
        """`yaw_rad` is the reference's. The velocity may exceed the limits."""
        order = self._order
        if order is None:
            return Course(np.zeros(3))
        if isinstance(order, Steer):
            return Course(np.array(order.velocity), order.yaw_rad)
        forward, left, up, turn = map(_beyond_dead_band, (order.forward, order.left, order.up, order.turn))
        cos, sin, speed = math.cos(yaw_rad), math.sin(yaw_rad), self._limits.speed
        level = speed * (cos * forward - sin * left), speed * (sin * forward + cos * left)
        return Course(np.array([*level, self._limits.climb_speed * up]), yaw_rad + _TURN_AHEAD_RAD * turn)


def _beyond_dead_band(stick: float) -> float:
    return math.copysign(min(max(abs(stick) - DEAD_BAND, 0.0) / (1 - DEAD_BAND), 1.0), stick)
