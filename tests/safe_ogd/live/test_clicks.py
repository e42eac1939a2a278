import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from offboard.errors import InputError
from safe_ogd.live.clicks import FARTHEST_M, clicked_goal

VEHICLE = np.array([0.0, 0.0, 1.0])


def test_the_goal_is_where_the_ray_meets_the_chosen_height():
    assert clicked_goal([1, 2, 8], [1, 0.5, -1], 2.0, VEHICLE) == (7.0, 5.0, 2.0)
    assert clicked_goal([0, 0, 1], [1, 0, 1], 4.0, VEHICLE) == (3.0, 0.0, 4.0)


@pytest.mark.parametrize(
    ("origin", "direction", "height_m", "words"),
    [
        ([0, 0, 2], [1, 0, -0.1], 1.0, "horizon"),
        ([0, 0, 2], [1, 0, 0], 1.0, "horizon"),
        ([0, 0, 2], [0, 0, 0], 1.0, "horizon"),
        ([0, 0, 8], [1, 0, 0.5], 1.0, "nothing there"),
        ([0, 0, 21], [1, 0, -0.5], 1.0, "40 m away"),
        ([0, 0, 200], [0, 0, -1], 150.0, "149 m away"),
        ([0, 0, 8], [1, 0, -1], math.nan, "not known"),
        ([0, math.inf, 8], [1, 0, -1], 1.0, "not known"),
    ],
)
def test_a_click_that_gives_no_sure_goal_is_refused(origin, direction, height_m, words):
    with pytest.raises(InputError, match=words):
        clicked_goal(origin, direction, height_m, VEHICLE)


@given(*[st.tuples(*[st.floats(-reach, reach)] * 3) for reach in (60, 1)], st.floats(-5, 40))
def test_no_click_sends_the_vehicle_far(origin, direction, height_m):
    try:
        goal = clicked_goal(origin, direction, height_m, VEHICLE)
    except InputError:
        return
    assert math.dist(goal, VEHICLE) <= FARTHEST_M and goal[2] == height_m
