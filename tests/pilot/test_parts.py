import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation

from constraints.lifted_barrier import Motion
from constraints.polytope import Polytope
from offboard.attitude_law import MOST_TILT_RATE, AttitudeLaw
from offboard.corridor import Corridor
from offboard.envelope import EnvelopeMonitor, check_envelope, derive_margin
from offboard.errors import InputError
from offboard.force_estimator import ForceEstimator
from offboard.guard import guard
from offboard.rotations import attitude_from_axis, rotation_matrix, tilt_of, yaw_of
from offboard.settings import Envelope, FlightSettings, Limits, Mission, VehicleProfile
from offboard.signals import AttitudeSetpoint, PositionSetpoint, State
from offboard.state_tracker import StateTracker
from offboard.thrust_curve import ThrustCurve
from tests.flight.flying import fly

SETTINGS = FlightSettings(mission=Mission(waypoints=((5, 0, 1),)))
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


def test_rotations_agree_with_scipy():
    for rotation in Rotation.random(50, rng=np.random.default_rng(0)):
        quaternion, matrix = rotation.as_quat(scalar_first=True), rotation.as_matrix()
        assert rotation_matrix(quaternion) == pytest.approx(matrix)
        assert tilt_of(quaternion) == pytest.approx(math.acos(matrix[2, 2]))
        assert rotation_matrix(attitude_from_axis(matrix[:, 2].copy(), yaw_of(quaternion))) == pytest.approx(
            matrix
        )


def test_the_thrust_curve_is_the_x500s_and_inverts():
    curve = ThrustCurve(VehicleProfile())
    for command in (0.3, 0.728, 1.0):
        assert curve.lift(command) == pytest.approx(
            4 * 8.54858e-6 * (150 + 850 * command) ** 2 / 2.064, rel=0.005
        )
        assert curve.command(curve.lift(command)) == pytest.approx(command)
    assert ThrustCurve(VehicleProfile(hover_thrust=0.4, thrust_slope=1)).command(4.9) == pytest.approx(0.2)


@pytest.mark.parametrize(
    ("vehicle", "limits", "fix"),
    [
        (VehicleProfile(hover_thrust=0.8), Limits(), "lighten"),
        (VehicleProfile(), Limits(tilt_deg=25), "tilt_deg"),
    ],
)
def test_an_envelope_that_thrust_cannot_meet_is_refused(vehicle, limits, fix):
    with pytest.raises(InputError, match=fix):
        check_envelope(vehicle, Envelope(), limits)


@pytest.mark.parametrize(("before", "after"), [(0.0, 4.9), (-2.4, 2.5), (-4.24, 4.24)])
def test_the_margin_covers_the_largest_step_on_a_vehicle_pressed_against_a_face(monkeypatch, before, after):
    from mapping.reference import Reference

    advance, everywhere = Reference.advance, Polytope.box([-99] * 3, [99] * 3)
    monkeypatch.setattr(Reference, "advance", lambda self, dt, _, *rest: advance(self, dt, everywhere, *rest))
    monkeypatch.setattr(
        Corridor, "offer", lambda self, *_, **__: self._take(Polytope.box(-99, [2, 99, 99])) or True
    )
    _, steps, pilot = fly(
        world="open", goal=[2.2, 0, 2], hold_s=8, timeout_s=10, sensor={"source": "none"},
        map={"unseen": "free"}, envelope={"gust": abs(after), "gust_step": after - before},
        gust=[{"acceleration": [before, 0, 0], "t": [0.5, 5]}, {"acceleration": [after, 0, 0], "t": [5, 8]}],
    )  # fmt: skip
    through_m = max(step.position[0] for step in steps) - 2
    assert 0.2 * pilot.margin.gust_m < through_m < pilot.margin.gust_m


def test_the_margin_grows_with_each_part_of_the_envelope():
    def total(**envelope):
        return derive_margin(SETTINGS.model_copy(update={"envelope": Envelope(**envelope)})).route_m

    assert total() < min(
        total(gust_step=7), total(latency_s=0.06), total(residual=0.4), total(state_error_m=0.1)
    )


def test_the_monitor_tells_a_slow_turn_of_the_wind_from_a_reversal():
    slow, sudden = EnvelopeMonitor(Envelope()), EnvelopeMonitor(Envelope())
    for time_s in np.arange(0, 8, 0.01):
        slow.holds(time_s, np.array([4 - time_s, 0, 0]))
        sudden.holds(time_s, np.array([math.copysign(4, 4 - time_s), 0, 0]))
    assert (slow.held, sudden.held) == (True, False)


def test_a_polytope_that_the_state_is_outside_waits_and_is_then_not_certified():
    corridor = Corridor(derive_margin(SETTINGS), np.zeros(3))
    moving = Motion(np.zeros(3), np.array([0.4, 0, 0]), np.zeros(3))
    assert corridor.offer(0.0, Polytope.box(-np.ones(3), 1), moving)
    assert corridor.assess(np.zeros(3), np.concatenate(moving)) == (pytest.approx(0.8), True)
    tight = Polytope.box(-np.ones(3), 0.1)
    assert [corridor.offer(time_s, tight, moving) for time_s in (0.1, 0.2, 0.5)] == [False, False, True]
    assert corridor.assess(np.zeros(3), np.concatenate(moving)) == (pytest.approx(-0.1), False)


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


@pytest.mark.parametrize("rate", [0.0, 2.0, 3.5])
def test_a_turn_is_never_reversed_at_once_by_more_than_the_motors_can_give(rate):
    estimator = ForceEstimator(SETTINGS)
    level, pitching = np.array([1.0, 0, 0, 0]), np.array([0, rate, 0])
    estimator.shadow(State(0.0, np.zeros(3), np.zeros(3), level, pitching, np.array([0, 0, 9.8])), 0.01)
    setpoint = AttitudeLaw(SETTINGS, estimator).lead(np.array([-9.0, 0, 9.8]), 0.0, 0.01)
    asked_rate = math.asin(rotation_matrix(setpoint.attitude)[0, 2]) / SETTINGS.vehicle.attitude_lag_s
    assert rate - asked_rate == pytest.approx(MOST_TILT_RATE, abs=0.2)
