"""Puts both feet down after the first has touched.

In a wind the vehicle meets the ground leaning into it. If thrust is cut then, it falls onto the other
foot and rolls on over it. So it skims a few centimetres up until levelling would leave it at rest,
which in a steady wind takes a little speed into that wind. Then it levels, and cuts thrust.
"""

import math

import numpy as np

from offboard.control.controllers.base import TrackingController
from offboard.control.margins import drifts
from offboard.messages import AttitudeSetpoint, State
from offboard.pilot.landing.run_on import run_on_setpoint
from offboard.pilot.stages import Cue, Stage, Trigger
from offboard.rotations import tilt_of, yaw_of
from offboard.settings import GRAVITY

_TOUCHING_M = 0.008
_FOOT_SHARE = 0.4
"""The feet reach about this share of the vehicle's radius."""
_UPRIGHT_RAD = math.radians(5)
_AT_REST_M_S = 0.15
_OVERTURNED_RAD = math.radians(55)
_PATIENCE_S = 4.0
"""After this it no longer skims."""

# Past any of these, the wind was not steady.
_UPSET_M = 0.6
_UPSET_RAD = math.radians(39)
_UPSET_M_S = 0.95

# Past the first two, and within the third, it was not the ground.
_FALL_M = 0.25
_FALL_M_S = 1.0
_FALL_TILT_RAD = math.radians(30)

_SKIM_M = 0.028
_HEIGHT_GAIN_PER_S2 = 70.0
_CLIMB_GAIN_PER_S = 11.0
_SPEED_GAIN_PER_S = 8.0
_MOST_PUSH_M_S2 = 2.0
_GUST_S = 0.275
_THRUST_S = 0.11
"""While it levels, the gust acts for the first of these times, and the horizontal thrust for the second.
The first errs on the long side: the vehicle rolls over far more easily with the wind than against it."""
_STRONG_GUST_M_S2 = 4.2
_SPEED_PER_SPARE_GUST_S = 0.1
"""In a weaker gust it stands more firmly, and may meet the ground faster without rolling over."""
_PINNED_SHARE = 0.3
"""A grounded foot resists a turn, and PX4 spends the thrust that would free it on torque. So ask less."""
_MOST_UPDRAUGHT_M_S2 = 0.3
_MOST_DOWNDRAUGHT_M_S2 = 0.5
"""More than this in the estimate is taken for the ground's doing."""

_NEW_GUST_M_S2 = 1.5
_NEARLY_DOWN_RAD = math.radians(6)
"""A change of gust sends it back to skimming, unless both feet are nearly down."""
_LEVEL_RAD = math.radians(3)
_HIGHEST_DROP_M = 0.06
_LONGEST_LEVELLING_S = 0.5
_SINK_GAIN_PER_S = 6.0
_LEVELLING_THRUST_M_S2 = 0.75 * GRAVITY
_LEAST_LEVELLING_THRUST_M_S2 = 0.5 * GRAVITY
_MOST_LEVELLING_THRUST_M_S2 = 0.97 * GRAVITY


