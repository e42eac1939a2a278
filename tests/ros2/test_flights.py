"""Flights with a real rclpy node, on Fast DDS. With -s they print their figures."""

import math

import numpy as np
import pytest

from offboard.rotations import yaw_of
from sitl.flight import SimulatedFlight
from sitl.referee.truth import POSITION, QUATERNION
from tests.support.ros_flight import fly_through_ros, ros_peer
from worlds.scenario_file import load_scenario

pytestmark = pytest.mark.ros

GOAL_X, GOAL_Y, HEADING_RAD = 10, 10, 2.0
CLICK = "--goal", GOAL_X, GOAL_Y, HEADING_RAD
VGA = {"sensor_pixels": (160, 120), "sensor_rate_hz": 15}
"""The node enlarges it four times, since casting a ray for each of VGA's pixels would take a core."""
DEPTH = "/camera/depth/image_rect_raw", "--sends", "depth"
AS_VGA = *DEPTH, "--enlarge", 4
USUAL_BUFFER = 212_992


def waiting_for_goals(**changes):
    """The default flight through the forest, in its gust, but with no goal of its own."""
    ros2 = {"goals": True} | changes.pop("ros2", {})
    return load_scenario(goal=None, ros2=ros2, commands={"patience_s": 3}, **changes)


def assert_flew_to_the_click(summary, peer):
    (leg,) = summary.legs  # The goal that was latched before the flight makes none.
    assert leg["outcome"] == "arrived" and list(leg["goal"][:2]) == [GOAL_X, GOAL_Y]
    assert leg["goal"][2] == pytest.approx(1.2, abs=0.35) and summary.landed
    assert math.dist(peer["pose"][:2], (GOAL_X, GOAL_Y)) < 3
    assert peer["counts"]["pose"] > 100 and peer["tf_types"] == ["tf2_msgs/msg/TFMessage"]
    assert peer["largest"]["path"] >= 2 and peer["largest"]["map"] > 500 and peer["largest"]["polytope"] >= 36


def assert_true_arrival(flight):
    print(flight)
    assert not flight.verdict.collided
    assert_flew_to_the_click(flight.summary, flight.peer)
    near = np.linalg.norm(flight.truth[:, POSITION] - flight.summary.legs[0]["goal"], axis=1) < 0.3
    turns = [math.remainder(yaw_of(row) - HEADING_RAD, math.tau) for row in flight.truth[near, QUATERNION]]
    assert min(map(abs, turns)) < math.radians(10)


def cap_receive_buffer(monkeypatch, size):
    """Linux grants twice what is asked for."""
    limit = f'<Internal><SocketReceiveBufferSize max="{size // 2}B"/></Internal>'
    monkeypatch.setenv("CYCLONEDDS_URI", f"<CycloneDDS><Domain>{limit}</Domain></CycloneDDS>")


@pytest.mark.parametrize("delivery", [(), ("--best-effort",)], ids=["reliable", "best-effort"])
def test_vga_depth_at_15_hz_and_a_clicked_goal_with_the_usual_buffer(tmp_path, monkeypatch, delivery):
    cap_receive_buffer(monkeypatch, USUAL_BUFFER)
    flight = fly_through_ros(waiting_for_goals(simulation=VGA), tmp_path, *AS_VGA, *CLICK, *delivery)
    assert_true_arrival(flight)
    assert flight.buffers == {USUAL_BUFFER}
    assert flight.received / flight.sent > (0.25 if delivery else 0.9)


def test_vga_depth_by_best_effort_with_the_largest_buffer_that_the_machine_grants(tmp_path):
    flight = fly_through_ros(waiting_for_goals(simulation=VGA), tmp_path, *AS_VGA, *CLICK, "--best-effort")
    assert_true_arrival(flight)


def test_a_d435s_depth_with_its_holes_and_strays_and_a_clicked_goal(tmp_path):
    scenario = waiting_for_goals(sensor={"model": "d435"})
    assert_true_arrival(fly_through_ros(scenario, tmp_path, *DEPTH, *CLICK))


def test_a_livoxs_clouds_on_simulated_time_and_a_clicked_goal(tmp_path, monkeypatch):
    monkeypatch.setenv("ROS_AUTOMATIC_DISCOVERY_RANGE", "LOCALHOST")
    monkeypatch.setenv("ROS_DOMAIN_ID", "42")
    scenario = waiting_for_goals(sensor={"model": "mid360"}, ros2={"use_sim_time": True})
    assert_true_arrival(
        fly_through_ros(scenario, tmp_path, "/livox/lidar", "--sends", "cloud", "--sim-time", *CLICK)
    )


def test_a_laser_scan_and_a_clicked_goal(tmp_path, monkeypatch):
    monkeypatch.setenv("ROS_LOCALHOST_ONLY", "1")
    scenario = waiting_for_goals(simulation={"model": "x500_lidar_2d"}, gust=[])
    assert_true_arrival(
        fly_through_ros(scenario, tmp_path, "/scan", "--sends", "scan", "--best-effort", *CLICK)
    )


@pytest.mark.parametrize("sim", ["direct", "builtin"])
def test_a_simulator_that_safe_ogd_starts_takes_a_clicked_goal(sim):
    with ros_peer(*CLICK) as peer:
        summary = SimulatedFlight(waiting_for_goals(), sim).run()
    assert summary.passed and summary.collided is False
    assert_flew_to_the_click(summary, peer)
