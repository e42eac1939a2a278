"""The vehicle model against PX4 flying the x500 in Gazebo. The recordings in data/ are NED and FRD."""

import math

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from offboard.messages import AttitudeSetpoint, PositionSetpoint
from offboard.rotations import attitude_from_axis, tilt_of, yaw_of
from offboard.settings import VehicleProfile
from sitl.geometry.outline import X500
from sitl.model.airframe import STEP_S
from sitl.model.px4_modes import Commander, SimulatedMode
from sitl.model.px4_parameters import OFFBOARD_READY
from sitl.model.vehicle import Vehicle
from tests.support.paths import RECORDINGS
from worlds.scenario import Simulation

ENU_FROM_NED = np.array([[0, 1, 0], [1, 0, 0], [0, 0, -1]])
FRD_FROM_FLU = np.diag([1, -1, -1])
HOVER = PositionSetpoint(np.array([0.0, 0.0, 3.0]), np.zeros(3), np.zeros(3), 0.0)


def recording(name):
    return np.genfromtxt(RECORDINGS / f"{name}.csv", delimiter=",", names=True)


def attitudes(rows, prefix=""):
    ned = Rotation.from_quat(np.column_stack([rows[f"{prefix}q{axis}"] for axis in "xyzw"]))
    return Rotation.from_matrix(ENU_FROM_NED @ ned.as_matrix() @ FRD_FROM_FLU)


def standing(**variations):
    return Vehicle(Simulation(**variations), (0.0, 0.0, 0.0), 0.0, np.random.default_rng(0), VehicleProfile())


def hovering(**variations):
    vehicle = standing(**variations)
    commander = Commander(vehicle, Simulation(), OFFBOARD_READY)
    commander.receive(HOVER)
    assert commander.request_mode(SimulatedMode.OFFBOARD) and commander.arm()
    vehicle.step(round(15 / STEP_S))
    return vehicle, commander


def hovering_by_attitude(**variations):
    """A request for the mode makes PX4 follow a new kind of setpoint at once."""
    vehicle, commander = hovering(**variations)
    loops = vehicle.loops
    commander.receive(AttitudeSetpoint(loops["attitude_target"].copy(), float(loops["thrust"])))
    assert commander.request_mode(SimulatedMode.OFFBOARD)
    return vehicle, commander


