import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation

from offboard.messages import AttitudeSetpoint, PositionSetpoint
from offboard.rotations import attitude_from_axis, rotation_matrix
from offboard.settings import Limits
from offboard.shield.guard import guard

ANY = st.one_of(st.floats(), st.floats(-2, 2))


def vectors(size):
    return st.lists(ANY, min_size=size, max_size=size).map(np.array)


@settings(deadline=None, derandomize=True, max_examples=400)
@given(vectors(4), ANY, st.booleans(), st.floats(10, 55))
def test_no_attitude_setpoint_outside_the_limits_passes_the_guard(attitude, thrust, normalise, tilt_deg):
    with np.errstate(all="ignore"):
        attitude = attitude / np.linalg.norm(attitude) if normalise else attitude
    passed = guard(AttitudeSetpoint(attitude, thrust), Limits(tilt_deg=tilt_deg))
    if passed is not None:
        assert 0 <= passed.thrust <= 1
        assert np.linalg.norm(passed.attitude) == pytest.approx(1, abs=1e-3)
        up = Rotation.from_quat(passed.attitude, scalar_first=True).apply([0, 0, 1])
        assert up[2] >= math.cos(math.radians(tilt_deg + 15.001))


@settings(deadline=None, derandomize=True)
@given(vectors(3), vectors(3), vectors(3), ANY)
def test_no_wild_position_setpoint_passes_the_guard(position, velocity, acceleration, yaw):
    passed = guard(PositionSetpoint(position, velocity, acceleration, yaw), Limits())
    tame = np.abs([*position, *velocity, *acceleration, yaw]).max() <= 2
    assert passed is not None or not tame
    assert passed is None or (
        np.isfinite([*position, *acceleration, yaw]).all() and np.abs(velocity).max() < 12
    )


def leaning(tilt_deg, toward_deg, yaw_deg):
    axis = Rotation.from_euler("yz", [tilt_deg, toward_deg], degrees=True).apply([0, 0, 1])
    return attitude_from_axis(axis, math.radians(yaw_deg))


ANGLE = st.floats(-179, 179)


@settings(deadline=None, derandomize=True)
@given(st.floats(0, 1), ANGLE, ANGLE, st.floats(0, 1), st.floats(10, 55))
def test_a_setpoint_within_the_limits_passes_unchanged(share, toward_deg, yaw_deg, thrust, tilt_deg):
    attitude = leaning(share * (tilt_deg + 14.99), toward_deg, yaw_deg)
    passed = guard(AttitudeSetpoint(attitude, thrust), Limits(tilt_deg=tilt_deg))
    assert (passed.attitude.tolist(), passed.thrust) == (attitude.tolist(), thrust)


@settings(deadline=None, derandomize=True)
@given(st.floats(46, 120), ANGLE, ANGLE, st.sampled_from([(-0.3, 0.0), (0.6, 0.6), (5.0, 1.0)]))
def test_a_setpoint_past_the_limits_is_cut_back_and_keeps_its_direction(
    tilt_deg, toward_deg, yaw_deg, thrusts
):
    passed = guard(AttitudeSetpoint(leaning(tilt_deg, toward_deg, yaw_deg), thrusts[0]), Limits(tilt_deg=30))
    assert passed.thrust == thrusts[1]
    assert rotation_matrix(passed.attitude) == pytest.approx(
        rotation_matrix(leaning(45, toward_deg, yaw_deg)), abs=1e-6
    )


@pytest.mark.parametrize(
    ("attitude", "thrust"),
    [
        ([1, 0, 0, 0], math.nan),
        ([1, 0, 0, 0], math.inf),
        ([math.nan, 0, 0, 0], 0.5),
        ([0, 0, 0, 0], 0.5),
        ([2, 0, 0, 0], 0.5),
    ],
)
def test_a_senseless_attitude_setpoint_is_not_sent(attitude, thrust):
    assert guard(AttitudeSetpoint(np.array(attitude, float), thrust), Limits()) is None


def test_a_position_setpoint_at_the_limits_passes_unchanged():
    setpoint = PositionSetpoint(
        np.array([900.0, -50, 30]), np.array([3.5, 0, 1.5]), np.array([0, 4.0, 0]), -3.0
    )
    assert guard(setpoint, Limits()) is setpoint
