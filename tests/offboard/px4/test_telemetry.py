import math

import numpy as np
import pytest

from offboard.preflight.vehicle import check_accuracy, check_battery, check_estimator, check_mode
from offboard.px4.holding import holding_modes
from offboard.px4.telemetry import Mode, Telemetry
from offboard.settings import Envelope

HEADING_EAST = [math.sqrt(0.5), 0, 0, math.sqrt(0.5)]
RATIOS = {
    "pos_horiz_accuracy": 0.1,
    "pos_vert_accuracy": 0.1,
    "vel_ratio": 0.1,
    "pos_horiz_ratio": 0.1,
    "pos_vert_ratio": 0.1,
    "mag_ratio": None,
}


def odometry(time_s, **changes):
    zeros = dict.fromkeys(("x", "y", "z", "vx", "vy", "vz", "rollspeed", "pitchspeed", "yawspeed"), 0.0)
    fixed = {"time_usec": int(time_s * 1e6), "child_frame_id": 1, "q": HEADING_EAST, "reset_counter": 3}
    return zeros | fixed | {"pose_covariance": [None] * 21} | changes


@pytest.fixture
def telemetry():
    telemetry = Telemetry()
    telemetry.receive("HIGHRES_IMU", {"time_usec": 10**6, "xacc": 1.0, "yacc": 2.0, "zacc": -9.8})
    telemetry.receive("ESTIMATOR_STATUS", {"time_usec": 10**6, "flags": 959, **RATIOS})
    telemetry.receive("ODOMETRY", odometry(1.0, x=111.195, y=2.0, z=-3.0, vx=4.0, yawspeed=0.5))
    return telemetry


def test_the_state_is_enu_and_flu(telemetry):
    state = telemetry.take_state()
    assert state.position.tolist() == [2, 111.195, 3]
    assert state.velocity.tolist() == [0, 4, 0]
    assert state.attitude == pytest.approx([1, 0, 0, 0])
    assert state.body_rates.tolist() == [0, 0, -0.5]
    assert state.specific_force.tolist() == [1, -2, 9.8]
    assert state.reset_counter == 3


def test_a_velocity_in_the_body_frame_is_turned_into_the_worlds(telemetry):
    telemetry.receive("ODOMETRY", odometry(1.01, vx=2.0, child_frame_id=12))
    assert telemetry.take_state().velocity == pytest.approx([2, 0, 0])


def test_only_the_newest_state_is_taken_and_only_once(telemetry):
    for time_s in (1.125, 1.25, 1.1875):
        telemetry.receive("ODOMETRY", odometry(time_s))
    assert telemetry.take_state().time_s == 1.25
    assert telemetry.take_state() is None


def test_null_and_a_stopped_accelerometer_reach_the_pilot_as_nan(telemetry):
    telemetry.receive("ODOMETRY", odometry(2.0, x=None))
    state = telemetry.take_state()
    assert np.isnan(state.position).tolist() == [False, True, False]
    assert np.isnan(state.specific_force).all()


def test_the_fix_is_the_ground_below_when_landed_and_the_origin_in_the_air(telemetry):
    assert telemetry.fix(0.2) is None
    telemetry.receive("GLOBAL_POSITION_INT", {"lat": 600_000_000, "lon": 80_000_000, "alt": 500_000})
    origin = telemetry.fix(0.2)
    assert origin.latitude_deg == pytest.approx(59.999, abs=1e-7)
    assert origin.longitude_deg == pytest.approx(8 - 4 / 111_195, abs=1e-7)
    assert origin.altitude_amsl_m == pytest.approx(497)
    telemetry.receive("EXTENDED_SYS_STATE", {"landed_state": 1})
    ground = telemetry.fix(0.2)
    assert (ground.latitude_deg, ground.longitude_deg, ground.altitude_amsl_m) == pytest.approx(
        (60, 8, 499.8)
    )


@pytest.mark.parametrize(
    ("changes", "level", "words"),
    [
        ({}, "ok", "valid"),
        ({"flags": 165}, "fail", "horizontal position"),
        ({"mag_ratio": 2}, "fail", "compass"),
    ],
)
def test_the_estimator_check_names_what_is_wrong(telemetry, changes, level, words):
    telemetry.receive("ESTIMATOR_STATUS", {"time_usec": 2 * 10**6, "flags": 831, **RATIOS, **changes})
    (finding,) = check_estimator(telemetry)
    assert finding.level == level
    assert words in finding.detail


@pytest.mark.parametrize(("percent", "level"), [(90, "ok"), (25, "warn"), (15, "fail"), (-1, "warn")])
def test_the_battery_is_judged_against_the_landing_threshold(telemetry, percent, level):
    telemetry.receive("SYS_STATUS", {"battery_remaining": percent})
    assert check_battery(telemetry, 0.2).level == level


def test_a_vehicle_in_its_offboard_failsafe_is_refused_because_setpoints_would_seize_it(telemetry):
    telemetry.receive("CURRENT_MODE", {"custom_mode": Mode.HOLD, "intended_custom_mode": Mode.OFFBOARD})
    telemetry.receive("HEARTBEAT", {"custom_mode": Mode.HOLD, "base_mode": 157, "system_status": 5})
    assert not telemetry.status().offboard
    assert check_mode(telemetry, arm=False).level == "fail"
    telemetry.receive("CURRENT_MODE", {"custom_mode": Mode.HOLD, "intended_custom_mode": Mode.HOLD})
    assert check_mode(telemetry, arm=False).level == "ok"


def test_the_reported_accuracy_is_read_and_may_be_unknown(telemetry):
    assert telemetry.state().accuracy_m == 0 and check_accuracy(telemetry, Envelope()) == []
    variances = [0.0] * 21
    variances[0], variances[6], variances[11] = 0.09, 0.16, 0.36
    telemetry.receive("ODOMETRY", odometry(1.01, pose_covariance=variances))
    state = telemetry.state()
    assert (state.horizontal_accuracy_m, state.vertical_accuracy_m) == pytest.approx((0.5, 0.6))
    envelopes = Envelope(), Envelope(position_accuracy_m=1)
    assert [check_accuracy(telemetry, envelope)[0].level for envelope in envelopes] == ["warn", "ok"]


def test_the_radio_and_the_global_position_outlast_a_gap_but_not_their_own_silence(telemetry):
    telemetry.receive("GLOBAL_POSITION_INT", {})
    telemetry.receive("MANUAL_CONTROL", {"z": 500})
    telemetry.receive("ODOMETRY", odometry(9.0))
    assert holding_modes(telemetry) == [Mode.HOLD, Mode.POSITION]
    for tick in range(1, 100):
        telemetry.receive("ODOMETRY", odometry(9 + tick / 100))
    assert holding_modes(telemetry) == []


@pytest.mark.parametrize(("minor", "centre", "low"), [(15, 0, -500), (16, 500, 0)])
def test_position_mode_holds_only_with_the_throttle_in_its_releases_middle(telemetry, minor, centre, low):
    telemetry.receive("AUTOPILOT_VERSION", {"flight_sw_version": 1 << 24 | minor << 16 | 0x4FF})
    for throttle, modes in ((centre, [Mode.POSITION]), (low, [])):
        telemetry.receive("MANUAL_CONTROL", {"z": throttle})
        assert holding_modes(telemetry) == modes
