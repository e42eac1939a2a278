"""Judges contact and clearance from the true pose, the whole body and the world's true geometry."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from sitl.geometry.convex import PLANE, TRIANGLE
from sitl.geometry.outline import X500, Outline
from sitl.geometry.proximity import Indices, Mask, Pieces
from sitl.geometry.shapes import Array, rotations_from_quaternions
from sitl.geometry.world import DOWN, World
from sitl.referee.hull import Hull, hull_of
from sitl.referee.truth import POSITION, QUATERNION, TIME, VELOCITY

CONTACT_M = 0.001
"""A gap this small is contact."""
MAX_CLEARANCE_M = 20.0
GENTLE_SPEED = 1.2
"""m/s. A faster meeting of feet and ground is a crash."""
MAX_GROUND_TILT_DEG = 40.0
MAX_SLOPE_DEG = 25.0
PAD_RADIUS_M = 1.0
"""The feet may touch only this near to where the vehicle stood, or came to rest."""
BOUNCE_M = 0.15
"""A rise of more than this ends a descent."""
FOOT_TOLERANCE_M = 0.05
"""A surface this near to a foot carries it."""
SWEEP_ERROR_M = 0.02
"""How much a dip in clearance between two samples may be missed by. Contact is never missed."""


@dataclass(frozen=True, eq=False)
class Verdict:
    collided: bool
    min_clearance_m: float
    """The least gap between the body and any surface: 0 after a collision, and at most MAX_CLEARANCE_M."""
    nearest_time_s: float | None
    """When the gap was least, or the first collision began. None if nothing came within MAX_CLEARANCE_M."""
    nearest_obstacle: str | None
    """The name of the shape that was nearest then."""
    clearance_m: Array
    """The gap at each row of the truth."""
    ground_left_out: Mask
    """The rows of the take-off and the landing, whose gaps leave out the ground that carries the vehicle."""

    @property
    def contact_time_s(self) -> float | None:
        return self.nearest_time_s if self.collided else None

    @property
    def contact_with(self) -> str | None:
        return self.nearest_obstacle if self.collided else None


class _Approach(NamedTuple):
    gap_m: float
    time_s: float
    shape: int
    """−1 if nothing came within MAX_CLEARANCE_M."""


@dataclass(frozen=True, eq=False)
class _Stretch:
    """Rows of the truth, and the pieces that may carry the vehicle during them."""

    rows: slice
    support: Mask
    pad: Array
    """Where the body's centre is when it stands there."""


def judge(world: World, truth: Array, start: ArrayLike, outline: Outline = X500) -> Verdict:
    """`truth` has the columns of `sitl.referee.truth`; `start` is where the vehicle stood."""
    if len(truth) == 0 or not np.isfinite(truth[:, : VELOCITY.stop]).all():
        raise ValueError("the truth is empty or not finite, so the flight cannot be judged")
    clearance, ground_left_out = np.zeros(len(truth)), np.zeros(len(truth), bool)

    def verdict(nearest: _Approach, collided: bool) -> Verdict:
        return Verdict(
            collided=collided,
            min_clearance_m=nearest.gap_m,
            nearest_time_s=None if nearest.shape < 0 else nearest.time_s,
            nearest_obstacle=None if nearest.shape < 0 else world.shapes[nearest.shape].name,
            clearance_m=clearance,
            ground_left_out=ground_left_out,
        )

    if world.distance(truth[0, POSITION])[0] < 0:
        # A mesh is only its skin, which a vehicle that starts inside it may never touch.
        around = world.tree.nearest_to_points(truth[:1, POSITION]).shape[0]
        return verdict(_Approach(0.0, float(truth[0, TIME]), around), collided=True)
    hull, approaches, contacts = hull_of(outline), [], []
    for stretch in _stretches(world, hull, truth, np.asarray(start, dtype=float)):
        rows = truth[stretch.rows]
        clearance[stretch.rows], approach, contact = _sweep(
            world, hull.whole, hull.reach_m, rows, ~stretch.support
        )
        ground_left_out[stretch.rows] = stretch.support.any()
        approaches.append(approach)
        contacts.append(contact)
        if stretch.support.any():
            contacts += [
                _sweep(world, hull.frame, hull.reach_m, rows, stretch.support)[2],
                _bad_footing(world, hull, rows, stretch),
            ]
    if not any(contacts):
        return verdict(min(approaches), collided=False)
    time_s, shape = min(contact for contact in contacts if contact)
    clearance[min(int(np.searchsorted(truth[:, TIME], time_s)), len(truth) - 1)] = 0.0
    return verdict(_Approach(0.0, time_s, shape), collided=True)


