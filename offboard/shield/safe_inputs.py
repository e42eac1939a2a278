"""U_t: the thrust vectors that meet the input limits and every barrier's row."""

import math

import numpy as np

from constraints.input_limits import thrust_limits
from constraints.kernel import Array, kernel
from constraints.lifted_barrier import barrier_rows, lift_faces, speed_faces
from constraints.polytope import Polytope
from constraints.projection import Projection, project
from offboard.settings import FlightSettings
from offboard.shield.estimate.forces import ForceEstimator
from offboard.shield.law import LEAST_THRUST_M_S2

_TILT_SHARE = 0.8
_THRUST_SHARE = 0.85
"""The base law keeps to these shares of the limits, and leaves the rest to the barriers and PX4's mixer."""
_INSIDE_TILT_SHARE = 0.96
"""This share of the tilt limit's slope lies inside its polytope on every side."""
_SPEED_HEADROOM_M_S = 1.5
"""How far a gust may push the vehicle past its cruise speed before the speed rows act."""
_THRUST_SLACK = 0.01
"""The input limits keep this share of thrust spare, and are renewed when the model moves by more."""


class SafeInputs:
    """Call `follow_thrust` and `confine` before the first use."""

    def __init__(self, settings: FlightSettings, estimator: ForceEstimator) -> None:
        limits, timing = settings.limits, estimator.timing
        self._estimator, self._tilt_rad = estimator, math.radians(limits.tilt_deg)
        self.solver = settings.control.solver
        self._speed = speed_faces(
            limits.speed + _SPEED_HEADROOM_M_S, limits.climb_speed + _SPEED_HEADROOM_M_S, timing.lookahead_s
        )
        self.barrier_terms = settings.envelope.residual, timing.decay_per_s, timing.input_lag_s
        """The last arguments of `offset_rows`."""
        self.base_slope, self.base_thrust_m_s2 = _TILT_SHARE * math.tan(self._tilt_rad), 0.0
        """The last arguments of `keep_height`."""
        self.limit_slope = _INSIDE_TILT_SHARE * math.tan(self._tilt_rad)
        self._limited_to = math.inf

    def confine(self, free_space: Polytope | None) -> None:
        """None leaves only the input limits."""
        if free_space is None:
            self.barriers = Polytope(np.empty((0, 9)), np.empty(0))
        else:
            self.barriers = lift_faces(free_space, self._estimator.timing.lookahead_s).intersect(self._speed)

    def follow_thrust(self, most_m_s2: float) -> None:
        self.base_thrust_m_s2 = _THRUST_SHARE * most_m_s2
        if abs(most_m_s2 - self._limited_to) > _THRUST_SLACK * most_m_s2:
            self._limited_to = most_m_s2
            self.limits = thrust_limits(self._tilt_rad, LEAST_THRUST_M_S2, (1 - _THRUST_SLACK) * most_m_s2)

    def around(self, force: Array) -> Polytope:
        """The set as rows on what is added to `force`. The input limits come first."""
        limits, barriers, estimator = self.limits, self.barriers, self._estimator
        rows = offset_rows(
            limits.normals, limits.offsets, barriers.normals, barriers.offsets,
            estimator.state, estimator.thrust, force, *self.barrier_terms,
        )  # fmt: skip
        return Polytope(*rows)

    def project(self, offset: Array, force: Array) -> Projection:
        """The nearest offset that puts `force` into the set."""
        return project(offset, self.around(force), len(self.limits.offsets), self.solver)


@kernel
def offset_rows(
    limit_normals: Array,
    limit_offsets: Array,
    face_normals: Array,
    face_offsets: Array,
    state: Array,
    thrust: Array,
    force: Array,
    residual: float,
    decay_per_s: float,
    input_lag_s: float,
) -> tuple[Array, Array]:
    rows, bounds = barrier_rows(face_normals, face_offsets, state, thrust, residual, decay_per_s, input_lag_s)
    limits = len(limit_offsets)
    normals, offsets = np.empty((limits + len(bounds), 3)), np.empty(limits + len(bounds))
    for row in range(len(offsets)):
        for axis in range(3):
            normals[row, axis] = limit_normals[row, axis] if row < limits else rows[row - limits, axis]
        offsets[row] = limit_offsets[row] if row < limits else bounds[row - limits]
        offsets[row] -= normals[row, 0] * force[0] + normals[row, 1] * force[1] + normals[row, 2] * force[2]
    return normals, offsets
