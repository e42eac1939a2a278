import math

import pytest

from offboard.errors import InputError
from offboard.ros2.goals import order_of
from offboard.ros2.settings import Ros2
from tests.support.ros_messages import goal, snapshot


@pytest.mark.parametrize(("z", "height_m", "flown_m"), [(0, None, 1.5), (0, 2.5, 2.5), (3, 2.5, 3)])
def test_only_a_goal_with_no_height_is_given_one(z, height_m, flown_m):
    assert order_of(goal((4, 5, z)), Ros2(goal_height_m=height_m), snapshot()).goal == (4, 5, flown_m)


@pytest.mark.parametrize(
    ("xyzw", "yaw_rad"),
    [
        ((0, 0, math.sin(1), math.cos(1)), 2),
        ((0, 0, -3, 3), -math.pi / 2),
        ((0, 0, 0, 1), None),
        ((0, 0, 0, 0), None),
        ((0, 1, 0, 1), None),
    ],
)
def test_an_orientation_that_points_somewhere_is_the_final_heading(xyzw, yaw_rad):
    assert order_of(goal((4, 5, 0), xyzw), Ros2(), snapshot()).yaw_rad == pytest.approx(yaw_rad)


@pytest.mark.parametrize(
    ("message", "words"),
    [
        (goal((4, 5, 0), frame_id="base_link"), "frame_id is 'base_link'; give it in 'map'"),
        (goal((4, 5, 0), frame_id=""), "frame_id is ''"),
        (goal((math.nan, 5, 0)), "finite"),
        (goal((4, 5, math.inf)), "finite"),
        (goal((4, 5, 0), (0, 0, math.nan, 1)), "orientation"),
    ],
)
def test_a_goal_in_another_frame_or_not_finite_is_refused(message, words):
    with pytest.raises(InputError, match=words):
        order_of(message, Ros2(), snapshot())
