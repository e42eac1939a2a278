"""The numbers of a touchdown, for a vehicle as quick as the x500.

They come from a search for the fewest tip-overs and hard touches of the bundled vehicles, in winds of up to
4.24 m/s² that begin, end or turn at the worst moments.
"""

from dataclasses import dataclass

from constraints.kernel import Array

SETTLING_TIMES_S = (0.0, 0.12, 0.3, 0.55)
_GATHERING_S = 0.15
"""How long it takes to reach the speed into the wind, and likewise the rate of descent."""


@dataclass(frozen=True, slots=True)
class Style:
    sink_m_s: float
    speed_per_gust_s: float
    """It sinks with this speed into the wind, which the wind takes away again while it levels."""
    speed_gain_per_s: float
    level_s: float
    """It levels this long before the feet should touch. With 0, it waits for the touch."""
    no_return_m: float
    """With the feet lower than this, it no longer goes round."""
    lean_shares: tuple[float, float, float, float]
    weight_shares: tuple[float, float, float, float]
    """At each of the settling times: of the lean that would hold it against the wind, and of its weight."""
    slide_gain_per_s: float
    tilt_gain_m_s2: float
    weight_per_tilt: float
    tilt_ahead_s: float
    """On the ground it leans against a slide and against its tilt that far ahead, with thrust to do so."""
    exposed_s: float
    """A change of wind spoils it from this long before the touch."""

    def drop_s(self, feet_m: float) -> float:
        return feet_m / self.sink_m_s + _GATHERING_S

    def run_up(self, gust: Array, feet_m: float) -> Array:
        """Where it must be at that height, from the place where it is to touch."""
        return gust * self.speed_per_gust_s * max(feet_m / self.sink_m_s - self.level_s / 2, 0.0)


SURE = Style(
    0.6, 0.127, 4.6, 0.25, 0.11, (0.33, 1.0, 0.8, 0.8), (0.12, 0.14, 0.13, 0.1), 1.3, 31.0, 0.9, 0.14, 0.65
)
"""For ground whose height is known to a few centimetres."""
RUN_ON = Style(
    0.43, 0.085, 3.0, 0.0, 0.3, (1.15, -1.25, 0.9, 0.9), (0.7, 0.23, 0.17, 0.1), 1.8, 24.0, 1.7, 0.06, 1.45
)
"""For a position that drifts too fast for that."""
