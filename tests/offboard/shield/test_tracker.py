import math

import numpy as np
import pytest

from offboard.messages import State
from offboard.rotations import attitude_from_axis
from offboard.shield.estimate.tracker import StateTracker
from tests.support.states import SETTINGS


def test_a_frame_gets_the_pose_of_its_own_stamp():
    tracker = StateTracker(SETTINGS)
    for time_s in np.arange(0, 0.3, 0.02):
        attitude = attitude_from_axis(np.array([0, 0, 1.0]), time_s)
        state = State(
            time_s, np.array([3 * time_s, 0, 1]), np.array([3.0, 0, 0]), attitude, np.zeros(3), np.zeros(3)
        )
        assert tracker.accept(state, time_s, standing=False)
    position, rotation = tracker.pose_at(0.11)
    assert position == pytest.approx([0.33, 0, 1.227])
    assert math.atan2(rotation[1, 0], rotation[0, 0]) == pytest.approx(0.11, abs=1e-4)
    assert tracker.pose_at(0.5) is None
