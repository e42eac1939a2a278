"""The point just above the site from which the drop begins, and the moment at which it does."""

import math

import numpy as np

from constraints.kernel import Array
from offboard.messages import State
from offboard.pilot.landing.style import Style
from offboard.pilot.landing.wind_memory import Forecast, WindMemory
from offboard.rotations import yaw_of

GATE_M = 0.6
"""The height of the feet there."""
_STEADYING_S = 0.5
AT_HEIGHT_M = 0.15
_COASTING_S = 0.3
_NEAR_M = 0.22
_THROWN_M_S = 0.75
_SQUARE_RAD = 0.12
_RHYTHM_PATIENCE_S = 13.0
_PATIENCE_S = 20.0
_HURRIED_S = 4.0
"""After the first it no longer waits for a lull. After the second, or the third if it must land, it takes any
moment and does not go round."""


class Gate:
    def __init__(self) -> None:
        self.wind = WindMemory()
        self.fresh = False
        """The memory has a new sample in this step."""
        self._steady_gust, self._felt_s = np.zeros(2), 0.0
        self._forecast: Forecast | None = None
        self._axis_rad: float | None = None
        self._waited_s, self._listens, self._has_read = 0.0, False, False

    @property
    def overdue(self) -> bool:
        return self._waited_s > _PATIENCE_S

    @property
    def has_rhythm(self) -> bool:
        return self._forecast is not None

    def feel(self, state: State, gust: Array, style: Style | None, feet_m: float = GATE_M) -> None:
        """With a `style`, a drop from that height is near, and it reads the wind for it."""
        step_s, self._felt_s = min(state.time_s - self._felt_s, _STEADYING_S), state.time_s
        self._steady_gust += (gust[:2] - self._steady_gust) * step_s / _STEADYING_S
        self.fresh = self.wind.feel(state.time_s, state.position, gust)
        self._has_read = style is not None and (self._has_read or self.fresh)
        if self.fresh and style is not None:
            self._forecast = self.wind.forecast(style.drop_s(feet_m), style.exposed_s)
            self._axis_rad, self._listens = self.wind.axis_rad(), self.wind.may_have_rhythm()

    def run_up(self, style: Style, feet_m: float) -> Array:
        """From the site to the gate: as far downwind as the drop will carry it upwind."""
        return style.run_up(self._steady_gust if self._forecast is None else self._forecast.gust, feet_m)

    def heading_rad(self, wanted_rad: float) -> float:
        """The nearest heading that puts the wind on a corner of the gear, from where it is hardest to tip."""
        if self._axis_rad is None:
            return wanted_rad
        return wanted_rad + math.remainder(self._axis_rad + math.pi / 4 - wanted_rad, math.pi / 2)

    def opens(
        self, state: State, gate: Array, reach_m: float, dt_s: float, must_land: bool, has_room: bool = True
    ) -> bool:
        """The longer it waits, the farther from the gate it may begin, up to `reach_m`."""
        aside_m = math.dist(state.position[:2] + _COASTING_S * state.velocity[:2], gate[:2])
        near = abs(state.position[2] - gate[2]) <= AT_HEIGHT_M and aside_m <= 2 * reach_m
        if near or self._waited_s > 0:
            self._waited_s += dt_s * (_PATIENCE_S / _HURRIED_S if must_land else 1.0)
        yaw_rad = yaw_of(state.attitude)
        in_place = aside_m < _NEAR_M + (reach_m - _NEAR_M) * min(self._waited_s / _RHYTHM_PATIENCE_S, 1.0)
        steady = (
            math.hypot(*state.velocity[:2]) < _THROWN_M_S
            and abs(self.heading_rad(yaw_rad) - yaw_rad) < _SQUARE_RAD
        )
        in_lull = not self._listens if self._forecast is None else self._forecast.good_moment
        in_lull |= self._waited_s > _RHYTHM_PATIENCE_S
        return near and self._has_read and (self.overdue or (has_room and in_place and steady and in_lull))
