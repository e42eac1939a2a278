"""What the shield flies alone: it brakes as hard as it may, and then hovers where the corridor has room."""

import math

import numpy as np

from constraints.kernel import Array
from constraints.polytope import Polytope
from constraints.projection import project
from mapping.corridor import Corridor
from offboard.settings import GRAVITY, FlightSettings
from offboard.shield.estimate.forces import ForceEstimator
from offboard.shield.law import THRUST_SHARE, TILT_SHARE, AttitudeLaw, keep_height
from offboard.shield.timing import slowness

_POSITION_GAIN_PER_S2 = 8.0
_VELOCITY_GAIN_PER_S = 5.5
"""For the x500. They are damped critically, since nothing has to be tracked."""
_LEASH_M = 0.45
"""The point that it holds is dragged along at this distance, so it never flies back to where it braked."""
_SPEED_M_S = 0.8
_APPROACH_PER_S = 2.0
"""That point nears its aim at this speed, and at no more than this times its distance."""
_COMFORT_M = 0.3
_OVER_GROUND_M = 0.6
"""It keeps the first from each face, if there is that room, and the second above a corridor's ground."""
_WEIGHT = np.array([0.0, 0.0, GRAVITY])


class Backup:
    def __init__(self, settings: FlightSettings, estimator: ForceEstimator, law: AttitudeLaw) -> None:
        self._estimator, self._law, factor = estimator, law, slowness(settings.vehicle)
        self._position_gain = _POSITION_GAIN_PER_S2 / factor**2
        self._velocity_gain = _VELOCITY_GAIN_PER_S / factor
        self._slope = TILT_SHARE * math.tan(math.radians(settings.limits.tilt_deg))
        self._aim: Array | None = None
        self._speed_m_s = _SPEED_M_S
        self.anchor: Array | None = None
        """The point that it holds. None until it flies."""

    def restart(self) -> None:
        """The next time that it flies, it brakes afresh."""
        self.anchor = self._aim = None

    def aim_at(self, point: Array | None, speed_m_s: float = _SPEED_M_S) -> None:
        """It moves there slowly, in a straight line. With None it seeks room."""
        self._aim, self._speed_m_s = point, speed_m_s

    def force(self, corridor: Corridor, now_s: float, dt_s: float) -> Array:
        """The wanted thrust vector, which has yet to be projected onto U_t."""
        estimator = self._estimator
        position, velocity, _ = estimator.predicted
        anchor = position if self.anchor is None else position + _limited(self.anchor - position, _LEASH_M)
        aim = _with_room(anchor, corridor, now_s) if self._aim is None else self._aim
        pace = _limited(_APPROACH_PER_S * (aim - anchor), self._speed_m_s)
        self.anchor = anchor + dt_s * pace
        feedback = self._position_gain * (self.anchor - position) + self._velocity_gain * (pace - velocity)
        force: Array = feedback + _WEIGHT - estimator.disturbance
        keep_height(force, estimator.disturbance, self._slope, THRUST_SHARE * self._law.most_thrust)
        return force


def _with_room(point: Array, corridor: Corridor, now_s: float) -> Array:
    """The nearest point that keeps clear of the faces, by more as the position drifts. Else the middle."""
    room_m = _COMFORT_M + float(corridor.margin.stale_m(max(now_s - corridor.made_s, 0.0)))
    inner = Polytope(corridor.faces.normals, corridor.faces.offsets - room_m)
    above_ground = Polytope.box([-math.inf, -math.inf, corridor.ground_m + _OVER_GROUND_M], math.inf)
    return project(point, inner.intersect(above_ground)).point


def _limited(vector: Array, most: float) -> Array:
    """Sideways and vertically apart, so that braking does not cost the height."""
    x, y, z = vector.tolist()
    share = most / max(math.hypot(x, y), most)
    return np.array([share * x, share * y, min(max(z, -most), most)])
