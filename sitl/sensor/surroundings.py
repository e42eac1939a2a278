"""All that a simulated sensor's rays meet: the world, its dark things, the vehicle itself, and dust."""

import math
from fnmatch import fnmatchcase

import numpy as np

from mapping.frames import DepthImage
from offboard.errors import InputError
from offboard.input_files import suggestion
from offboard.sensor_settings import Sensor
from sitl.geometry.outline import Outline
from sitl.geometry.ray_bundles import Singles
from sitl.geometry.rays import RayScene
from sitl.geometry.shapes import Primitive, Shape, rotation_from_euler
from sitl.geometry.world import World
from sitl.referee.hull import frame_of, gear_of
from sitl.sensor.mounting import Eye, Mounting
from worlds.scenario import Simulation

_BLADE_SHARE = 0.15
"""Of the rays through a rotor's disc, this share meets a blade."""
_GUARD_PIECES = 16
_GUARD_HEIGHT_M = 0.012
_GUARD_THICKNESS_M = 0.004
_HUB_SHARE = 0.45
"""The referee's hub takes in the arms. What blocks the view is only this share of its width."""
_DUST_RANGE_M = (0.5, 4.0)
_SPECK_RAD = math.radians(0.9)
"""A stereo matcher widens a speck to about this."""


def dark_shapes(world: World, patterns: tuple[str, ...]) -> list[Shape]:
    """A pattern names a model, or one of its parts."""
    models = [shape.name.split("::")[0] for shape in world.shapes]
    found: dict[int, Shape] = {}
    for pattern in patterns:
        named = {
            index: shape
            for index, shape in enumerate(world.shapes)
            if any(fnmatchcase(name.lower(), pattern.lower()) for name in (shape.name, models[index]))
        }
        if not named and not set(pattern) & set("*?["):
            advice = suggestion(pattern, list(dict.fromkeys(models))[:20])
            raise InputError(f"simulation.dark: {world.name} has no model {pattern!r}; {advice}")
        found |= named
    return list(found.values())


class Surroundings:
    def __init__(
        self, world: World, sensor: Sensor, simulation: Simulation, outline: Outline, seed: int
    ) -> None:
        self._world = world.rays
        self.dust = simulation.dust
        self._random = np.random.default_rng([seed, 2])
        dark = dark_shapes(world, simulation.dark)
        self._dark = RayScene(dark) if dark else None
        self._body = _body_of(outline) if simulation.sees_itself else None
        self._on_body, self._reach_m = Mounting(sensor).at(np.zeros(3), np.eye(4)[0]), outline.scale

    def cast(self, eye: Eye, rays: Singles, limit: float) -> Singles:
        """As `Eye.cast`, and NaN where a ray ends on something dark."""
        lengths = eye.cast(self._world, rays, limit)
        if self._dark is not None:
            dark = eye.cast(self._dark, rays, limit)
            lengths[(dark < np.inf) & (dark <= lengths * np.float32(1.0001))] = np.nan
        if self._body is not None:
            solid, blades = (self._on_body.cast(scene, rays, 2 * self._reach_m) for scene in self._body)
            blades[self._random.random(len(rays)) >= _BLADE_SHARE] = np.inf
            own = np.minimum(solid, blades)
            lengths = np.where(own < np.inf, np.fmin(own, lengths), lengths)
        return lengths

    def dust_in_rays(self, ranges: Singles) -> None:
        if self.dust:
            rays = np.flatnonzero(self._random.random(len(ranges)) < self.dust)
            ranges[rays] = np.fmin(ranges[rays], self._random.uniform(*_DUST_RANGE_M, len(rays)))

    def dust_in_image(self, image: DepthImage) -> None:
        depth, side = image.depth_m, max(round(_SPECK_RAD * image.pinhole.fx), 1)
        count = self._random.poisson(self.dust * depth.size / side**2) if self.dust else 0
        rows, columns = (self._random.integers(0, size, count) for size in depth.shape)
        for row, column, speck_m in zip(
            rows, columns, self._random.uniform(*_DUST_RANGE_M, count), strict=True
        ):
            patch = depth[row : row + side, column : column + side]
            patch[~((patch > 0) & (patch < speck_m))] = round(speck_m, 3)


def _body_of(outline: Outline) -> tuple[RayScene, RayScene]:
    """What is solid, and the discs that the blades sweep."""
    *discs, hub = frame_of(outline)
    hub = Primitive(hub.name, hub.kind, hub.position, hub.half_size * [_HUB_SHARE, _HUB_SHARE, 1])
    guards = []
    for disc in discs:
        radius_m = disc.half_size[0]
        half_size = np.array([_GUARD_THICKNESS_M, math.tau * radius_m / _GUARD_PIECES, _GUARD_HEIGHT_M]) / 2
        for angle in np.arange(_GUARD_PIECES) * math.tau / _GUARD_PIECES:
            turn = rotation_from_euler(0, 0, angle)
            guards.append(Primitive("guard", "box", disc.position + radius_m * turn[:, 0], half_size, turn))
    return RayScene([hub, *guards, *gear_of(outline)]), RayScene(discs)
