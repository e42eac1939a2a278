"""Keeps one sensor's alignment up to date, frame by frame, in flight and on a recording alike."""

import math
from collections import deque
from typing import NamedTuple

import numpy as np

from constraints.kernel import Array
from mapping.alignment.hand_eye import CLOCK, PRIOR, ROTATION, Belief, HandEye, Motion, corrected
from mapping.alignment.patches import Patches, patches_of
from mapping.alignment.registration import register
from mapping.alignment.track import Track
from mapping.sensing.mount import Mount
from mapping.sensing.sighting import Sighting

MEMORY_S = 10.0
"""In flight, older motions are no longer weighed again."""
_STRIDE_S = 0.29
_LONGEST_STRIDE_S = 1.0
_MOVED_M = 0.1
_TURNED_RAD = math.radians(1.5)
_RANGE_SHARE = 0.8
"""Near the end of the range, only the returns that noise has shortened are left."""
_LEAST_ROTATION_RAD = math.radians(0.15)
_LEAST_CLOCK_S = 0.0015
"""The errors of PX4's poses do not average out below these."""
_JUDGED_MOTIONS = 10


class Alignment(NamedTuple):
    mount: Mount
    """As measured."""
    rotation_rad: Array
    clock_s: float
    """Measured minus declared: a rotation vector in the body's frame, and the clock's offset."""
    rotation_covariance: Array
    clock_deviation_s: float
    trust: float
    """How well the newest motions agree with it, from 0 to 1."""

    @property
    def angle_rad(self) -> float:
        return float(np.linalg.norm(self.rotation_rad))

    @property
    def rotation_deviation_rad(self) -> float:
        """About the axis that is known least well."""
        return math.sqrt(np.linalg.eigvalsh(self.rotation_covariance)[-1])


class _Keyframe(NamedTuple):
    stamp_s: float
    position: Array
    rotation: Array
    patches: Patches


class Aligner:
    def __init__(self, mount: Mount, range_m: float, track: Track, stride_s: float = _STRIDE_S) -> None:
        """`mount` is as declared. The track must reach back a little farther than MEMORY_S.

        It compares frames that lie at least `stride_s` apart. Less costs more, and tells a little more.
        """
        self._mount, self._range_m, self._stride_s = mount, _RANGE_SHARE * range_m, stride_s
        self._hand_eye = HandEye(mount, track)
        self._last: _Keyframe | None = None
        self.motions: deque[Motion] = deque()
        self._settled = self._belief = PRIOR
        """From the motions that it no longer keeps, and from all."""
        self.alignment = self._alignment(1.0)

    def add(self, sighting: Sighting, hits: Array, accuracy_m: float) -> bool:
        """Whether the alignment has changed. `hits` are in the sensor's frame."""
        sweep, last = sighting.sweep, self._last
        stamp_s = sighting.frame.time_s + (0.0 if sweep is None else (sweep.first_s + sweep.last_s) / 2)
        if last is not None and stamp_s - last.stamp_s < _LONGEST_STRIDE_S:
            turned = np.abs(sighting.world_from_sensor - last.rotation).max() > _TURNED_RAD
            moved = turned or math.dist(sighting.position, last.position) > _MOVED_M
            if stamp_s - last.stamp_s < self._stride_s or not moved:
                return False
        patches = patches_of(hits, self._range_m)
        self._last = _Keyframe(stamp_s, sighting.position, sighting.world_from_sensor, patches)
        if last is None or stamp_s - last.stamp_s >= _LONGEST_STRIDE_S:
            return False
        stamps_s = last.stamp_s, stamp_s
        measured = register(last.patches, patches, *self._hand_eye.expected(stamps_s, self._belief.mean))
        if measured is None:
            return False
        self.motions.append(Motion(stamps_s, measured, accuracy_m))
        self.improve()
        return True

    def improve(self) -> None:
        """Weighs the motions that it keeps once more. Call it before the track forgets them."""
        self._belief, trusts = self._hand_eye.improve(self._settled, self.motions, self._belief.mean)
        trust = float(np.median(trusts[-_JUDGED_MOTIONS:])) if len(trusts) >= _JUDGED_MOTIONS else 1.0
        self.alignment = self._alignment(trust)

    def forget_before(self, time_s: float) -> None:
        """What the older motions have told is kept, but can no longer be revised."""
        if self.motions and self.motions[0].stamps_s[0] < time_s - MEMORY_S:
            old = [motion for motion in self.motions if motion.stamps_s[0] < time_s - MEMORY_S / 2]
            self._settled, _ = self._hand_eye.improve(self._settled, old, self._belief.mean)
            self.motions = deque(list(self.motions)[len(old) :])

    def _alignment(self, trust: float) -> Alignment:
        belief: Belief = self._belief
        covariance = belief.covariance
        return Alignment(
            mount=corrected(self._mount, belief.mean),
            rotation_rad=belief.mean[ROTATION],
            clock_s=float(belief.mean[CLOCK]),
            rotation_covariance=covariance[ROTATION, ROTATION] + _LEAST_ROTATION_RAD**2 * np.eye(3),
            clock_deviation_s=math.hypot(math.sqrt(covariance[CLOCK, CLOCK]), _LEAST_CLOCK_S),
            trust=trust,
        )
