"""Finds the rotation and the clock offset under which the frames' own motions agree with PX4's poses."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from constraints.kernel import Array
from mapping.alignment.registration import Registration
from mapping.alignment.track import Track
from mapping.sensing.mount import Mount

ROTATION, CLOCK, _HEADING, _POSITION, _SCALE = slice(0, 3), 3, 4, slice(5, 8), 8
"""The unknowns. The rotation is a vector in the body's frame. The last three are fitted only so that they
do not pass for the first two: the error of PX4's heading, of the sensor's position, and of its ranges."""
_DEVIATIONS = np.array([*[math.radians(6)] * 3, 0.06, math.radians(1.5), 0.02, 0.02, 0.02, 0.01])
_RATE_SPAN_S = 0.015

# How far PX4's poses stray between two frames.
_JITTER_M = 0.008
_DRIFT_M_PER_ROOT_M = 0.018
_DRIFT_PER_ROOT_S = 0.3
"""A factor on the accuracy that it reports."""
_JITTER_RAD = math.radians(0.05)
_WANDER_RAD_S = math.radians(0.55)
_TURN_SHARE = 0.01
_OUTLIER_CHI2 = 16.0


class Motion(NamedTuple):
    """Between two frames of one sensor."""

    stamps_s: tuple[float, float]
    """On the sensor's own clock."""
    measured: Registration
    accuracy_m: float


@dataclass(frozen=True, slots=True)
class Belief:
    """A normal distribution of the unknowns."""

    mean: Array
    information: Array

    @property
    def covariance(self) -> Array:
        return np.asarray(np.linalg.inv(self.information), float)


PRIOR = Belief(np.zeros(len(_DEVIATIONS)), np.diag(_DEVIATIONS**-2))


def corrected(mount: Mount, unknowns: Array) -> Mount:
    """Of the two sets of angles that give the new rotation, it takes that nearer to the declared one."""
    turned = Rotation.from_rotvec(unknowns[ROTATION]).as_matrix() @ mount.body_from_sensor
    pitch = math.atan2(-turned[2, 0], math.hypot(turned[0, 0], turned[1, 0]))
    angles = np.degrees(
        [math.atan2(turned[2, 1], turned[2, 2]), pitch, math.atan2(turned[1, 0], turned[0, 0])]
    )
    changes = (np.array([angles, angles * [1, -1, 1] + 180]) - mount.rotation_deg + 180) % 360 - 180
    roll, pitch, yaw = (mount.rotation_deg + changes[np.abs(changes).sum(axis=1).argmin()]).tolist()
    offset_s = mount.clock_offset_s + float(unknowns[CLOCK])
    return replace(mount, rotation_deg=(roll, pitch, yaw), clock_offset_s=offset_s)


