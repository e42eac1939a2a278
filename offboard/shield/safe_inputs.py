"""U_t: the thrust vectors that meet the input limits and every barrier's row."""

import math

import numpy as np

from constraints.input_limits import thrust_limits
from constraints.kernel import Array, kernel
from constraints.lifted_barrier import barrier_rows, lift_faces, speed_faces
from constraints.polytope import Polytope
from constraints.projection import TOLERANCE, Projection, project, unit_rows
from offboard.settings import FlightSettings
from offboard.shield.estimate.forces import ForceEstimator
from offboard.shield.law import AttitudeLaw
from offboard.shield.overdrive import LEAST_THRUST_M_S2

_SPEED_HEADROOM_M_S = 1.5
"""How far a gust may push the vehicle past its cruise speed before the speed rows act."""
_THRUST_SLACK = 0.01
"""The input limits keep this share of thrust spare, and are renewed when the model moves by more."""


class SafeInputs:
    """Until it is confined, it has only the input limits."""

    def __init__(self, settings: FlightSettings, estimator: ForceEstimator, law: AttitudeLaw) -> None:
        limits, timing = settings.limits, estimator.timing
        self._estimator, self._law, self._tilt_rad = estimator, law, math.radians(limits.tilt_deg)
        self._solver = settings.control.solver
        self._speed = speed_faces(
            limits.speed + _SPEED_HEADROOM_M_S, limits.climb_speed + _SPEED_HEADROOM_M_S, timing.lookahead_s
        )
        self._terms = settings.envelope.residual, timing.decay_per_s, timing.input_lag_s
        self._limited_to, self._limits = math.inf, Polytope(np.empty((0, 3)), np.empty(0))
        self._barriers, self._faces = Polytope(np.empty((0, 9)), np.empty(0)), 0
        self._rows, self._rows_are_of = self._limits, -1

    def confine(self, faces: Polytope) -> None:
        lifted = lift_faces(faces, self._estimator.timing.lookahead_s)
        self._set_barriers(lifted.intersect(self._speed), len(faces.offsets))

    def rows(self) -> Polytope:
        """As the estimate stands now: the input limits, the faces and the speed limits, with unit normals.

        The arrays change in place with the estimate.
        """
        estimator = self._estimator
        if self._rows_are_of == estimator.updates:
            return self._rows
        most_m_s2 = self._law.most_thrust
        if abs(most_m_s2 - self._limited_to) > _THRUST_SLACK * most_m_s2:
            limits = thrust_limits(self._tilt_rad, LEAST_THRUST_M_S2, (1 - _THRUST_SLACK) * most_m_s2)
            self._limited_to, self._limits = most_m_s2, Polytope(*unit_rows(limits.normals, limits.offsets))
            self._set_barriers(self._barriers, self._faces)
        rows, barriers, self._rows_are_of = self._rows, self._barriers, estimator.updates
        _fill(
            rows.normals,
            rows.offsets,
            barriers.normals,
            barriers.offsets,
            estimator.state,
            estimator.thrust,
            self._terms,
        )
        return rows

    def project(self, point: Array, rows: Polytope) -> Projection:
        """Onto `rows()`, or onto the same set in other coordinates."""
        return project(point, rows, len(self._limits.offsets), self._solver)

    def holds(self, force: Array) -> bool:
        rows = self.rows()
        return meets_rows(rows.normals, rows.offsets, force, 0, len(rows.offsets))

    def keeps_faces(self, force: Array) -> bool:
        """Whether `force` meets the rows that stand for the corridor."""
        rows, first = self.rows(), len(self._limits.offsets)
        return meets_rows(rows.normals, rows.offsets, force, first, first + self._faces)

    def _set_barriers(self, barriers: Polytope, faces: int) -> None:
        count = len(barriers.offsets)
        self._barriers, self._faces, self._rows_are_of = barriers, faces, -1
        self._rows = self._limits.intersect(Polytope(np.empty((count, 3)), np.empty(count)))


@kernel
def _fill(
    normals: Array,
    offsets: Array,
    barrier_normals: Array,
    barrier_offsets: Array,
    state: Array,
    thrust: Array,
    terms: tuple[float, float, float],
) -> None:
    """Lemma 2's rows go after the input limits."""
    rows, bounds = barrier_rows(barrier_normals, barrier_offsets, state, thrust, terms[0], terms[1], terms[2])
    first = len(offsets) - len(bounds)
    for row in range(len(bounds)):
        scale = 1.0 / math.sqrt(rows[row, 0] ** 2 + rows[row, 1] ** 2 + rows[row, 2] ** 2)
        offsets[first + row] = scale * bounds[row]
        for axis in range(3):
            normals[first + row, axis] = scale * rows[row, axis]


@kernel
def meets_rows(normals: Array, offsets: Array, force: Array, first: int, end: int) -> bool:
    for row in range(first, end):
        used = normals[row, 0] * force[0] + normals[row, 1] * force[1] + normals[row, 2] * force[2]
        if not used <= offsets[row] + 2 * TOLERANCE:
            return False
    return True
