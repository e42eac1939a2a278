"""The force of the wind at each instant, from the plain data of `resolve_gusts`.

This file also runs inside Gazebo's Python, so it imports the standard library and nothing else.
"""

from __future__ import annotations

import math
import random
from collections.abc import Callable, Sequence
from typing import Any

Vector = tuple[float, float, float]
Point = Sequence[float]
Profile = Callable[[float, Point, Point], Vector]
"""Acceleration from the time since the gust's start, the true position and the true velocity."""

CALM: Vector = (0.0, 0.0, 0.0)


class Wind:
    """The sum of a flight's gusts. An adversary has a memory, so each flight needs its own Wind."""

    def __init__(self, resolved: Sequence[dict[str, Any]]) -> None:
        self.bound: float = sum(math.hypot(*gust["acceleration"]) for gust in resolved)
        """No acceleration is larger than this, m/s²."""
        self._gusts = []
        for gust in resolved:
            start, end = gust["t"] or (0.0, math.inf)
            region = [(axis, *gust[name]) for axis, name in enumerate("xyz") if gust[name]]
            self._gusts.append((start, end, region, _PROFILES[gust["kind"]](gust)))

    def acceleration(self, t: float, position: Point, velocity: Point) -> Vector:
        """m/s² in the world frame, `t` seconds after the end of take-off."""
        if t < 0.0:
            return CALM
        ax = ay = az = 0.0
        for start, end, region, profile in self._gusts:
            if not start <= t <= end:
                continue
            for axis, low, high in region:
                if not low <= position[axis] <= high:
                    break
            else:
                x, y, z = profile(t - start, position, velocity)
                ax, ay, az = ax + x, ay + y, az + z
        return ax, ay, az


def _modulated(gust: dict[str, Any], share: Callable[[float], float]) -> Profile:
    x, y, z = gust["acceleration"]

    def profile(t: float, position: Point, velocity: Point) -> Vector:
        factor = share(t)
        return factor * x, factor * y, factor * z

    return profile


def _step(gust: dict[str, Any]) -> Profile:
    x, y, z = gust["acceleration"]
    return lambda t, position, velocity: (x, y, z)


def _pulse(gust: dict[str, Any]) -> Profile:
    duration, period = gust["duration_s"], gust["period_s"] or math.inf
    return _modulated(gust, lambda t: 1.0 if t % period < duration else 0.0)


def _one_minus_cosine(gust: dict[str, Any]) -> Profile:
    duration, period = gust["duration_s"], gust["period_s"] or math.inf
    return _modulated(gust, lambda t: 0.5 - 0.5 * math.cos(math.tau * min(t % period / duration, 1.0)))


def _sinusoid(gust: dict[str, Any]) -> Profile:
    rate, phase = math.tau / gust["period_s"], math.radians(gust["phase_deg"])
    return _modulated(gust, lambda t: math.sin(rate * t + phase))


def _between(first: Point, second: Point, share: float) -> Vector:
    return (
        first[0] + share * (second[0] - first[0]),
        first[1] + share * (second[1] - first[1]),
        first[2] + share * (second[2] - first[2]),
    )


def _series(gust: dict[str, Any]) -> Profile:
    samples, step_s = gust["samples"], gust["step_s"]
    last = len(samples) - 1

    def profile(t: float, position: Point, velocity: Point) -> Vector:
        # At its end the record plays backwards: starting again would add a jump that was never measured.
        place = last - abs(t / step_s % (2 * last) - last)
        index = min(int(place), last - 1)
        return _between(samples[index], samples[index + 1], place - index)

    return profile


