import numpy as np
import pytest
import tomli
from typer.testing import CliRunner

from offboard.calibration.fit import OFFBOARD_PATH_S
from offboard.calibration.ulog import calibrate_from_ulog
from offboard.errors import InputError
from offboard.settings import VehicleProfile
from safe_ogd.cli.commands import app
from tests.offboard.calibration.made_up_ulog import (
    DELAY_S,
    HOVER,
    LAG_S,
    PARAMETERS,
    SLOPE,
    flight,
    square,
    stand,
    times,
    write_log,
)

TRUTH = {
    "hover_thrust": HOVER,
    "thrust_slope": SLOPE,
    "attitude_lag_s": LAG_S + OFFBOARD_PATH_S,
    "attitude_delay_s": DELAY_S + OFFBOARD_PATH_S,
}
TOLERANCES = {"hover_thrust": 0.005, "thrust_slope": 0.1, "attitude_lag_s": 0.012, "attitude_delay_s": 0.012}
ATTITUDE = {"attitude_lag_s", "attitude_delay_s"}
STILL = {"tilt_rad": 0.002, "thrust_share": 0.002}


@pytest.fixture
def calibrate(tmp_path):
    def run(topics, parameters=PARAMETERS):
        return calibrate_from_ulog(write_log(tmp_path / "flight.ulg", topics, parameters))

    return run


def assert_measured(calibration, but=frozenset(), **truth):
    assert set(calibration.unmeasured) == but
    for name in TRUTH.keys() - but:
        expected = pytest.approx((TRUTH | truth)[name], abs=TOLERANCES[name])
        assert getattr(calibration.profile, name) == expected, name
    assert calibration.profile.attitude_delay_s < calibration.profile.attitude_lag_s


def without(topics, *names):
    return {name: topic for name, topic in topics.items() if name not in names}


@pytest.mark.parametrize("steps_at_s", [0.003, 0.025, 0.047])
def test_the_delay_is_found_wherever_steps_fall_between_the_logs_samples(calibrate, steps_at_s):
    assert_measured(calibrate(flight(steps_at_s=steps_at_s)))


def test_rate_setpoints_that_do_not_match_the_logged_gains_are_ignored(calibrate):
    assert_measured(calibrate(flight(), PARAMETERS | {"MC_ROLL_P": 8.0}))


def test_turning_while_tilted_does_not_pass_for_a_quick_response(calibrate):
    assert_measured(calibrate(flight(yaw_rad=0.5)))


@pytest.mark.parametrize("hover", [0.13, 0.66])
def test_a_still_hover_in_heavy_vibration_gives_the_hover_thrust_alone(calibrate, hover):
    calibration = calibrate(flight(hover=hover, vibration=5.0, **STILL))
    assert set(calibration.unmeasured) == {"thrust_slope", *ATTITUDE}
    assert calibration.profile.hover_thrust == pytest.approx(hover, rel=0.02)
    assert calibration.tilt_error_deg is calibration.thrust_error_m_s2 is None


def test_tilt_and_thrust_are_measured_independently(calibrate):
    assert_measured(calibrate(flight(thrust_share=0.002)), but={"thrust_slope"})
    assert_measured(calibrate(flight(tilt_rad=0.002)), but=ATTITUDE)


def test_a_long_still_hover_does_not_drown_a_brisk_part(calibrate):
    brisk = times(90) < 9.6
    assert_measured(calibrate(flight(90, tilt_rad=0.06 * brisk, thrust_share=0.08 * brisk)))


def test_defaults_follow_px4s_parameters_and_err_on_the_slow_side(calibrate):
    def profile(parameters):
        return calibrate(flight(6, **STILL), parameters).profile

    tuned, quick = profile(PARAMETERS), profile({"MC_ROLL_P": 20.0, "MC_PITCH_P": 20.0})
    assert TRUTH["attitude_lag_s"] < tuned.attitude_lag_s < 1.35 / PARAMETERS["MC_ROLL_P"]
    assert TRUTH["attitude_delay_s"] < tuned.attitude_delay_s
    assert quick.attitude_delay_s < quick.attitude_lag_s < tuned.attitude_lag_s < profile({}).attitude_lag_s
    assert profile(PARAMETERS | {"MC_PITCH_P": 3.0}).attitude_lag_s > 1 / 3
    slopes = [profile({"THR_MDL_FAC": factor}).thrust_slope for factor in (0.0, 0.3, 1.0)]
    assert slopes[0] > slopes[1] > slopes[2] >= 1


def test_a_response_that_gusts_dominate_is_not_reported_as_measured(calibrate):
    topics, time_s = flight(), times(16)
    topics["vehicle_attitude"] = flight(tilt_rad=0.15 * np.sin(2.3 * time_s))["vehicle_attitude"]
    topics["sensor_combined"].fields["accelerometer_m_s2"][:, 2] += np.sin(7 * time_s)
    assert_measured(calibrate(topics), but={"thrust_slope", *ATTITUDE})


def test_slow_setpoints_give_the_lag_but_not_the_delay(calibrate):
    topics = without(flight(steps_at_s=0.05), "vehicle_rates_setpoint")
    topics["vehicle_attitude_setpoint"].rate_hz = 10
    assert_measured(calibrate(topics), but={"attitude_delay_s"})


