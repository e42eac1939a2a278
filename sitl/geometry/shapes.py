"""The solids that a world is made of, placed in the world frame."""

import math
from dataclasses import dataclass, field
from functools import cached_property
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray

Array = NDArray[np.float64]
PrimitiveKind = Literal["box", "cylinder", "sphere", "capsule", "plane"]

FAR_M = 1e6
"""No coordinate of a world is larger, so it stands for a plane's infinite extent."""
FACET_ERROR_M = 0.002
"""How far the triangles of a curved solid may lie inside it."""


@dataclass(frozen=True, eq=False)
class Primitive:
    """A convex solid about its own z axis. A plane is all the space under its own x and y axes."""

    name: str
    kind: PrimitiveKind
    position: Array
    half_size: Array
    """Half its extent on its own axes, m. A capsule's z leaves out the caps; a plane's is what is drawn."""
    rotation: Array = field(default_factory=lambda: np.eye(3))
    """World from its own axes."""

    @property
    def is_ground(self) -> bool:
        return self.kind == "plane" and bool(self.rotation[2, 2] > 0.7)

    @cached_property
    def bounds(self) -> Array:
        """The lower and upper corner of an axis-aligned box that holds it."""
        if self.kind == "plane":
            return np.array([[-FAR_M] * 3, [FAR_M] * 3])
        caps = self.half_size[0] if self.kind == "capsule" else 0.0
        reach = np.abs(self.rotation) @ (self.half_size + np.array([0.0, 0.0, caps]))
        return np.array([self.position - reach, self.position + reach])

    def closest(self, points: Array) -> tuple[Array, Array]:
        """For (N, 3) points: the nearest points of its surface, and their distance, negative inside."""
        local = (points - self.position) @ self.rotation
        radius, _, half_length = self.half_size
        if self.kind == "plane":
            surface, distance = local * (1.0, 1.0, 0.0), local[:, 2]
        elif self.kind == "box":
            surface, distance = _closest_on_box(local, self.half_size)
        elif self.kind == "cylinder":
            outward, across = _direction_and_length(local * (1.0, 1.0, 0.0))
            section, distance = _closest_on_box(np.column_stack([across, local[:, 2]]), self.half_size[1:])
            surface = outward * section[:, :1] + section[:, 1:] * (0.0, 0.0, 1.0)
        else:
            spine = (0.0, 0.0, half_length if self.kind == "capsule" else 0.0)
            core = np.clip(local, np.negative(spine), spine)
            outward, away = _direction_and_length(local - core)
            surface, distance = core + radius * outward, away - radius
        return surface @ self.rotation.T + self.position, distance

    @property
    def triangles(self) -> Array:
        """Its surface, (N, 3, 3), anticlockwise from outside."""
        x, y, z = self.half_size
        if self.kind == "plane":
            local = np.array([[[-x, -y, 0], [x, -y, 0], [x, y, 0]], [[-x, -y, 0], [x, y, 0], [-x, y, 0]]])
        elif self.kind == "box":
            local = np.sign(revolved([(0, -1), (1, -1), (1, 1), (0, 1)], 4)) * self.half_size
        elif self.kind == "cylinder":
            local = revolved([(0, -z), (x, -z), (x, z), (0, z)], sides_for(x))
        else:
            local = revolved(round_outline(x, z if self.kind == "capsule" else 0.0), sides_for(2 * x))
        placed: Array = local @ self.rotation.T + self.position
        return placed


@dataclass(frozen=True, eq=False)
class Mesh:
    name: str
    triangles: Array
    """Corners in the world frame, (N, 3, 3)."""
    kind: Literal["mesh"] = "mesh"
    is_ground: Literal[False] = False

    @cached_property
    def bounds(self) -> Array:
        return np.array([self.triangles.min(axis=(0, 1)), self.triangles.max(axis=(0, 1))])

    @cached_property
    def outward(self) -> float:
        """1 if it is closed with its corners anticlockwise from outside, −1 if clockwise, 0 if it is open."""
        corners = np.round(self.triangles.reshape(-1, 3), 6) + 0.0
        start = np.unique(corners, axis=0, return_inverse=True)[1].reshape(-1, 3).astype(np.int64)
        end = np.roll(start, 1, axis=1)
        if not np.array_equal(np.sort(start << 32 | end, axis=None), np.sort(end << 32 | start, axis=None)):
            return 0.0
        volume = np.linalg.det(self.triangles - self.bounds.mean(axis=0)).sum() / 6
        return float(np.sign(round(volume, 9)))