class _Dryden:
    """White noise through Dryden's filters, on a time grid of its own so that every caller sees one wind."""

    STEP_S = 0.02

    def __init__(self, gust: dict[str, Any]) -> None:
        self._gust = gust
        self._bound = math.hypot(*gust["acceleration"])
        self._gauss = random.Random(gust["seed"]).gauss
        self._decays = [math.exp(-self.STEP_S / time_s) for time_s in gust["time_constants_s"]]
        # Two lags in a row for each axis, started in their stationary distribution.
        self._first = [self._gauss(0.0, 1.0) for _ in range(3)]
        self._second = [0.5 * first + self._gauss(0.0, 0.5) for first in self._first]
        self._samples: list[Vector] = []

    def __call__(self, t: float, position: Point, velocity: Point) -> Vector:
        place = t / self.STEP_S
        index = int(place)
        while len(self._samples) < index + 2:
            self._samples.append(self._next_sample())
        return _between(self._samples[index], self._samples[index + 1], place - index)

    def _next_sample(self) -> Vector:
        x, y, z = self._gust["mean"]
        for axis, decay in enumerate(self._decays):
            before = self._first[axis]
            first = self._first[axis] = decay * before + self._gauss(0.0, math.sqrt(1.0 - decay * decay))
            second = self._second[axis] = decay * self._second[axis] + (1.0 - decay) * (before + first) / 2
            # 1 / (1 + Ts) along the wind and (1 + √3 Ts) / (1 + Ts)² across it, each of unit variance.
            noise = first if axis == 0 else (3**0.5 * first + (1.0 - 3**0.5) * second) / 2**0.5
            dx, dy, dz = self._gust["deviations"][axis]
            x, y, z = x + noise * dx, y + noise * dy, z + noise * dz
        size = math.hypot(x, y, z)
        factor = self._bound / size if size > self._bound else 1.0
        return factor * x, factor * y, factor * z


Offset = Callable[[float, float, float], Vector]
"""The vector from a point to the nearest point of one obstacle; zero inside it."""


def _offset_function(obstacle: dict[str, Any]) -> Offset:
    cx, cy, cz = obstacle["centre"]
    radius = obstacle.get("radius", 0.0)
    slabs = [tuple(slab) for slab in obstacle.get("slabs", ())]

    def to_box(x: float, y: float, z: float) -> Vector:
        x, y, z = cx - x, cy - y, cz - z
        ox = oy = oz = 0.0
        for ux, uy, uz, half in slabs:
            along = ux * x + uy * y + uz * z
            excess = along - half if along > half else along + half if along < -half else 0.0
            ox, oy, oz = ox + excess * ux, oy + excess * uy, oz + excess * uz
        return ox, oy, oz

    def to_ball(x: float, y: float, z: float) -> Vector:
        x, y, z = cx - x, cy - y, cz - z
        size = math.hypot(x, y, z)
        share = 1.0 - radius / size if size > radius else 0.0
        return share * x, share * y, share * z

    def to_cylinder(x: float, y: float, z: float) -> Vector:
        ux, uy, uz, half = slabs[0]
        x, y, z = cx - x, cy - y, cz - z
        along = ux * x + uy * y + uz * z
        excess = along - half if along > half else along + half if along < -half else 0.0
        x, y, z = x - along * ux, y - along * uy, z - along * uz
        size = math.hypot(x, y, z)
        share = 1.0 - radius / size if size > radius else 0.0
        return share * x + excess * ux, share * y + excess * uy, share * z + excess * uz

    return {"box": to_box, "ball": to_ball, "cylinder": to_cylinder}[obstacle["kind"]]