def replay_attitude_steps(**variations):
    """The rms angle between our and the recorded thrust axis in degrees, and the rms climb error."""
    rows = recording("attitude_steps")
    vehicle, commander = hovering_by_attitude(**variations)
    start, flown, climb = vehicle.steps, [], []
    targets = attitudes(rows, "sp_").as_quat(scalar_first=True)
    for t, target, thrust in zip(rows["t"], targets, rows["thrust"], strict=True):
        vehicle.step(start + round(t / STEP_S) - vehicle.steps)
        flown.append(vehicle.state().attitude)
        climb.append(vehicle.state().velocity[2])
        vehicle.step(round(Simulation().latency_s / STEP_S) * 2 // 3)  # Samples are 8 ms apart or more.
        commander.receive(AttitudeSetpoint(target, thrust))
    ours, theirs = Rotation.from_quat(flown, scalar_first=True), attitudes(rows)
    chord = np.linalg.norm(ours.apply([0, 0, 1]) - theirs.apply([0, 0, 1]), axis=1)
    return math.degrees(np.sqrt(np.mean(chord**2))), np.sqrt(np.mean((climb + rows["vz"]) ** 2))


def test_tilt_and_climb_follow_the_recorded_attitude_steps():
    tilt_error_deg, climb_error = replay_attitude_steps()
    print(f"tilt {tilt_error_deg:.2f}° rms, climb {climb_error:.3f} m/s rms")
    assert tilt_error_deg < 0.5
    assert climb_error < 0.15


def test_a_slower_attitude_loop_does_not_match_the_recording():
    assert replay_attitude_steps(attitude_lag_scale=1.5)[0] > 1.0


@pytest.mark.parametrize(("model", "thrust"), [("x500", 0.728), ("x500_depth", 0.740)])
def test_it_hovers_at_the_measured_thrust(model, thrust):
    vehicle, _ = hovering(model=model)
    thrusts = []
    for _ in range(100):
        vehicle.step(50)
        thrusts.append(float(vehicle.loops["thrust"]))
    assert np.mean(thrusts) == pytest.approx(thrust, abs=0.003)
    assert vehicle.state().specific_force == pytest.approx([0, 0, 9.8], abs=0.15)


def test_the_position_loop_gives_way_to_a_gust_as_px4_does():
    rows = recording("gust_px4_position_loop")
    vehicle, _ = hovering()
    start, flown = vehicle.steps, []
    for t in rows["t"]:
        while vehicle.steps < start + round(t / STEP_S):
            vehicle.body["gust"] = (3, 3, 0) if 2 <= (vehicle.steps - start) * STEP_S < 7 else (0, 0, 0)
            vehicle.step(1)
        flown.append(vehicle.state().position)
    recorded = np.column_stack([rows["y"], rows["x"], -rows["z"]])
    peak_m = np.linalg.norm(flown - HOVER.position, axis=1).max()
    error_m = np.sqrt(np.mean(np.sum((flown - recorded) ** 2, axis=1)))
    print(f"peak {peak_m:.2f} m, {error_m:.3f} m rms from the recording")
    assert peak_m == pytest.approx(2.19, abs=0.1)
    assert error_m < 0.08


def test_wind_leans_it_by_the_rotor_drag():
    vehicle, _ = hovering()
    vehicle.body["wind"] = (5, 0, 0)
    vehicle.step(round(30 / STEP_S))
    assert math.tan(tilt_of(vehicle.body["attitude"])) * 2.064 * 9.8 == pytest.approx(5 * 0.25, rel=0.1)


def test_tilt_keeps_its_authority_at_full_thrust_and_during_a_turn():
    vehicle, commander = hovering_by_attitude()
    lean = np.array([math.sin(0.3), 0.0, math.cos(0.3)])
    commander.receive(AttitudeSetpoint(attitude_from_axis(lean, 1.5), 1.0))
    vehicle.step(round(0.8 / STEP_S))
    up = Rotation.from_quat(vehicle.body["attitude"], scalar_first=True).apply([0, 0, 1])
    assert up == pytest.approx(lean, abs=0.08)
    assert 0.1 < yaw_of(vehicle.body["attitude"]) < 1.0


@pytest.mark.parametrize(("gust", "stays"), [(4.3, True), (7.0, False)])
def test_on_the_ground_friction_holds_it_until_a_gust_tips_it(gust, stays):
    vehicle = standing()
    vehicle.body["gust"] = (gust, 0, 0)
    vehicle.step(round(3 / STEP_S))
    if stays:
        assert vehicle.body["position"] == pytest.approx([0, 0, X500.leg_height_m], abs=0.002)
        assert vehicle.state().specific_force == pytest.approx([0, 0, 9.8], abs=0.05)
    else:
        assert tilt_of(vehicle.body["attitude"]) > 0.5
        assert vehicle.body["position"][2] > 0


def test_the_estimate_drifts_by_the_stated_amount_and_smoothly():
    vehicle = standing(drift_m=0.05)
    errors = []
    for _ in range(6000):
        vehicle.step(25)
        errors.append(vehicle.state().position)
    assert np.std(errors) == pytest.approx(0.05, rel=0.2)
    assert np.abs(np.diff(errors, axis=0)).max() < 0.01


def test_a_wreck_that_the_wind_rolls_along_can_still_be_judged():
    vehicle = standing()
    vehicle.body["gust"], vehicle.body["rates"] = (9.0, 2.0, 0.0), (10.0, 30.0, 20.0)
    vehicle.body["velocity"] = (8.0, 0.0, 1.0)
    vehicle.step(round(20 / STEP_S))
    assert np.isfinite(vehicle.motion).all()
    assert vehicle.body["position"][0] > 10