def test_a_fit_beyond_a_profiles_range_is_named_and_held_at_the_limit(calibrate):
    calibration = calibrate(flight(lag_s=0.8, delay_s=0.3, slope=2.6))
    assert set(calibration.unmeasured) == {"thrust_slope", *ATTITUDE}
    assert (calibration.profile.attitude_lag_s, calibration.profile.thrust_slope) == (0.6, 2.2)
    assert "a profile allows" in calibration.unmeasured["attitude_lag_s"]


@pytest.mark.parametrize("missing", flight(1))
def test_any_one_topic_may_be_missing(calibrate, missing):
    calibration = calibrate(without(flight(), missing))
    assert_measured(calibration, but=ATTITUDE if missing.startswith("vehicle_attitude") else set())


@pytest.mark.parametrize("missing", ["", "vehicle_land_detected"])
def test_the_ground_between_two_flights_is_left_out(calibrate, missing):
    calibration = calibrate(without(stand(flight(50), np.abs(times(50) - 25) < 15), missing))
    assert_measured(calibration)
    assert calibration.flight_s < 20


def test_a_vtol_is_fitted_where_it_is_on_its_rotors(calibrate):
    on_wings = times(40) > 15
    topics = flight(40, hover=np.where(on_wings, 0.2, HOVER))
    topics["vehicle_status"].fields["vehicle_type"][on_wings] = 2
    assert_measured(calibrate(topics, PARAMETERS | {"MAV_TYPE": 22}))


def test_damaged_samples_are_passed_over(calibrate):
    topics = flight()
    topics["sensor_combined"].fields["accelerometer_m_s2"][[1000, 3000], 2] = np.nan, 1e30
    topics["vehicle_attitude_setpoint"].fields["q_d"][:300] = 0
    assert_measured(calibrate(topics))


def test_a_file_cut_anywhere_gives_the_hover_or_one_line(tmp_path):
    path = write_log(tmp_path / "cut.ulg", flight())
    whole = path.read_bytes()
    for size in (10, 100, 700, 1001, len(whole) // 20):
        path.write_bytes(whole[:size])
        with pytest.raises(InputError, match=r"cut\.ulg: [^\n]*; [^\n]*$"):
            calibrate_from_ulog(path)
    path.write_bytes(whole[: len(whole) * 2 // 3])
    assert_measured(calibrate_from_ulog(path))


def changed(topic, field, value):
    topics = flight()
    topics[topic].fields[field][:] = value
    return topics


@pytest.mark.parametrize(
    ("topics", "words"),
    [
        (changed("vehicle_status", "vehicle_type", 2), "a fixed wing"),
        (changed("vehicle_land_detected", "landed", 1), "0.0 s of flight clear of the ground"),
        (changed("vehicle_local_position", "vx", 12), "0.0 s of hover"),
        (changed("vehicle_local_position", "vz", -3), "0.0 s of hover"),
        (changed("sensor_combined", "accelerometer_m_s2", -9.8), "held or on the ground"),
        (changed("vehicle_attitude", "q", (1, 0, 0, 0)), "held or on the ground"),
        (flight(hover=0.08), "hovers at a thrust of 0.08"),
        (flight(hover=0.4 + 0.1 * square(times(16) / 10), **STILL), "no one hover"),
        (without(flight(**STILL), "vehicle_land_detected"), "nothing else shows that the vehicle left"),
        (without(flight(), "sensor_combined", "vehicle_acceleration"), "SDLOG_PROFILE"),
    ],
)
def test_a_log_with_no_hover_gets_its_cause_and_a_fix(calibrate, topics, words):
    with pytest.raises(InputError, match=r"flight\.ulg: [^\n]*; [^\n]*$") as refusal:
        calibrate(topics)
    assert words in str(refusal.value)


def test_a_fixed_wing_is_known_by_its_parameters_too(calibrate):
    with pytest.raises(InputError, match="a fixed wing"):
        calibrate(without(flight(), "vehicle_status"), {"MAV_TYPE": 1})


def test_the_command_names_each_default_on_the_console_and_in_the_profile(tmp_path):
    log, out = write_log(tmp_path / "flight.ulg", flight(tilt_rad=0.002)), tmp_path / "profile.toml"
    result = CliRunner().invoke(app, ["calibrate", "--ulog", str(log), "--out", str(out)])
    assert result.exit_code == 0
    named = [line for line in result.stdout.splitlines() if "not measured: the tilt setpoint moves" in line]
    assert {line.split()[0] for line in named} == ATTITUDE
    text = out.read_text(encoding="utf-8")
    assert {name for name in TRUTH if f"# {name} is not measured: the " in text} == ATTITUDE
    assert VehicleProfile(**tomli.loads(text)) == calibrate_from_ulog(log).profile


def test_a_real_position_mode_flight_gives_its_hover_and_lag(shared):
    calibration = calibrate_from_ulog(shared / "inputs/hardware/position_mode_flight.ulg")
    assert calibration.profile.hover_thrust == pytest.approx(0.52, abs=0.01)
    assert calibration.profile.attitude_lag_s == pytest.approx(0.13 + OFFBOARD_PATH_S, abs=0.02)
    assert "attitude_lag_s" not in calibration.unmeasured


def test_a_real_gentle_hover_gives_its_hover_and_names_the_slope(shared):
    calibration = calibrate_from_ulog(shared / "inputs/hardware/gentle_hover.ulg")
    assert calibration.profile.hover_thrust == pytest.approx(0.22, abs=0.01)
    assert "thrust_slope" in calibration.unmeasured