class HandEye:
    def __init__(self, mount: Mount, track: Track) -> None:
        """`mount` is as declared."""
        self._mount, self._track = mount, track

    def expected(self, stamps_s: tuple[float, float], unknowns: Array) -> tuple[Array, Array]:
        """The shift and the turn between two frames."""
        eyes, _, turns = self._poses(np.array(stamps_s), unknowns)
        return turns[0].T @ (eyes[1] - eyes[0]), turns[0].T @ turns[1]

    def improve(self, prior: Belief, motions: Sequence[Motion], unknowns: Array) -> tuple[Belief, Array]:
        """One step of Gauss-Newton from `unknowns`. Also how far each motion is trusted, from 0 to 1."""
        errors, jacobians = self._errors(motions, unknowns)
        weights = _weights(motions)
        # A motion is an outlier only if the unknowns, as uncertain as they were before it, cannot explain it.
        plain = np.einsum("nij,nik->jk", jacobians, weights @ jacobians)
        doubts = (
            jacobians @ np.linalg.inv(prior.information + plain / len(motions)) @ jacobians.swapaxes(1, 2)
        )
        lenient = np.linalg.solve(np.eye(6) + weights @ doubts, weights)
        trusts = 1 / (1 + np.einsum("ni,nij,nj->n", errors, lenient, errors) / _OUTLIER_CHI2)
        weighted = trusts[:, None, None] * (weights @ jacobians)
        information = prior.information + np.einsum("nij,nik->jk", jacobians, weighted)
        gradient = prior.information @ (unknowns - prior.mean) + np.einsum("ni,nik->k", errors, weighted)
        return Belief(unknowns - np.linalg.solve(information, gradient), information), trusts

    def _poses(self, stamps_s: Array, unknowns: Array) -> tuple[Array, Array, Array]:
        """The sensor's positions, world_from_body and world_from_sensor."""
        mount = self._mount
        positions, bodies = self._track.at(stamps_s + mount.clock_offset_s + unknowns[CLOCK])
        heading, tilt = Rotation.from_rotvec([[0, 0, unknowns[_HEADING]], unknowns[ROTATION]]).as_matrix()
        bodies = heading @ bodies
        eyes = positions + bodies @ (mount.position + unknowns[_POSITION])
        return eyes, bodies, bodies @ (tilt @ mount.body_from_sensor)

    def _errors(self, motions: Sequence[Motion], unknowns: Array) -> tuple[Array, Array]:
        """Expected minus measured, in the older frame, and their derivatives by the unknowns."""
        stamps_s = np.array([motion.stamps_s for motion in motions]).T
        around_s = stamps_s + np.array([0.0, -_RATE_SPAN_S, _RATE_SPAN_S])[:, None, None]
        eyes, bodies, turns = (
            poses.reshape(*around_s.shape, *poses.shape[1:])
            for poses in self._poses(around_s.ravel(), unknowns)
        )
        # How each end's position and rotation move in the world, for each unknown.
        moves, spins = np.zeros((2, *stamps_s.shape, 3, len(unknowns)))
        spins[..., ROTATION], moves[..., _POSITION], spins[..., 2, _HEADING] = bodies[0], bodies[0], 1.0
        moves[..., CLOCK] = (eyes[2] - eyes[1]) / (2 * _RATE_SPAN_S)
        spins[..., CLOCK] = _small_angles(bodies[2] @ bodies[1].swapaxes(-1, -2)) / (2 * _RATE_SPAN_S)

        (older, newer), step = turns[0], eyes[0, 1] - eyes[0, 0]
        into_older = older.swapaxes(1, 2)
        shift = np.einsum("nij,nj->ni", into_older, step)
        shifts = into_older @ (moves[1] - moves[0] - np.cross(spins[0], step[:, :, None], axis=1))
        shifts[..., _SCALE] = shift
        measured_shift = np.array([motion.measured.shift for motion in motions])
        measured_turn = np.array([motion.measured.turn for motion in motions])
        errors = [
            shift * (1 + unknowns[_SCALE]) - measured_shift,
            _small_angles(into_older @ newer @ measured_turn.swapaxes(1, 2)),
        ]
        return np.hstack(errors), np.concatenate([shifts, into_older @ (spins[1] - spins[0])], axis=1)


def _weights(motions: Sequence[Motion]) -> Array:
    """The information of each error, which the frames and PX4's poses both have a part in."""
    variances = []
    for (older_s, newer_s), measured, accuracy_m in motions:
        drift_m2 = _DRIFT_M_PER_ROOT_M**2 * math.hypot(*measured.shift.tolist())
        drift_m2 += (_DRIFT_PER_ROOT_S * accuracy_m) ** 2 * (newer_s - older_s)
        wander_rad2 = _TURN_SHARE**2 * (3 - float(measured.turn.trace()))
        wander_rad2 += (_WANDER_RAD_S * (newer_s - older_s)) ** 2
        variances.append([_JITTER_M**2 + drift_m2, _JITTER_RAD**2 + wander_rad2])
    information = np.array([motion.measured.information for motion in motions])
    return np.linalg.solve(np.eye(6) + information * np.repeat(variances, 3, axis=1)[:, None], information)


def _small_angles(turns: Array) -> Array:
    """The rotation vectors of rotations that are near the identity."""
    return (turns[..., [2, 0, 1], [1, 2, 0]] - turns[..., [1, 2, 0], [2, 0, 1]]) / 2