Contact = tuple[float, int]
"""A time, and the index of a shape."""


def _stretches(world: World, hull: Hull, truth: Array, start: Array) -> list[_Stretch]:
    """Take-off, flight and the final landing. Neighbours share a row, so no motion goes unjudged."""
    last = len(truth) - 1
    positions, heights = truth[:, POSITION], truth[:, POSITION][:, 2]
    stood = np.maximum.accumulate(heights) < heights[0] + BOUNCE_M
    lift_off = min(int(np.count_nonzero(stood | (truth[:, TIME] < 0))), last)
    standing = truth[heights[: max(np.count_nonzero(stood), 1)].argmin()]
    takeoff = _Stretch(
        slice(0, lift_off + 1), _support(world, hull, standing), np.append(start[:2], standing[3])
    )

    # The final landing is the last unbroken descent, within a funnel over the resting place.
    aside = np.linalg.norm(positions[:, :2] - positions[-1, :2], axis=1)
    rises_later = np.maximum.accumulate(heights[::-1])[::-1] > heights + BOUNCE_M
    elsewhere = np.flatnonzero(rises_later | (aside > PAD_RADIUS_M + 2 * np.abs(heights - heights[-1])))
    descent = elsewhere[-1] + 1 if elsewhere.size else 0
    top = heights[descent:].max()
    if top > heights[-1] + 2 * BOUNCE_M:
        descent += np.flatnonzero(heights[descent:] > top - BOUNCE_M)[-1]
    descent = max(descent, lift_off)
    landing = _Stretch(slice(descent, last + 1), _support(world, hull, truth[-1]), positions[-1])

    flight = _Stretch(slice(lift_off, descent + 1), np.zeros_like(landing.support), start)
    return [takeoff, landing, flight] if descent > lift_off else [takeoff, landing]


def _support(world: World, hull: Hull, standing: Array) -> Mask:
    """The pieces that form the surface under the feet in this row of the truth, and those that lie lower."""
    pieces = world.tree.pieces
    feet = standing[POSITION] + hull.feet @ rotations_from_quaternions(standing[QUATERNION]).T
    origins = feet - 2 * FOOT_TOLERANCE_M * DOWN
    drops, normals = world.rays.hits(origins, DOWN)
    least_upward = math.cos(math.radians(MAX_SLOPE_DEG))
    carried = (drops > 0) & (drops < 3 * FOOT_TOLERANCE_M) & (np.abs(normals[:, 2]) > least_upward)
    apart = np.maximum(pieces.bounds[:, 0] - standing[POSITION], standing[POSITION] - pieces.bounds[:, 1])
    near = np.flatnonzero(apart.max(axis=1, initial=0) < 5 * PAD_RADIUS_M)
    kinds, centres, axes = pieces.kinds[near], pieces.vectors[near, 0], pieces.vectors[near, 1:]
    # The normal of each triangle and plane, and zero for the other kinds.
    faces = np.cross(axes[:, 1] - axes[:, 0], axes[:, 2] - axes[:, 0]) * (kinds == TRIANGLE)[:, None]
    faces[kinds == PLANE] = axes[kinds == PLANE, 2]
    faces /= np.maximum(np.linalg.norm(faces, axis=1, keepdims=True), 1e-300)
    support = np.zeros(len(pieces.kinds), bool)
    for origin, drop, normal in zip(origins[carried], drops[carried], normals[carried], strict=True):
        foot, up = origin + drop * DOWN, normal * np.sign(normal[2])
        through_foot = np.abs(np.sum(faces * (centres - foot), axis=1)) < FOOT_TOLERANCE_M
        top = np.where(
            kinds == TRIANGLE, (axes @ up).max(axis=1), centres @ up + np.abs(axes @ up).sum(axis=1)
        )
        beneath = np.where(
            kinds == PLANE,
            (faces[:, 2] > least_upward) & (np.sum(faces * (centres - foot), axis=1) < 0),
            top < foot @ up + FOOT_TOLERANCE_M / 2,
        )
        support[near] |= beneath | (through_foot & (np.abs(faces[:, 2]) > least_upward))
    return support


