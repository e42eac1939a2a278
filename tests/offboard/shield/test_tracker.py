import math
from dataclasses import replace

import numpy as np
import pytest

from offboard.messages import State
from offboard.rotations import attitude_from_axis
from offboard.settings import Mission, OnEarth
from offboard.shield.estimate.forces import ForceEstimator
from offboard.shield.estimate.tracker import StateTracker
from tests.support.states import SETTINGS, state_at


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


def test_a_state_that_is_old_repeated_or_not_finite_is_dropped():
    tracker = StateTracker(SETTINGS)
    assert not tracker.accept(state_at(0.0), 0.3, standing=False)
    assert not tracker.accept(state_at(0.3, velocity=(math.nan, 0, 0)), 0.3, standing=False)
    assert [tracker.accept(state_at(0.3), 0.3, standing=False) for _ in range(2)] == [True, False]


def test_no_pose_is_made_up_across_a_gap_in_the_states():
    tracker = StateTracker(SETTINGS)
    for time_s in (0.0, 0.2):
        tracker.accept(state_at(time_s), time_s, standing=False)
    assert tracker.pose_at(0.1) is None


def test_dead_reckoning_needs_a_state_and_time_to_pass_and_follows_no_position_setpoint():
    tracker, estimator = StateTracker(SETTINGS), ForceEstimator(SETTINGS)
    tracker.coast(0.0, None, estimator)
    assert tracker.state is None
    tracker.accept(state_at(0.0, velocity=(2, 0, 0)), 0.0, standing=False)
    estimator.shadow(tracker.state, 0.01)
    tracker.coast(0.02, None, estimator)
    assert tracker.state.position[0] == pytest.approx(0.04, abs=1e-3) and tracker.measured_s == 0


@pytest.mark.parametrize(("heights_from_launch", "standing_m"), [(True, 0.227), (False, 1.0)])
def test_a_plan_stays_on_the_earth_when_px4s_origin_moves(heights_from_launch, standing_m):
    on_earth = OnEarth(above_sea=(False,), heights_from_launch=heights_from_launch)
    mission = Mission(waypoints=((5, 0, 1),), px4_origin=(0, 0, 0), on_earth=on_earth)
    tracker = StateTracker(SETTINGS.model_copy(update={"mission": mission}))
    tracker.accept(replace(state_at(0.0), origin_moved_m=(math.nan,) * 3), 0.0, standing=True)
    tracker.accept(state_at(0.01), 0.01, standing=True)
    assert tracker.state.position == pytest.approx([0, 0, standing_m])
    tracker.accept(replace(state_at(0.02, (2, 0, 1)), reset_counter=1), 0.02, standing=False)
    assert tracker.state.position == pytest.approx([0, 0, standing_m])
    assert tracker.earth_shift == pytest.approx([-2, 0, 0])