class _Adversary:
    """Pushes away from the obstacle that the vehicle is about to pass, then reverses.

    The wind-up makes the vehicle lean toward the obstacle. The strike then meets that lean with a step of
    twice the bound, early enough for the deflection to peak at the closest approach.
    """

    DECISION_S = 0.02
    SHORTLIST_S = 0.2
    CELL_M = 4.0
    """Obstacles further off than this are ignored."""
    LOOK_AHEAD_S = (0.0, 0.25, 0.5, 0.8, 1.2)
    NEAR_M = 0.7
    """A course that brings the body's centre this near is struck at once."""

    def __init__(self, gust: dict[str, Any]) -> None:
        self._bound = math.hypot(*gust["acceleration"])
        self._idle: Point = gust["acceleration"]
        self._random = random.Random(gust["seed"])
        self._mean_lead_s = self._lead_s = gust["lead_s"]
        self._obstacles = [(entry["footprint"], _offset_function(entry)) for entry in gust["obstacles"]]
        self._cells: dict[tuple[int, int], list[Offset]] = {}
        self._shortlist: list[Offset] = []
        self._decided_s = self._listed_s = -math.inf
        self._striking, self._since_s = False, 0.0
        self._push = CALM

    def __call__(self, t: float, position: Point, velocity: Point) -> Vector:
        if t - self._decided_s >= self.DECISION_S - 1e-9:
            self._decided_s = t
            x, y, z = self._aim(t, *map(float, position), *map(float, velocity))
            size = math.hypot(x, y, z)
            if size > 1e-9:
                self._push = (self._bound * x / size, self._bound * y / size, self._bound * z / size)
        return self._push

    def _aim(self, t: float, *state: float) -> Point:
        x, y, z, vx, vy, vz = state
        course = [(x + vx * ahead, y + vy * ahead, z + vz * ahead) for ahead in self.LOOK_AHEAD_S]
        if t - self._listed_s >= self.SHORTLIST_S:
            self._listed_s, self._shortlist = t, self._nearest_to(course[::2])
        best, gap_m, when_s, toward = math.inf, math.inf, 0.0, CALM
        for offset in self._shortlist:
            outside = CALM
            for ahead, point in zip(self.LOOK_AHEAD_S, course, strict=True):
                vector = offset(*point)
                distance = math.hypot(*vector)
                outside = vector if distance > 0.0 else outside
                # The vehicle will steer, so a near miss now is worth more than a nearer one later.
                if distance + 0.5 * ahead < best:
                    best, gap_m, when_s, toward = distance + 0.5 * ahead, distance, ahead, outside
        if gap_m > self.CELL_M:
            # A tail wind lengthens the stopping path and pitches the camera up.
            return (vx, vy, 0.0) if math.hypot(vx, vy) > 0.3 else self._idle
        closing = (vx * toward[0] + vy * toward[1] + vz * toward[2]) / (math.hypot(*toward) or 1.0)
        self._switch(t, gap_m, when_s, closing)
        return toward if self._striking else (-toward[0], -toward[1], -toward[2])

    def _switch(self, t: float, gap_m: float, when_s: float, closing: float) -> None:
        held_s = t - self._since_s
        if self._striking:
            # Let go once the vehicle has stopped giving way: the rebound starts the next swing.
            change = held_s > 0.5 and (closing <= 0.0 or (when_s > self._lead_s and gap_m > self.NEAR_M))
        else:
            imminent = when_s <= self._lead_s or (gap_m < self.NEAR_M and when_s <= 2 * self._lead_s)
            change = imminent and held_s > (0.4 if closing > 0.1 else 1.2)
        if change:
            self._striking, self._since_s = not self._striking, t
            self._lead_s = self._mean_lead_s * self._random.uniform(0.6, 1.4)

    def _nearest_to(self, points: Sequence[Vector]) -> list[Offset]:
        nearest: list[Offset] = []
        for x, y, z in points:
            if candidates := self._around(int(x // self.CELL_M), int(y // self.CELL_M)):
                distances = [math.hypot(*offset(x, y, z)) for offset in candidates]
                nearest.append(candidates[distances.index(min(distances))])
        return list(dict.fromkeys(nearest))

    def _around(self, i: int, j: int) -> list[Offset]:
        if (i, j) not in self._cells:
            west, south, east, north = (self.CELL_M * edge for edge in (i - 1, j - 1, i + 2, j + 2))
            self._cells[i, j] = [
                offset
                for (x_min, y_min, x_max, y_max), offset in self._obstacles
                if x_max >= west and x_min <= east and y_max >= south and y_min <= north
            ]
        return self._cells[i, j]


_PROFILES: dict[str, Callable[[dict[str, Any]], Profile]] = {
    "step": _step,
    "pulse": _pulse,
    "one_minus_cosine": _one_minus_cosine,
    "sinusoid": _sinusoid,
    "dryden": _Dryden,
    "series": _series,
    "adversary": _Adversary,
}