def _bad_footing(world: World, hull: Hull, rows: Array, stretch: _Stretch) -> Contact | None:
    """The first row in which the gear meets its support too fast, too tilted, or in the wrong place."""
    positions, rotations = rows[:, POSITION], rotations_from_quaternions(rows[:, QUATERNION])
    nearest = world.tree.nearest(hull.gear, positions, rotations, stretch.support, 1.0)
    # The impact itself may fall between two rows, and the second then shows the speed that was left.
    fall_m = np.maximum(-rows[:, VELOCITY][:, 2], 0) * np.diff(rows[:, TIME], append=rows[-1, TIME])
    touching = nearest.gap_m <= CONTACT_M
    arriving = (nearest.gap_m <= CONTACT_M + fall_m) | np.append(touching[1:], False)
    too_fast = np.linalg.norm(rows[:, VELOCITY], axis=1) > GENTLE_SPEED
    tipped = rotations[:, 2, 2] < math.cos(math.radians(MAX_GROUND_TILT_DEG))
    astray = np.linalg.norm(positions[:, :2] - stretch.pad[:2], axis=1) > PAD_RADIUS_M
    sunken = positions[:, 2] < stretch.pad[2] - BOUNCE_M
    bad = np.flatnonzero(
        (nearest.shape >= 0) & ((arriving & too_fast) | (touching & (tipped | astray | sunken)))
    )
    return (float(rows[bad[0], TIME]), int(nearest.shape[bad[0]])) if bad.size else None


def _sweep(
    world: World, body: Pieces, reach_m: float, rows: Array, among: Mask
) -> tuple[Array, _Approach, Contact | None]:
    """The gap at each row, the nearest approach, and the first contact, of `body` with the pieces marked.

    No point of the body moves faster than its centre plus its turning, so the gaps at two poses bound the gap
    between them. Wherever that bound leaves room for contact, the pose halfway is judged too.
    """

    def measure(poses: Array) -> tuple[Array, Indices]:
        rotations = rotations_from_quaternions(poses[:, QUATERNION])
        nearest = world.tree.nearest(body, poses[:, POSITION], rotations, among, MAX_CLEARANCE_M)
        return nearest.gap_m, nearest.shape

    poses = rows[:, : QUATERNION.stop].copy()
    quaternions = poses[:, QUATERNION]
    quaternions /= np.linalg.norm(quaternions, axis=1, keepdims=True)
    flips = np.where(np.sum(quaternions[1:] * quaternions[:-1], axis=1) < 0, -1.0, 1.0)
    quaternions[1:] *= np.cumprod(flips)[:, None]
    gaps, shapes = measure(poses)
    at_rows = gaps
    while True:
        touching = np.flatnonzero(gaps <= CONTACT_M)
        end = touching[0] + 1 if touching.size else len(poses)
        poses, gaps, shapes = poses[:end], gaps[:end], shapes[:end]
        steps = np.diff(poses, axis=0)
        turn = 4 * np.arcsin(np.linalg.norm(steps[:, QUATERNION], axis=1) / 2)
        travel = np.linalg.norm(steps[:, POSITION], axis=1) + reach_m * turn
        bound = (gaps[:-1] + gaps[1:] - travel) / 2
        doubtful = np.flatnonzero((bound < max(gaps.min() - SWEEP_ERROR_M, 0.0)) & (travel > CONTACT_M))
        if doubtful.size == 0:
            contact = (float(poses[-1, TIME]), int(shapes[-1])) if touching.size else None
            least = gaps.argmin()
            approach = _Approach(float(gaps[least]), float(poses[least, TIME]), int(shapes[least]))
            return at_rows, approach, contact
        halfway = poses[doubtful] + steps[doubtful] / 2
        halfway[:, QUATERNION] /= np.linalg.norm(halfway[:, QUATERNION], axis=1, keepdims=True)
        new_gaps, new_shapes = measure(halfway)
        poses = np.insert(poses, doubtful + 1, halfway, axis=0)
        gaps, shapes = np.insert(gaps, doubtful + 1, new_gaps), np.insert(shapes, doubtful + 1, new_shapes)
