"""`check` says all that `fly` would."""

import signal

import pytest

from offboard.errors import InputError
from safe_ogd.cli.checks import check_simulated
from safe_ogd.cli.connected import check_connected
from sitl.flight import SimulatedFlight
from tests.support.bench import bench
from tests.support.commands import terminal
from tests.support.flying import write_world
from tests.support.paths import CASES
from worlds.scenario_file import load_scenario


def failures(findings):
    return " ".join(str(finding) for finding in findings if finding.level == "fail")


@pytest.mark.parametrize("name", ["plan_skips", "moving_model", "gps_goal"])
def test_it_gives_each_message_that_a_flight_gives_before_arming(name):
    scenario, said = load_scenario(CASES / f"{name}.toml", timeout_s=0.1), []
    SimulatedFlight(scenario, "direct").run(on_message=said.append)
    checked = [finding.detail for finding in check_simulated(scenario, name, "direct", None)]
    assert len(said) > 1 and said[0].startswith("PX4 parameters set: COM_OBL_RC_ACT=5")
    assert [message.removeprefix("Note: ") for message in said] == checked[-len(said) :]


@pytest.mark.parametrize(
    ("sim", "changes", "cause"),
    [
        ("direct", {"commands": {"wait": True}}, "nothing could give an order"),
        ("builtin", {"limits": {"battery_fraction": 1}}, "battery"),
    ],
)
def test_it_finds_the_refusals_that_come_only_once_the_simulator_runs(sim, changes, cause):
    scenario = load_scenario("hover", **changes)
    with pytest.raises(InputError, match=cause):
        SimulatedFlight(scenario, sim).run()
    assert cause in failures(check_simulated(scenario, "hover", sim, None))


def test_it_refuses_what_gazebo_cannot_do_even_where_gazebo_is_missing(tmp_path):
    with pytest.raises(InputError, match=r"Gazebo cannot simulate simulation\.mass_scale"):
        check_simulated(load_scenario(simulation={"mass_scale": 1.1}), "paper", "gazebo", tmp_path)


def test_with_a_vehicle_it_gives_the_scenarios_refusals_and_notes_and_arms_nothing():
    empty = {"map": {"unseen": "free"}}
    with bench(speed=2) as vehicle:
        refused = check_connected(load_scenario(CASES / "two_hops.toml", **empty), vehicle.url, False)
        noted = check_connected(load_scenario(CASES / "gps_goal.toml", **empty), vehicle.url, False)
    assert "flies on after a landing" in failures(refused) and not vehicle.ever_armed
    assert any("looks like latitude" in finding.detail for finding in noted)


def test_ctrl_c_lands_a_watched_flight_in_direct_mode(tmp_path):
    (tmp_path / "far.toml").write_text('goal = [60, 0, 1]\n[sensor]\nsource = "none"\n[map]\nunseen = "free"')
    with terminal(tmp_path, "fly far.toml --sim direct --live") as shown:
        shown.expect("flying to")
        shown.process.send_signal(signal.SIGINT)
        shown.end(1)
    assert (shown.summary()["outcome"], shown.summary()["landed"]) == ("interrupted", True)


def test_it_says_where_each_simulated_sensor_sees_the_nearest_obstacle(tmp_path):
    world = write_world(tmp_path / "post.sdf", (0, 3.2, 1, 0.4, 0.4, 2))
    sensors = [{"name": "front"}, {"name": "back", "rotation_deg": [0, 0, 180], "position": [-0.12, 0, 0]}]
    scenario = load_scenario("hover", world=world, sensor=sensors, start_yaw_deg=90)
    found = {finding.name: finding.detail for finding in check_simulated(scenario, "hover", "direct", None)}
    assert found["nearest obstacle (front)"] == "3.0 m ahead"
    assert found["nearest obstacle (back)"] == "none in view within 8 m"
