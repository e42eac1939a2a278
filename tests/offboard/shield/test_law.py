import math
from dataclasses import replace

import numpy as np
import pytest

from offboard.messages import AttitudeSetpoint, State
from offboard.rotations import rotation_matrix
from offboard.shield.estimate.forces import ForceEstimator
from offboard.shield.law import MOST_TILT_RATE_RAD_S, AttitudeLaw
from tests.support.states import SETTINGS, state_at


@pytest.mark.parametrize("rate", [0.0, 2.0, 3.5])
def test_a_turn_is_never_reversed_at_once_by_more_than_the_motors_can_give(rate):
    estimator = ForceEstimator(SETTINGS)
    level, pitching = np.array([1.0, 0, 0, 0]), np.array([0, rate, 0])
    estimator.shadow(State(0.0, np.zeros(3), np.zeros(3), level, pitching, np.array([0, 0, 9.8])), 0.01)
    setpoint, _ = AttitudeLaw(SETTINGS, estimator).overdrive(np.array([-9.0, 0, 9.8]), 0.0, 0.01)
    asked_rate = math.asin(rotation_matrix(setpoint.attitude)[0, 2]) / SETTINGS.vehicle.attitude_lag_s
    assert rate - asked_rate == pytest.approx(MOST_TILT_RATE_RAD_S, abs=0.2)


def test_a_spin_may_be_slowed_by_more_torque_than_may_start_one():
    def asked_change(rate):
        state = replace(state_at(), body_rates=np.array([0, 0, rate]))
        return abs(law.gentle_yaw_rad(state, -2.0) * SETTINGS.yaw_gain_per_s - rate)

    law = AttitudeLaw(SETTINGS, ForceEstimator(SETTINGS))
    law.expect(AttitudeSetpoint(np.array([1.0, 0, 0, 0]), thrust=0.9))
    assert (asked_change(-1.0), asked_change(0.0), asked_change(1.0)) == pytest.approx((0.1, 0.1, 0.5))