Shape = Primitive | Mesh


def _direction_and_length(vectors: Array) -> tuple[Array, Array]:
    length = np.linalg.norm(vectors, axis=1)
    return np.where(length[:, None] > 0, vectors / np.maximum(length, 1e-300)[:, None], (1.0, 0, 0)), length


def _closest_on_box(points: Array, half_size: Array) -> tuple[Array, Array]:
    """In any number of dimensions."""
    excess = np.abs(points) - half_size
    surface = np.clip(points, -half_size, half_size)
    rows, axes = np.arange(len(points)), excess.argmax(axis=1)
    surface[rows, axes] = np.copysign(half_size[axes], points[rows, axes])
    return surface, np.linalg.norm(np.maximum(excess, 0), axis=1) + np.minimum(excess[rows, axes], 0)


def sides_for(radius_m: float) -> int:
    """Sides of a polygon that stays within FACET_ERROR_M of its circle, up to 96: a multiple of four."""
    return 4 * min(max(math.ceil(math.pi * math.sqrt(radius_m / (2 * FACET_ERROR_M)) / 4), 3), 24)


def round_outline(radius: float, half_length: float) -> Array:
    """Radius and height along half of a capsule's section, from the bottom. A sphere has no length."""
    angles = np.linspace(0, math.pi / 2, sides_for(2 * radius) // 4 + 1)
    cap = np.column_stack([radius * np.sin(angles), -radius * np.cos(angles) - half_length])
    return np.concatenate([cap, (cap[::-1] * (1, -1))[0 if half_length else 1 :]])


def revolved(outline: ArrayLike, sides: int) -> Array:
    """The triangles swept about z by an outline of (radius, height) that starts and ends on the axis."""
    radius, height = np.asarray(outline, dtype=float).T[:, :, None]
    angles = (np.arange(sides) + 0.5) * math.tau / sides
    rings = np.stack(np.broadcast_arrays(radius * np.cos(angles), radius * np.sin(angles), height), axis=-1)
    turned = np.roll(rings, -1, axis=1)
    lower = np.stack([rings[1:-1], turned[1:-1], turned[2:]], axis=2)
    upper = np.stack([rings[:-2], turned[1:-1], rings[1:-1]], axis=2)
    return np.concatenate([lower, upper]).reshape(-1, 3, 3)


def upright(name: str, kind: PrimitiveKind, centre: ArrayLike, size: ArrayLike) -> Primitive:
    """A primitive on the world's axes, by its full size."""
    return Primitive(name, kind, np.array(centre, dtype=float), np.array(size, dtype=float) / 2)


def ground_plane() -> Primitive:
    return upright("ground_plane", "plane", (0, 0, 0), (100, 100, 0))


def rotation_from_euler(roll: float, pitch: float, yaw: float) -> Array:
    """Roll about x, then pitch about y, then yaw about z, all fixed axes, in radians."""
    (sr, sp, sy), (cr, cp, cy) = map(math.sin, (roll, pitch, yaw)), map(math.cos, (roll, pitch, yaw))
    return np.array(
        [
            [cy * cp, cy * sp * sr - sy * cr, cy * sp * cr + sy * sr],
            [sy * cp, sy * sp * sr + cy * cr, sy * sp * cr - cy * sr],
            [-sp, cp * sr, cp * cr],
        ]
    )


def rotations_from_quaternions(quaternions: ArrayLike) -> Array:
    """(..., 3, 3) from (..., 4), w first, of any length."""
    w, x, y, z = np.moveaxis(np.asarray(quaternions, dtype=float), -1, 0)
    s = 2.0 / (w * w + x * x + y * y + z * z)
    rows = [
        [1 - s * (y * y + z * z), s * (x * y - w * z), s * (x * z + w * y)],
        [s * (x * y + w * z), 1 - s * (x * x + z * z), s * (y * z - w * x)],
        [s * (x * z - w * y), s * (y * z + w * x), 1 - s * (x * x + y * y)],
    ]
    return np.ascontiguousarray(np.moveaxis(np.array(rows), (0, 1), (-2, -1)))
