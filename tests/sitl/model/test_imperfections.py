"""Vibration, sources of position, and vehicles built from a profile."""

import math

import numpy as np
import pytest
from scipy.signal import lfilter

from offboard.errors import InputError
from offboard.rotations import attitude_from_axis, tilt_of
from sitl.flight import SimulatedFlight
from sitl.model.vehicle import Vehicle
from sitl.model.vibration import load_vibration
from sitl.model.vibration_file import read_vibration
from tests.support.paths import hardware
from worlds.scenario_file import load_scenario

LEVEL = (1, 0, 0, 0)


def airborne(seed=0, **keys):
    """Hovering under a fixed attitude and thrust, far above the ground."""
    scenario = load_scenario(**keys)
    vehicle = Vehicle(scenario.simulation, (0, 0, 0), 0, np.random.default_rng(seed), scenario.vehicle)
    vehicle.body["position"][2], vehicle.loops["armed"] = 500, 1
    vehicle.set_attitude_target(LEVEL, scenario.vehicle.hover_thrust, 0)
    vehicle.step(500)
    return vehicle, scenario.vehicle


def hardness(vibration):
    """Each channel's rms, and what a 0.04 s filter leaves of all the accelerometer's samples."""
    blend = 1 - math.exp(-vibration.sample_s / 0.04)
    filtered = lfilter([blend], [1, blend - 1], vibration.rows[:, :3], axis=0)
    return np.append(vibration.rows[:, :6].std(axis=0), filtered.std(axis=0))


@pytest.mark.parametrize("name", ["moderate", "loud"])
def test_the_bundled_vibration_is_as_hard_as_the_recording(name):
    ratios = hardness(load_vibration(name)) / hardness(load_vibration(str(hardware(f"vibration_{name}.csv"))))
    print(name, ratios.round(2))
    assert (ratios > 0.95).all() and (ratios < 1.6).all()


def test_vibration_reaches_all_that_px4_derives_and_aliases_only_in_the_accelerometer():
    vehicle, _ = airborne(simulation={"vibration": "loud"})
    rows = []
    for _ in range(1500):
        vehicle.step(5)
        state, body = vehicle.state(), vehicle.body
        errors = state.specific_force - body["specific_force"], state.velocity - body["velocity"]
        rows.append([errors[0][2], errors[1][2], *(state.body_rates - body["rates"])[:1], state.attitude[1]])
    force, velocity, rate, attitude = np.array(rows).T
    assert force.std() == pytest.approx(5.1, rel=0.15) and rate.std() == pytest.approx(0.17, rel=0.15)
    assert np.diff(attitude, 2).std() > 1e-4
    filtered = [lfilter([0.22], [1, -0.78], signal).std() for signal in (force, np.diff(velocity) / 0.01)]
    assert filtered[0] > 1.5 and 0.15 < filtered[1] < 0.4


def table(rows=60, head="t,ax,ay,az,gx,gy,gz", step=0.005, cell="0.5", delimiter=","):
    lines = [head, *(delimiter.join([f"{n * step:.3f}", cell, *"00000"]) for n in range(rows))]
    return "\n".join(lines) + "\n"


@pytest.mark.parametrize(
    "raw",
    [
        table().encode(),
        table().replace("\n", "\r\n\r\n").encode("utf-16"),
        table(head="# logged at 200 Hz\nTime;AX;AY;AZ;GX;GY;GZ", cell="0,5", delimiter=";").encode(
            "utf-8-sig"
        ),
        table(head='"t" "ax" "ay" "az" "gx" "gy" "gz"', delimiter="  ").encode(),
    ],
)
def test_a_vibration_file_is_read_in_any_usual_dialect(tmp_path, raw):
    (tmp_path / "imu.csv").write_bytes(raw)
    sample_s, samples = read_vibration(tmp_path / "imu.csv")
    assert sample_s == pytest.approx(0.005) and samples.tolist() == [[0.5, 0, 0, 0, 0, 0]] * 60


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("", "name the columns"),
        (table(head="t,ax,ay,az"), "name the columns"),
        (table(rows=0), "longer recording"),
        (table(cell="nan"), "line 2"),
        (table() + "0.3,1\n", "line 62"),
        (table(step=5), "in seconds"),
        (table(cell="900"), "m/s²"),
        (table() + "0.2,0,0,0,0,0,0\n", "sort"),
    ],
)
def test_a_bad_vibration_file_is_refused_before_the_flight(tmp_path, text, words):
    (tmp_path / "imu.csv").write_text(text)
    with pytest.raises(InputError, match=rf"imu\.csv.*{words}"):
        SimulatedFlight(load_scenario(simulation={"vibration": tmp_path / "imu.csv"}), "direct")


@pytest.mark.parametrize(
    ("source", "drift_m", "reported_m"), [("mocap", 0.005, 0.02), ("vio", 0.058, 0.03), ("gnss", 0.17, 0.26)]
)
def test_each_source_drifts_by_its_own_amount_in_five_seconds_and_ten_metres(source, drift_m, reported_m):
    vehicle, errors = airborne(simulation={"positioning": source})[0], []
    for _ in range(400):
        vehicle.body["velocity"] = 2, 0, 0
        vehicle.step(250)
        errors.append(vehicle.state().position - vehicle.body["position"])
    assert np.std(np.array(errors[10:]) - errors[:-10]) == pytest.approx(drift_m, rel=0.2)
    assert vehicle.state().accuracy_m == reported_m


@pytest.mark.parametrize(("name", "thrust_to_weight"), [("racer", 4.0), ("heavy", 2.38)])
def test_a_vehicle_built_from_a_profile_hovers_lifts_and_tilts_as_that_says(name, thrust_to_weight):
    vehicle, profile = airborne(vehicle=name)
    assert vehicle.body["mass_kg"] == profile.mass_kg
    assert vehicle.body["specific_force"][2] == pytest.approx(9.8, abs=0.02)
    vehicle.set_attitude_target(attitude_from_axis(np.array([math.sin(0.1), 0, math.cos(0.1)]), 0), 0.5, 0)
    lag_s = 0.0
    for _ in range(150):
        vehicle.step(5)
        lag_s += 0.01 * (1 - tilt_of(vehicle.body["attitude"]) / 0.1)
    assert lag_s == pytest.approx(profile.attitude_lag_s, rel=0.25)
    vehicle.set_attitude_target(LEVEL, 1.0, 0)
    vehicle.step(1000)
    assert vehicle.body["specific_force"][2] / 9.8 == pytest.approx(thrust_to_weight, rel=0.06)
