"""The controller on real PX4 in Gazebo. Each test prints its figures: run with -s to see them."""

import asyncio
import json
import math
import subprocess
import sys
import time
from statistics import fmean

import numpy as np
import psutil
import pytest
from pyulog import ULog

import safe_ogd
from offboard.calibration.sensor import calibrate_sensors
from offboard.calibration.sensor_file import in_words
from scripts import benchmark_learning
from scripts.process_faults import strike, strike_at_random
from scripts.quadrotor import SCENARIOS
from tests.support.cases import EXPECTED, Flown
from tests.support.commands import frozen, guardian_of
from tests.support.flying import fly, happened, write_world
from tests.support.tour import assert_toured, fly_tour
from worlds.scenario_file import load_scenario

pytestmark = pytest.mark.gazebo

OFFBOARD = 14


@pytest.fixture
def in_gazebo(gazebo_stack, tmp_path):
    def flown(name="paper", **changes):
        summary, steps, _ = fly(name, "gazebo", gazebo_stack, tmp_path, **changes)
        print(summary)
        return summary, steps

    return flown


@pytest.fixture
def cruising(gazebo_stack, tmp_path):
    """The command, once it is under way on a long flight over open ground."""
    (tmp_path / "far.toml").write_text("goal = [80, 0, 2]")
    command = [sys.executable, "-m", "safe_ogd", "fly", tmp_path / "far.toml", "--sim", "gazebo"]
    command += ["--px4-dir", gazebo_stack, "--json", "--out", tmp_path / "out"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as process:
        next(line for line in process.stderr if "flying to the goal" in line)
        time.sleep(3)
        children = psutil.Process(process.pid).children(recursive=True)
        yield process
    assert not [child for child in psutil.wait_procs(children, 10)[1] if child.status() != "zombie"]


@pytest.mark.slow
@pytest.mark.parametrize("scenario", SCENARIOS)
def test_the_papers_scenarios_arrive_and_the_built_in_simulator_predicts_them(
    gazebo_stack, tmp_path, scenario
):
    (tmp_path / "ten.toml").write_text(f'scenario = "{scenario}"\nflights = 10')
    real, model = (
        safe_ogd.stress(tmp_path / "ten.toml", out=tmp_path / sim, sim=sim) for sim in ("gazebo", "direct")
    )
    assert (real.totals().arrivals, real.totals().collisions) == (10, 0)
    assert real.totals().tracking_error_mean_m <= 0.10
    assert model.totals().tracking_error_mean_m == pytest.approx(
        real.totals().tracking_error_mean_m, abs=0.03
    )
    real_s, model_s = (fmean(record.flight_time_s for record in result.records) for result in (real, model))
    assert model_s == pytest.approx(real_s, rel=0.1)


@pytest.mark.parametrize(("controller", "least_m", "most_m"), [("safe-ogd", 0.05, 0.25), ("px4", 1.8, 2.6)])
def test_hovering_under_a_gust_step(in_gazebo, controller, least_m, most_m):
    summary, _ = in_gazebo("hover", control={"controller": controller})
    assert least_m < summary.tracking_error_max_m <= most_m
    assert summary.passed and summary.landed


def test_round_the_walls_of_px4s_own_world(in_gazebo, shared):
    summary, _ = in_gazebo(world=str(shared / "inputs/worlds/px4_walls.sdf"), goal=[8.5, 0, 2], gust=[])
    assert summary.passed and summary.landed


def test_the_x500_crosses_mightys_forest_fast(in_gazebo, shared):
    summary, _ = in_gazebo(
        world=str(shared / "inputs/worlds/mighty_easy_forest.world"), goal=[105, 0, 3], gust=[],
        sensor={"model": "mid360"}, limits={"speed": 10, "climb_speed": 3, "tilt_deg": 50},
        envelope={"gust": 3.5, "gust_step": 3.5},
    )  # fmt: skip
    assert summary.passed and summary.landed and 105 / summary.flight_time_s > 6.5


@pytest.mark.slow
@pytest.mark.parametrize(("case", "share"), [("sine-2s", 0.4), ("dryden", 0.75)])
def test_the_learner_earns_its_share(gazebo_stack, case, share):
    ours, none = (
        benchmark_learning.fly(benchmark_learning.reported_cases(None)[case], controller, 0, "gazebo")
        for controller in ("safe-ogd", "no-learner")
    )
    print(ours, none)
    assert ours.passed and ours.mean_m < share * none.mean_m


def test_the_forest_from_a_turned_and_offset_start(in_gazebo):
    summary, _ = in_gazebo(start=[14, -10, 0], start_yaw_deg=-130)
    assert summary.passed and summary.landed


def test_it_lands_upright_in_the_papers_gust_with_a_thrust_model_that_is_a_fifth_off(in_gazebo):
    summary, steps = in_gazebo(
        "hover", hold_s=3, gust=[{"acceleration": [3, 3, 0]}], vehicle={"hover_thrust": 0.645}
    )
    assert summary.passed and summary.landed
    assert abs([step for step in steps if step.phase == "hold"][-1].gust_estimate[2]) < 0.3


def test_after_a_change_of_mode_it_lets_go_at_once(in_gazebo):
    summary, steps = in_gazebo(
        world="open", goal=[40, 0, 2], gust=[], fault=[{"kind": "mode_change", "t": 2}]
    )
    assert (summary.outcome, summary.collided, steps[-1].setpoint) == ("mode_changed", False, None)
    assert happened(summary, "let go")[0] < 2.5


@pytest.mark.parametrize("blow", ["kill", "freeze", "kill-guardian"])
def test_one_of_its_two_processes_fails_in_the_forest(gazebo_stack, tmp_path, monkeypatch, blow):
    monkeypatch.setenv("PX4_DIR", str(gazebo_stack))
    trial = strike_at_random("gazebo", blow, seed=0, folder=tmp_path)
    print(trial)
    assert not trial.collided
    assert trial.outcome == {"kill": None, "freeze": "arrived", "kill-guardian": "guardian_lost"}[blow]


def test_the_guardian_hands_over_among_trunks_in_the_gust(gazebo_stack, tmp_path, monkeypatch):
    monkeypatch.setenv("PX4_DIR", str(gazebo_stack))
    trial = strike(load_scenario(control={"on_stop": "hold"}), "gazebo", "kill", tmp_path, moment_s=6)
    print(trial)
    assert not trial.collided and not trial.landed


def test_a_frozen_computer_leaves_px4_to_its_failsafe_and_does_not_resume(cruising, tmp_path):
    with frozen(cruising, guardian_of(cruising)):
        time.sleep(4)
    summary = json.loads(cruising.communicate()[0])
    assert (cruising.returncode, summary["outcome"], summary["collided"]) == (1, "control_stalled", False)
    log = ULog(str(tmp_path / "out/px4.ulg"), ["vehicle_status", "offboard_control_mode"])
    status = log.get_dataset("vehicle_status").data
    failsafe = np.flatnonzero(status["failsafe"])[0]
    silent_s = (
        int(status["timestamp"][failsafe])
        - int(log.get_dataset("offboard_control_mode").data["timestamp"][-1])
    ) / 1e6
    print(f"failsafe {silent_s:.2f} s after the last setpoint")
    assert 0 < silent_s < 2
    assert OFFBOARD not in status["nav_state"][failsafe + 1 :]


def test_sigterm_brakes_and_lands(cruising):
    cruising.terminate()
    summary = json.loads(cruising.communicate()[0])
    assert (summary["outcome"], summary["landed"], summary["collided"]) == ("interrupted", True, False)


@pytest.mark.parametrize(
    "keys",
    [
        {"simulation": {"model": "x500_depth", "depth": "rendered"}},
        {
            "simulation": {"model": "x500_lidar_2d", "depth": "rendered"},
            "gust": [{"acceleration": [2, 2, 0], "x": [1, 9]}],
        },
        {"simulation": {"depth": "rendered"}, "sensor": {"model": "d435"}},
        {"simulation": {"depth": "raycast"}, "sensor": {"model": "mid360"}},
    ],
    ids=["stock camera", "stock lidar", "d435", "mid360"],
)
def test_each_sensor_flies_the_forest(in_gazebo, installation, keys):
    if keys["simulation"]["depth"] == "rendered" and not installation.can_render:
        pytest.skip("needs Gazebo's Ogre 2 renderer")
    summary, _ = in_gazebo(**keys)
    assert summary.passed and summary.landed and summary.depth == keys["simulation"]["depth"]


@pytest.mark.parametrize(("model", "depth"), [("d435", "rendered"), ("mid360", "raycast")])
def test_a_tilt_and_a_delay_are_noticed_in_flight_and_calibrated_from_it(
    in_gazebo, installation, tmp_path, model, depth
):
    if depth == "rendered" and not installation.can_render:
        pytest.skip("needs Gazebo's Ogre 2 renderer")
    errors = {"depth": depth, "mount_error_deg": [0, 4, 0], "stamp_error_s": 0.03}
    summary, _ = in_gazebo(sensor={"model": model}, simulation=errors, goal=[10, 10, 1.5])
    assert summary.passed and happened(summary, "its mounting is about") and happened(summary, "ms late")
    (result,) = calibrate_sensors(tmp_path)
    print(in_words(result))
    mount = result.measured.mount
    assert math.dist(np.subtract(mount.rotation_deg, result.declared.rotation_deg), [0, 4, 0]) < 1
    assert mount.clock_offset_s == pytest.approx(-0.03, abs=0.008)


def test_a_second_sensor_takes_over(gazebo_stack):
    flown = Flown("front_camera_lost", "gazebo", gazebo_stack)
    print(flown.summary)
    assert EXPECTED["front_camera_lost"](flown)


@pytest.mark.parametrize("name", ["brick_under_goal", "deck_edge_in_wind", "past_tower"])
def test_a_case_flies_as_it_does_in_direct_mode(gazebo_stack, name):
    flown = Flown(name, "gazebo", gazebo_stack)
    print(flown.summary, flown.rest)
    assert EXPECTED[name](flown)


def test_an_impact_is_noticed(gazebo_stack, tmp_path):
    world = write_world(tmp_path / "wall.sdf", (8, 0, 3, 0.2, 20, 6))
    blind = {"gust": [], "sensor": {"source": "none"}, "map": {"unseen": "free"}}
    summary, _, pilot = fly("paper", "gazebo", gazebo_stack, world=world, goal=[14, 0, 2], **blind)
    print(summary)
    assert (pilot.outcome, summary.collided, summary.reached_goal) == ("impact", True, False)


def test_a_program_flies_twenty_goals(gazebo_stack, tmp_path):
    summary, speeds = asyncio.run(fly_tour(sim="gazebo", px4_dir=gazebo_stack, out=tmp_path))
    print(summary, speeds)
    assert_toured(summary)
    assert safe_ogd.replay(tmp_path / "flight.mcap").first_difference is None


@pytest.mark.slow
def test_ten_guarded_flights_under_a_reckless_operator(gazebo_stack, tmp_path, monkeypatch):
    monkeypatch.setenv("PX4_DIR", str(gazebo_stack))
    result = safe_ogd.stress("gazebo-guarded", out=tmp_path)
    print(result.totals())
    assert result.passed and result.totals().flights == 10
