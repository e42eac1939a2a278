"""The body's recent poses, as PX4 has estimated them."""

import numpy as np
from scipy.spatial.transform import Rotation

from constraints.kernel import Array

NO_POSES = np.empty((0, 8))


class Track:
    def __init__(self, span_s: float) -> None:
        self._span_s, self._rows = span_s, NO_POSES

    def extend(self, rows: Array) -> None:
        """Each holds a time, a position and a quaternion with w first. Their times rise."""
        if len(rows):
            first = np.searchsorted(self._rows[:, 0], rows[-1, 0] - self._span_s)
            self._rows = np.concatenate([self._rows[first:], rows])

    def at(self, times_s: Array) -> tuple[Array, Array]:
        """Positions and world_from_body. The track's ends are held."""
        rows = self._rows
        after = np.clip(np.searchsorted(rows[:, 0], times_s), 1, len(rows) - 1)
        a, b = rows[after - 1], rows[after]
        share = np.clip((times_s - a[:, 0]) / np.maximum(b[:, 0] - a[:, 0], 1e-9), 0.0, 1.0)[:, None]
        signs = np.where(np.sum(a[:, 4:] * b[:, 4:], axis=1, keepdims=True) < 0, -1.0, 1.0)
        attitudes = Rotation.from_quat((1 - share) * a[:, 4:] + share * signs * b[:, 4:], scalar_first=True)
        return (1 - share) * a[:, 1:4] + share * b[:, 1:4], attitudes.as_matrix()
