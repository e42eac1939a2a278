"""Puts the weight on the feet once they have touched, and keeps the vehicle from rolling over them."""

import math

import numpy as np

from constraints.kernel import Array
from offboard.messages import AttitudeSetpoint, State
from offboard.pilot.landing.style import SETTLING_TIMES_S, Style
from offboard.pilot.stages import Cue, Trigger
from offboard.rotations import tilt_of, yaw_of
from offboard.settings import GRAVITY
from offboard.shield.shield import Shield

_MOST_RIGHTING_M_S2 = 15.0
_HARMLESS_TILT_RAD = 0.14
_ROCKING_RAD_S = 0.25
_STILL_S = 0.15
_LONGEST_ROCKING_S = 2.0
"""It goes on righting itself until it has stopped rocking."""
_OVERTURNED_RAD = math.radians(55)
_UPSET_RAD = math.radians(39)
_UPSET_M_S = 1.2
_FALL_M = 0.25
_FALL_M_S = 1.0
_FALL_TILT_RAD = math.radians(30)
"""Past the first two, and within the third, it was not the ground."""


class Settling:
    def __init__(self, shield: Shield, style: Style, downhill: Array, yaw_rad: float) -> None:
        """`downhill` is the lean that matches the slope, as an acceleration."""
        self._law, self._estimator = shield.law, shield.estimator
        self._style, self._downhill, self._yaw_rad = style, downhill, yaw_rad
        self._rocked_s = self._most_tilt_rad = 0.0
        self.fell = False
        """It was not the ground after all. A vehicle that has tipped over must not spin up again."""
        self.upset = False
        """It has been blown along, or has leant too far."""

    def watch(self, state: State, feet_m: float, age_s: float) -> list[Cue]:
        tilt_rad = tilt_of(state.attitude)
        self._most_tilt_rad = max(self._most_tilt_rad, tilt_rad)
        falls = feet_m < -_FALL_M and float(state.velocity[2]) < -_FALL_M_S
        self.fell = falls and self._most_tilt_rad < _FALL_TILT_RAD
        if self.fell:
            return [Cue(Trigger.FALLING)]
        self.upset |= tilt_rad > _UPSET_RAD or math.hypot(*state.velocity) > _UPSET_M_S
        if math.hypot(*state.body_rates) > _ROCKING_RAD_S and age_s < _LONGEST_ROCKING_S:
            self._rocked_s = age_s
        stands = age_s > max(SETTLING_TIMES_S[-1], self._rocked_s + _STILL_S)
        return [Cue(Trigger.SETTLED)] * (stands or tilt_rad > _OVERTURNED_RAD)

    def command(self, state: State, age_s: float) -> AttitudeSetpoint:
        style, estimator = self._style, self._estimator
        turning = (estimator.predicted_up - estimator.up)[:2] / estimator.delay_s
        tilt = estimator.up[:2] - self._downhill / GRAVITY + style.tilt_ahead_s * turning
        if age_s > SETTLING_TIMES_S[-1]:
            # Answering every small rock would keep it rocking.
            tilt -= limited(tilt, _HARMLESS_TILT_RAD)
            if not tilt.any():
                return self._law.level(0.0, yaw_of(state.attitude))
        lean = -np.interp(age_s, SETTLING_TIMES_S, style.lean_shares) * estimator.gust[:2]
        lean -= style.slide_gain_per_s * state.velocity[:2] + style.tilt_gain_m_s2 * tilt
        axis = np.append(limited(lean, _MOST_RIGHTING_M_S2) + self._downhill, GRAVITY)
        share = float(np.interp(age_s, SETTLING_TIMES_S, style.weight_shares))
        share += style.weight_per_tilt * math.hypot(*tilt)
        return self._law.lean(axis[:2] / np.linalg.norm(axis), GRAVITY * min(share, 1.0), self._yaw_rad)


def limited(vector: Array, most: float) -> Array:
    return vector * min(1.0, most / max(math.hypot(*vector), 1e-9))
