"""Free space as a value: where the vehicle may be, and until when."""

import math
from dataclasses import dataclass

from constraints.polytope import Polytope
from mapping.margin import Margin

_LONGEST_S = 5.0
"""Even with a position that never drifts, nobody has looked at the world for this long."""


@dataclass(frozen=True, slots=True)
class Corridor:
    faces: Polytope
    """For the body's centre. Their normals have unit length."""
    margin: Margin
    """What lies between the faces and anything that is occupied or unseen."""
    made_s: float
    ground_m: float = -math.inf
    """What is lower than this is the ground of a take-off or a landing, and no obstacle."""
    assumed: bool = False
    """It holds space that is taken to be free, though it would otherwise have to be seen."""

    @property
    def expires_s(self) -> float:
        """By then the position may have drifted by more than the margin allows for."""
        return self.made_s + min(self.margin.drift.holds_s, _LONGEST_S)
