"""Where the lead point goes in guarded flight, in which it is the barrier that stops the vehicle."""

import math
from dataclasses import replace

import numpy as np

from constraints.kernel import Array
from constraints.polytope import Polytope
from mapping.reference import Reference
from mapping.steering import Pace

_FAR_M = 1000.0
_PRESSING_M = 0.12
_MOST_REGAINED_M = 0.3
_REGAINING_PER_S = 2.0


class GuardedLead:
    def __init__(self) -> None:
        self.presses = False
        """It is being sent somewhere, and so may pass a face."""
        self.course: Array = np.zeros(3)
        """The sum of its velocity and the commanded one."""
        self._height_m = 0.0

    def steer(self, reference: Reference, velocity: Array, limits: Pace, waits: bool) -> Pace:
        """Sends it off that way, and returns the pace at which it has that velocity, or stops if it `waits`.

        Faces are seldom quite upright, so a level course regains the height that sliding along them costs.
        """
        (x, y, z), lead_z = velocity.tolist(), float(reference.lead[2])
        keeps_height = self.presses and z == 0 and (x != 0 or y != 0)
        lost_m = min(max(self._height_m - lead_z, -_MOST_REGAINED_M), _MOST_REGAINED_M) * keeps_height
        self._height_m, z = lead_z + lost_m, z + _REGAINING_PER_S * lost_m
        level = min(1.0, limits.speed / max(math.hypot(x, y), 1e-9))
        wanted = np.array([level * x, level * y, min(max(z, -limits.climb_speed), limits.climb_speed)])
        speed_m_s = math.hypot(*wanted.tolist())
        reference.follow((reference.lead + _FAR_M / max(speed_m_s, 1e-9) * wanted)[None])
        self.course, self.presses = reference.lead_velocity + wanted, speed_m_s > 0
        return replace(limits, speed=0.0 if waits else min(speed_m_s, limits.speed))

    def let_go(self) -> None:
        self.presses = False


def giving_way(faces: Polytope, lifted: Array, standoff_m: float) -> Polytope:
    """The faces as a lead point that presses meets them: always a little beyond the vehicle's lifted point.

    So it slows down enough for the thrust that there is, and never stops.
    """
    beyond = faces.normals @ lifted + _PRESSING_M + standoff_m
    return Polytope(faces.normals, np.maximum(faces.offsets, beyond))
