"""The policies that may be learned: a box of weights round a fixed lead."""

from dataclasses import dataclass

import numpy as np

from constraints.kernel import Array
from offboard.control.learning.base_law import POSITION_WEIGHT, VELOCITY_WEIGHT
from offboard.control.learning.features import FEATURES, GUST_SPANS_S, JERK, SLIP, gust_response
from offboard.control.learning.loop_model import Loop

LEVEL, VERTICAL = range(2)
"""Both level axes share one row of weights, so that what is learned holds when the wind turns."""
MOST_WEIGHT = 0.5
"""κ: the bound on each weight."""
_JERK_UNIT_S = 0.2
_BAND_RAD_S = 0.1, 60.0
_BAND_POINTS = 200


@dataclass(frozen=True, slots=True)
class Tuning:
    """`python -m scripts.benchmark_learning --tune` searches these. Times are the x500's."""

    lead_s: float = 0.23
    """The starting policy leads a slow gust by this."""
    quick_share: float = 1.6
    """The shortest span gives this share of the lead, and the third the rest, which may be negative."""
    vertical_share: float = 0.59
    """The vertical lead, as a share of the level one."""
    slip_share: float = 1.0
    """The share of the position's slip that the starting policy treats as velocity."""
    pace: float = 7.0
    """At a step size of η, one step removes up to this times η of the loss's square root."""
    ridge: float = 0.0039
    """A blend of gust features with less than this share of the strongest one's effect learns slowly."""
    quiet_power: float = 0.69
    """The loss is divided by this plus the features' power, so that calm air teaches little."""
    memory_s: float = 440.0
    """At the default step size, the weights return to the starting policy in this time."""


@dataclass(frozen=True, slots=True)
class PolicyClass:
    """The offset on an axis is features · (start + basis @ weights), with that axis's row of each."""

    start: Array
    basis: Array

    @staticmethod
    def of(tuning: Tuning, loop: Loop, slowness: float) -> "PolicyClass":
        start = np.zeros((2, FEATURES))
        leads_s = slowness * tuning.lead_s * np.array([1, tuning.vertical_share])
        for index, share in ((0, tuning.quick_share), (2, 1 - tuning.quick_share)):
            start[:, index] = -share * leads_s / GUST_SPANS_S[index]
        start[:, SLIP] = -tuning.slip_share * loop.velocity_gain
        basis = np.zeros((FEATURES, FEATURES))
        basis[:SLIP, :SLIP] = _whitening(loop, tuning.ridge)
        basis[SLIP, SLIP], basis[JERK, JERK] = 2 * loop.velocity_gain, _JERK_UNIT_S * slowness
        return PolicyClass(start, basis)

    def gains(self, weights: Array) -> Array:
        """The factors on the features themselves."""
        return self.start + weights @ self.basis.T

    def weights(self, gains: Array) -> Array:
        return np.asarray(np.linalg.solve(self.basis, (gains - self.start).T).T, np.float64)


def _whitening(loop: Loop, ridge: float) -> Array:
    """Blends of the gust features whose effects on the loss are alike in size, and unrelated, after a step.

    The features themselves are so alike that gradient descent would need minutes to tell them apart.
    """
    frequencies = np.geomspace(*_BAND_RAD_S, _BAND_POINTS)
    position, velocity = loop.response(frequencies)
    cost = POSITION_WEIGHT * abs(position) ** 2 + VELOCITY_WEIGHT * abs(velocity) ** 2
    after_step = gust_response(frequencies) / frequencies
    sizes, blends = np.linalg.eigh(((after_step * cost * frequencies) @ after_step.conj().T).real)
    return np.asarray(blends / np.sqrt(sizes / sizes[-1] + ridge) @ blends.T)