class Settling:
    """Flies the stages of touchdown: skim, level and idle."""

    def __init__(self, controller: TrackingController, state: State) -> None:
        self._law, self._estimator = controller.law, controller.estimator
        self._vehicle = controller.settings.vehicle
        runs_on = drifts(controller.settings.envelope, state.accuracy_m)
        self._run_on_gust = self._estimator.gust[:2].copy() if runs_on else None
        self._began_s = self._skimmed_s = state.time_s
        self._ground_z = float(state.position[2]) - self._touching_height_m(tilt_of(state.attitude))
        self._yaw_rad = yaw_of(state.attitude)
        self._skimmed_lean = self._skimmed_gust = np.zeros(2)
        self._touched_at = state.position[:2]
        self.upset = False
        """It has been blown along, dropped or leant too far, so the wind was not steady."""

    def is_falling(self, state: State) -> bool:
        """It was not the ground after all. A vehicle that has tipped over must not spin up again."""
        fallen = state.position[2] < self._ground_z + self._vehicle.leg_height_m - _FALL_M
        return bool(fallen and state.velocity[2] < -_FALL_M_S and tilt_of(state.attitude) < _FALL_TILT_RAD)

    def command(self, stage: Stage, state: State, dt_s: float) -> tuple[AttitudeSetpoint, list[Cue]]:
        estimator, tilt_rad, speed = self._estimator, tilt_of(state.attitude), math.hypot(*state.velocity)
        height_m = float(state.position[2]) - self._ground_z - self._touching_height_m(tilt_rad)
        estimator.update(
            state, dt_s, measured=stage is not Stage.IDLE and height_m > _TOUCHING_M, adapt=False
        )
        slid_m = math.dist(state.position[:2], self._touched_at)
        self.upset |= tilt_rad > _UPSET_RAD or slid_m > _UPSET_M or speed > _UPSET_M_S

        standing = height_m < _TOUCHING_M and tilt_rad < _UPRIGHT_RAD and speed < _AT_REST_M_S
        if stage is Stage.IDLE or standing or tilt_rad > _OVERTURNED_RAD:
            return self._idle(state)
        if self._run_on_gust is not None:
            setpoint = run_on_setpoint(
                self._law, self._run_on_gust, self._yaw_rad, state.time_s - self._began_s
            )
            return self._idle(state) if setpoint is None else (setpoint, [Cue(Trigger.READY_TO_LEVEL)])
        patient = state.time_s - self._began_s < _PATIENCE_S
        new_gust = math.dist(estimator.gust[:2], self._skimmed_gust) > _NEW_GUST_M_S2
        if stage is Stage.SKIM or (patient and new_gust and tilt_rad > _NEARLY_DOWN_RAD):
            unsettled = patient and not self._would_come_to_rest(state)
            return self._skim(state, height_m), [
                Cue(Trigger.UNSETTLED if unsettled else Trigger.READY_TO_LEVEL)
            ]
        level = estimator.up[:2] @ self._skimmed_lean < _LEVEL_RAD and height_m < _HIGHEST_DROP_M
        if level or state.time_s - self._skimmed_s > _LONGEST_LEVELLING_S:
            return self._idle(state)
        return self._level(state), []

    def _would_come_to_rest(self, state: State) -> bool:
        """If it levelled now."""
        up, gust = self._estimator.up, self._estimator.gust[:2]
        left_over = state.velocity[:2] + _GUST_S * gust + _THRUST_S * GRAVITY * up[:2] / up[2]
        spare_gust = max(_STRONG_GUST_M_S2 - math.hypot(*gust), 0.0)
        return math.hypot(*left_over) <= _AT_REST_M_S + _SPEED_PER_SPARE_GUST_S * spare_gust

    def _skim(self, state: State, height_m: float) -> AttitudeSetpoint:
        up, gust = self._estimator.up, self._estimator.gust[:2]
        self._skimmed_lean = up[:2] / max(math.hypot(*up[:2]), 1e-9)
        self._skimmed_gust, self._skimmed_s = gust.copy(), state.time_s
        push = -_SPEED_GAIN_PER_S * (state.velocity[:2] + (_GUST_S - _THRUST_S) * gust)
        push *= min(1.0, _MOST_PUSH_M_S2 / max(math.hypot(*push), 1e-9))
        direction = np.append(push - gust, GRAVITY)
        if height_m < _TOUCHING_M:
            direction = up + _PINNED_SHARE * (direction / np.linalg.norm(direction) - up)
        vertical = (
            GRAVITY
            - min(max(self._estimator.gust[2], -_MOST_DOWNDRAUGHT_M_S2), _MOST_UPDRAUGHT_M_S2)
            + _HEIGHT_GAIN_PER_S2 * (_SKIM_M - height_m)
            - _CLIMB_GAIN_PER_S * float(state.velocity[2])
        )
        return self._law.tilt_toward(direction, vertical / up[2], self._yaw_rad)

    def _level(self, state: State) -> AttitudeSetpoint:
        wanted = _LEVELLING_THRUST_M_S2 - _SINK_GAIN_PER_S * float(state.velocity[2])
        thrust_m_s2 = min(max(wanted, _LEAST_LEVELLING_THRUST_M_S2), _MOST_LEVELLING_THRUST_M_S2)
        return self._law.tilt_toward(np.array([0.0, 0.0, 1.0]), thrust_m_s2, self._yaw_rad)

    def _idle(self, state: State) -> tuple[AttitudeSetpoint, list[Cue]]:
        return self._law.level(0.0, yaw_of(state.attitude)), [Cue(Trigger.SETTLED)]

    def _touching_height_m(self, tilt_rad: float) -> float:
        """The height of the body's centre when the lower foot touches."""
        reach_m = _FOOT_SHARE * self._vehicle.radius_m
        return self._vehicle.leg_height_m * math.cos(tilt_rad) + reach_m * math.sin(tilt_rad)
