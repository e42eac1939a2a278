import math

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from offboard.rotations import attitude_from_axis, rotation_matrix, tilt_of, yaw_of


def test_rotations_agree_with_scipy():
    for rotation in Rotation.random(50, rng=np.random.default_rng(0)):
        quaternion, matrix = rotation.as_quat(scalar_first=True), rotation.as_matrix()
        assert rotation_matrix(quaternion) == pytest.approx(matrix)
        assert tilt_of(quaternion) == pytest.approx(math.acos(matrix[2, 2]))
        assert rotation_matrix(attitude_from_axis(matrix[:, 2].copy(), yaw_of(quaternion))) == pytest.approx(
            matrix
        )
