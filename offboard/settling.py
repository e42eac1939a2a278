"""Puts both feet down after the first has touched.

In a wind the vehicle meets the ground leaning into it. If thrust is cut then, it falls onto the other
foot and rolls on over it. So it skims a few centimetres up until levelling would leave it at rest,
which in a steady wind takes a little speed into that wind. Then it levels, and cuts thrust.
"""

import math

import numpy as np

from offboard.controllers.base import Controller
from offboard.rotations import tilt_of, yaw_of
from offboard.settings import GRAVITY
from offboard.signals import AttitudeSetpoint, State

_UPRIGHT_RAD, _LEVEL_RAD = math.radians(5), math.radians(3)
_UPSET_M, _UPSET_RAD, _OVERTURNED_RAD = 0.6, math.radians(39), math.radians(55)
_AT_REST, _UPSET_SPEED = 0.15, 0.95
_SKIM_M, _TOUCHING_M = 0.028, 0.008
_HEIGHT_GAIN, _CLIMB_GAIN = 70.0, 11.0
_GUST_S, _THRUST_S = 0.275, 0.11
"""While it levels, the gust acts for this long, and the horizontal thrust for this. The first errs on the
long side: the vehicle rolls over far more easily with the wind than against it."""
_LEVELLING_LIFT, _SINK_GAIN, _LONGEST_LEVELLING_S = 0.75 * GRAVITY, 6.0, 0.5
_HIGHEST_DROP_M = 0.06
_PINNED_SHARE = 0.3
"""A foot on the ground resists a turn, and PX4 spends the lift that would free it on torque. So ask less."""
_PATIENCE_S = 4.0
_SPEED_GAIN, _MOST_ACCELERATION = 8.0, 2.0
_NEW_GUST, _NEARLY_DOWN_RAD = 1.5, math.radians(6)
"""A change of gust sends it back to skimming, unless both feet are nearly down."""
_STRONG_GUST, _SPEED_PER_SPARE_GUST = 4.2, 0.1
"""In a weaker gust it stands more firmly, and may meet the ground faster without rolling over."""
_MOST_UPDRAUGHT, _MOST_DOWNDRAUGHT = 0.3, 0.5
"""More than this in the estimate is taken for the ground's doing."""
_FOOT_SHARE = 0.4
"""The feet reach about this share of the vehicle's radius."""
_FALL_M, _FALL_SPEED, _FALL_TILT_RAD = 0.25, 1.0, math.radians(30)


class Settling:
    def __init__(self, controller: Controller, state: State, airborne: bool) -> None:
        self._law, self._estimator, self._vehicle = (
            controller.law,
            controller.estimator,
            controller.settings.vehicle,
        )
        self._start_s = self._levelling_s = state.time_s
        self._ground_z = float(state.position[2]) - self._touching_height_m(tilt_of(state.attitude))
        self._yaw_rad = yaw_of(state.attitude)
        self._lean = self._gust = np.zeros(2)
        self._skimming, self._idle = True, not airborne
        self._touched = state.position[:2]
        self.upset = False
        """It has been blown along, dropped or leant too far, so the wind was not steady."""

    def is_falling(self, state: State) -> bool:
        """It was not the ground after all. A vehicle that has tipped over must not spin up again."""
        fallen = state.position[2] < self._ground_z + self._vehicle.leg_height_m - _FALL_M
        return bool(fallen and state.velocity[2] < -_FALL_SPEED and tilt_of(state.attitude) < _FALL_TILT_RAD)

    def command(self, state: State, dt_s: float) -> AttitudeSetpoint:
        estimator, tilt_rad = self._estimator, tilt_of(state.attitude)
        height_m = float(state.position[2]) - self._ground_z - self._touching_height_m(tilt_rad)
        estimator.update(state, dt_s, measured=not self._idle and height_m > _TOUCHING_M, adapt=False)
        gust, patient = estimator.gust[:2], state.time_s - self._start_s < _PATIENCE_S
        self._idle |= (
            height_m < _TOUCHING_M and tilt_rad < _UPRIGHT_RAD and math.hypot(*state.velocity) < _AT_REST
        )
        self._idle |= tilt_rad > _OVERTURNED_RAD
        self.upset |= tilt_rad > _UPSET_RAD or math.dist(state.position[:2], self._touched) > _UPSET_M
        self.upset |= math.hypot(*state.velocity) > _UPSET_SPEED
        self._skimming |= patient and math.dist(gust, self._gust) > _NEW_GUST and tilt_rad > _NEARLY_DOWN_RAD
        if self._skimming and not self._idle:
            return self._skim(state, height_m, patient)
        return self._level(state, height_m)

    def _skim(self, state: State, height_m: float, patient: bool) -> AttitudeSetpoint:
        up, gust = self._estimator.up, self._estimator.gust[:2]
        left_over = state.velocity[:2] + _GUST_S * gust + _THRUST_S * GRAVITY * up[:2] / up[2]
        harmless = _AT_REST + _SPEED_PER_SPARE_GUST * max(_STRONG_GUST - math.hypot(*gust), 0.0)
        self._skimming = patient and math.hypot(*left_over) > harmless
        self._lean = up[:2] / max(math.hypot(*up[:2]), 1e-9)
        self._gust, self._levelling_s = gust.copy(), state.time_s
        push = -_SPEED_GAIN * (state.velocity[:2] + (_GUST_S - _THRUST_S) * gust)
        push *= min(1.0, _MOST_ACCELERATION / max(math.hypot(*push), 1e-9))
        direction = np.append(push - gust, GRAVITY)
        if height_m < _TOUCHING_M:
            direction = up + _PINNED_SHARE * (direction / np.linalg.norm(direction) - up)
        vertical = (
            GRAVITY
            - min(max(self._estimator.gust[2], -_MOST_DOWNDRAUGHT), _MOST_UPDRAUGHT)
            + _HEIGHT_GAIN * (_SKIM_M - height_m)
            - _CLIMB_GAIN * float(state.velocity[2])
        )
        return self._law.tilt_toward(direction, vertical / up[2], self._yaw_rad)

    def _level(self, state: State, height_m: float) -> AttitudeSetpoint:
        level = self._estimator.up[:2] @ self._lean < _LEVEL_RAD and height_m < _HIGHEST_DROP_M
        self._idle |= level or state.time_s - self._levelling_s > _LONGEST_LEVELLING_S
        if self._idle:
            return self._law.level(0.0, yaw_of(state.attitude))
        lift = _LEVELLING_LIFT - _SINK_GAIN * float(state.velocity[2])
        lift = min(max(lift, 0.5 * GRAVITY), 0.97 * GRAVITY)
        return self._law.tilt_toward(np.array([0.0, 0.0, 1.0]), lift, self._yaw_rad)

    def _touching_height_m(self, tilt_rad: float) -> float:
        """The height of the body's centre when the lower foot touches."""
        return self._vehicle.leg_height_m * math.cos(
            tilt_rad
        ) + _FOOT_SHARE * self._vehicle.radius_m * math.sin(tilt_rad)
