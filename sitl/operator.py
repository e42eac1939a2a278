"""A reckless human at the controls, to stress guarded flight. Unlike the pilot, it knows the world."""

import math

import numpy as np

from constraints.kernel import Array
from offboard.commands.desk import Desk
from offboard.commands.orders import Land, Steer
from sitl.geometry.world import World
from worlds.scenario import Scenario

_PERIOD_S = 0.05
_OVER_THE_LIMIT = 2.0
_WHIM_S = (0.2, 3.0)
_RAMMING_S = (2.0, 4.0)
_RUN_UP_S = (1.0, 2.0)
_LOOKING_AWAY_SHARE = 0.3


class Operator:
    """`ram` aims at the nearest obstacle, and dashes off now and then for a new run-up.

    `random` changes its mind every few seconds, about speed, direction and where to look.
    """

    def __init__(self, scenario: Scenario, world: World, desk: Desk) -> None:
        self._rams, self._lasts_s = scenario.simulation.operator == "ram", scenario.simulation.operator_s
        self._obstacles, self._desk, self._speed = world.obstacles, desk, scenario.limits.speed
        self._random = np.random.default_rng([scenario.seed, 14])
        self._due_s = self._whim_ends_s = 0.0
        self._whim: Steer | None = Steer((0.0, 0.0, 0.0))
        """None while it rams."""

    def act(self, t: float, position: Array) -> None:
        """`t` counts from the end of take-off."""
        if t < self._due_s:
            return
        self._due_s = t + _PERIOD_S
        if t >= self._lasts_s:
            self._due_s = math.inf
            self._desk.submit(Land())
            return
        if t >= self._whim_ends_s:
            self._change_its_mind(t)
        self._desk.submit(self._whim or self._at_nearest(position))

    def _change_its_mind(self, t: float) -> None:
        random, bearing_rad = self._random, self._random.uniform(0, math.tau)
        direction = np.array([math.cos(bearing_rad), math.sin(bearing_rad), random.normal(0, 0.4)])
        if not self._rams:
            looks_away = random.random() < _LOOKING_AWAY_SHARE
            yaw_rad = random.uniform(-math.pi, math.pi) if looks_away else None
            self._whim, span_s = (
                self._steer(direction, random.uniform(0.1, _OVER_THE_LIMIT), yaw_rad),
                _WHIM_S,
            )
        elif self._whim is None:
            self._whim, span_s = self._steer(direction * [1, 1, 0], _OVER_THE_LIMIT), _RUN_UP_S
        else:
            self._whim, span_s = None, _RAMMING_S
        self._whim_ends_s = t + random.uniform(*span_s)

    def _at_nearest(self, position: Array) -> Steer:
        """With no obstacle, that is the ground."""
        way = self._obstacles.nearest_points(position[None])[0] - position
        return self._steer(way if np.isfinite(way).all() else np.array([0.0, 0.0, -1.0]), _OVER_THE_LIMIT)

    def _steer(self, direction: Array, share: float, yaw_rad: float | None = None) -> Steer:
        x, y, z = (direction * share * self._speed / max(float(np.linalg.norm(direction)), 1e-9)).tolist()
        return Steer((x, y, z), yaw_rad)
