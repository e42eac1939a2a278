import math

import numpy as np
import pytest

from offboard.messages import State
from offboard.rotations import rotation_matrix
from offboard.shield.estimate.forces import ForceEstimator
from offboard.shield.law import MOST_TILT_RATE_RAD_S, AttitudeLaw
from tests.support.states import SETTINGS


@pytest.mark.parametrize("rate", [0.0, 2.0, 3.5])
def test_a_turn_is_never_reversed_at_once_by_more_than_the_motors_can_give(rate):
    estimator = ForceEstimator(SETTINGS)
    level, pitching = np.array([1.0, 0, 0, 0]), np.array([0, rate, 0])
    estimator.shadow(State(0.0, np.zeros(3), np.zeros(3), level, pitching, np.array([0, 0, 9.8])), 0.01)
    setpoint, _ = AttitudeLaw(SETTINGS, estimator).overdrive(np.array([-9.0, 0, 9.8]), 0.0, 0.01)
    asked_rate = math.asin(rotation_matrix(setpoint.attitude)[0, 2]) / SETTINGS.vehicle.attitude_lag_s
    assert rate - asked_rate == pytest.approx(MOST_TILT_RATE_RAD_S, abs=0.2)
