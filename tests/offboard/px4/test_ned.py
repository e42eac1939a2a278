import math

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from offboard.px4.ned import swap_attitude, swap_body, swap_world, swap_yaw


def test_a_body_vector_points_the_same_way_in_both_conventions():
    for ned_from_frd in Rotation.random(20, rng=1):
        quaternion = swap_attitude(ned_from_frd.as_quat(scalar_first=True))
        enu_from_flu = Rotation.from_quat(quaternion, scalar_first=True)
        vector_frd = (1.0, -2.0, 3.0)
        assert enu_from_flu.apply(swap_body(vector_frd)) == pytest.approx(
            swap_world(ned_from_frd.apply(vector_frd))
        )


def test_facing_north_is_a_yaw_of_ninety_degrees():
    assert swap_yaw(0.0) == pytest.approx(math.pi / 2)
    assert swap_attitude((1, 0, 0, 0)) == pytest.approx((math.sqrt(0.5), 0, 0, math.sqrt(0.5)))
    assert swap_world((1, 2, 3)) == (2, 1, -3)


def test_converting_an_attitude_twice_gives_it_back():
    quaternion = np.array((0.1, -0.5, 0.7, 0.5))
    assert swap_attitude(swap_attitude(quaternion)) == pytest.approx(quaternion)
