import struct

import numpy as np
import pytest
import tomli

from offboard.calibration.fit import Samples, Series, fit_profile, write_profile
from offboard.calibration.ulog import calibrate_from_ulog
from offboard.errors import InputError
from offboard.settings import VehicleProfile
from tests.support.paths import RECORDINGS

X500 = (0.728, 1.61, 0.25, 0.07)


def fitted(calibration):
    profile = calibration.profile
    return profile.hover_thrust, profile.thrust_slope, profile.attitude_lag_s, profile.attitude_delay_s


def made_up_flight(tilt_rad=0.15, thrust_share=0.1, duration_s=15.0, vibration=0.0):
    """A vehicle unlike the x500: hover 0.35, slope 1.2, and a lag of 0.16 s of which 0.04 s is delay."""
    time_s = np.arange(0, duration_s, 0.001)
    roll_setpoint = tilt_rad * np.tanh(5 * np.sin(4 * time_s))
    thrust = 0.35 * (1 + thrust_share * np.tanh(5 * np.sin(3 * time_s)))
    roll, thrust_m_s2 = np.zeros_like(time_s), np.full_like(time_s, 9.8)
    for k in range(41, len(time_s)):
        roll[k] = roll[k - 1] + (roll_setpoint[k - 40] - roll[k - 1]) * 0.001 / 0.12
        thrust_m_s2[k] = (
            thrust_m_s2[k - 1] + (9.8 * (thrust[k] / 0.35) ** 1.2 - thrust_m_s2[k - 1]) * 0.001 / 0.05
        )
    thrust_m_s2 += np.random.default_rng(0).normal(0, vibration, len(thrust_m_s2))

    def about_x(angle):
        return np.column_stack((np.cos(angle / 2), np.sin(angle / 2), 0 * angle, 0 * angle))

    columns = (about_x(roll), about_x(roll_setpoint), thrust, thrust_m_s2)
    return Samples(*(Series(time_s[::5], column[::5]) for column in columns))


def recorded_flight():
    table = np.genfromtxt(RECORDINGS / "attitude_steps.csv", delimiter=",", names=True)
    attitude, setpoint = (np.column_stack([table[f"{p}q{axis}"] for axis in "wxyz"]) for p in ("", "sp_"))
    return Samples(*(Series(table["t"], v) for v in (attitude, setpoint, table["thrust"], -table["acc_z"])))


def write_ulog(path, samples, landed_rows):
    """A ULog with the four topics that matter, attitudes at the 20 Hz of PX4's default logging profile."""
    zeros = np.zeros((len(samples.thrust_m_s2.time_s), 2))
    topics = {
        "vehicle_attitude:uint64_t timestamp;float[4] q;": ("4f", 10, samples.attitude.values),
        "vehicle_attitude_setpoint:uint64_t timestamp;float[4] q_d;float[3] thrust_body;": (
            "7f",
            10,
            np.column_stack((samples.attitude_setpoint.values, zeros, -samples.thrust.values)),
        ),
        "sensor_combined:uint64_t timestamp;float[3] accelerometer_m_s2;": (
            "3f",
            1,
            np.column_stack((zeros, -samples.thrust_m_s2.values)),
        ),
        "vehicle_land_detected:uint64_t timestamp;bool landed;": ("?", 100, landed_rows[:, None]),
    }
    messages = [(b"F", layout.encode()) for layout in topics]
    for number, (layout, (code, stride, rows)) in enumerate(topics.items()):
        messages.append((b"A", struct.pack("<BH", 0, number) + layout.split(":")[0].encode()))
        for time_s, row in zip(samples.thrust_m_s2.time_s[::stride], rows[::stride], strict=True):
            messages.append((b"D", struct.pack(f"<HQ{code}", number, round(time_s * 1e6), *row)))
    body = b"".join(struct.pack("<Hc", len(data), kind) + data for kind, data in messages)
    path.write_bytes(b"ULog\x01\x12\x35\x01" + bytes(8) + body)


def test_real_px4s_attitude_steps_give_the_x500():
    assert fitted(fit_profile(recorded_flight(), "steps")) == pytest.approx(X500, rel=0.05)


@pytest.mark.parametrize("vibration", [0.0, 1.0])
def test_another_vehicle_gets_its_own_values(vibration):
    calibration = fit_profile(made_up_flight(vibration=vibration), "flight")
    assert fitted(calibration) == pytest.approx((0.35, 1.2, 0.16, 0.04), rel=0.05)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"tilt_rad": 0.01}, "tilt setpoint moves by only"),
        ({"thrust_share": 0.005}, "thrust moves by only"),
        ({"duration_s": 3.0}, "fly for longer"),
    ],
)
def test_too_little_excitation_is_refused(changes, words):
    with pytest.raises(InputError, match=f"^flight: .*{words}"):
        fit_profile(made_up_flight(**changes), "flight")


def test_a_vehicle_that_ignores_its_setpoints_is_refused():
    moving, still = made_up_flight(), made_up_flight(tilt_rad=0.0, thrust_share=0.0)
    with pytest.raises(InputError, match="tilt does not follow"):
        fit_profile(
            Samples(still.attitude, moving.attitude_setpoint, moving.thrust, moving.thrust_m_s2), "flight"
        )
    with pytest.raises(InputError, match="thrust does not follow"):
        fit_profile(
            Samples(moving.attitude, moving.attitude_setpoint, moving.thrust, still.thrust_m_s2), "flight"
        )


def test_a_log_is_fitted_without_its_time_on_the_ground(tmp_path):
    samples = made_up_flight(duration_s=30.0)
    landed = np.abs(samples.thrust_m_s2.time_s - 14) < 3
    samples.thrust_m_s2.values[landed], samples.thrust.values[landed] = 9.8, 0.1
    write_ulog(tmp_path / "flight.ulg", samples, landed)
    calibration = calibrate_from_ulog(tmp_path / "flight.ulg")
    assert fitted(calibration) == pytest.approx((0.35, 1.2, 0.16 + 0.02, 0.04 + 0.02), rel=0.1)


def test_a_log_with_no_flight_in_it_is_refused(tmp_path):
    samples = made_up_flight()
    write_ulog(tmp_path / "bench.ulg", samples, np.ones(len(samples.thrust_m_s2.time_s), bool))
    with pytest.raises(InputError, match=r"bench\.ulg: it holds 0\.0 s of flight"):
        calibrate_from_ulog(tmp_path / "bench.ulg")


@pytest.mark.parametrize("content", [None, b"", b"t,x,y,z\n" * 9, b"ULog\x01\x12\x35\x01" + bytes(8)])
def test_a_file_that_is_no_flight_log_gets_one_line(tmp_path, capsys, content):
    path = tmp_path / "odd.ulg"
    if content is not None:
        path.write_bytes(content)
    with pytest.raises(InputError, match=r"odd\.ulg: [^\n]*$"):
        calibrate_from_ulog(path)
    assert capsys.readouterr().out == ""


def test_the_profile_reads_back_and_replaces_nothing(tmp_path):
    calibration, path = fit_profile(made_up_flight(), "flight"), tmp_path / "profile.toml"
    write_profile(path, calibration)
    table = tomli.loads(path.read_text())
    assert table["version"] == 1
    assert VehicleProfile(**table) == calibration.profile
    path.write_text("mine")
    with pytest.raises(InputError, match="exists already"):
        write_profile(path, calibration)
    assert path.read_text() == "mine"
