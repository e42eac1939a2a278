"""Each fault, in direct mode and over MAVLink, at cruise speed beside one wall and toward another."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from offboard.log.format import STEP
from offboard.log.reader import LogReader
from offboard.log.replay import replay
from sitl.referee.truth import POSITION, TIME, read_truth
from tests.support.flying import QUICK_SENSOR, fly, happened, largest_error, write_world

AT_S = 2.0
ENDS_LANDED = {
    "sensor_stop": "sensor_lost",
    "sensor_freeze": "sensor_lost",
    "sensor_nan": "sensor_lost",
    "sensor_inf": "sensor_lost",
    "planner_hang": "planner_failed",
    "planner_raise": "planner_failed",
    "yaw_reset": "estimator_reset",
    "interrupt": "interrupted",
    "battery_low": "battery_low",
}
ENDS_RELEASED = {
    "state_stale": "state_lost",
    "state_nan": "state_lost",
    "link_cut": "state_lost",
    "estimate_invalid": "estimate_invalid",
    "computer_stall": "control_stalled",
    "mode_change": "mode_changed",
}
PASSING = {
    "a sensor that comes back": [{"kind": "sensor_stop", "duration_s": 2}],
    "a planner that comes back": [{"kind": "planner_hang", "duration_s": 2}],
    "two emergency stops": [{"kind": "emergency_stop"}, {"kind": "emergency_stop", "t": AT_S + 2.8}],
    "a stale moment": [{"kind": "state_stale", "duration_s": 0.5}],
    "a NaN moment": [{"kind": "state_nan", "duration_s": 0.5}],
    "states out of order": [{"kind": "state_reordered"}],
    "a frozen pipeline": [{"kind": "control_stall", "duration_s": 3}],
    "lost packets": [{"kind": "packet_loss"}],
    "a short cut": [{"kind": "link_cut", "duration_s": 0.4}],
    "a position reset": [{"kind": "position_reset"}],
    "a fifth less thrust": [{"kind": "thrust_change"}],
}
OVER_MAVLINK = pytest.param("builtin", marks=pytest.mark.slow)


@pytest.fixture(scope="module")
def yard(tmp_path_factory):
    return write_world(
        tmp_path_factory.mktemp("yard") / "yard.sdf", (8, 2.6, 3, 20, 0.2, 6), (16, 0, 3, 0.2, 6, 6)
    )


def fly_with(yard, sim, faults, **changes):
    settings = {"world": yard, "goal": [14, 0, 1.5], "gust": [], "simulation": QUICK_SENSOR, **changes}
    return fly(sim=sim, fault=[{"t": AT_S, **fault} for fault in faults], **settings)


@pytest.mark.parametrize("sim", ["direct", OVER_MAVLINK])
@pytest.mark.parametrize(("kind", "outcome"), ENDS_LANDED.items())
def test_while_the_state_is_good_it_brakes_and_lands_under_its_own_barrier(yard, sim, kind, outcome):
    summary, steps, _ = fly_with(
        yard, sim, [{"kind": kind}], gust=[{"acceleration": [0, 3, 0], "t": [1, 1000]}]
    )
    assert (summary.outcome, summary.collided, summary.landed) == (outcome, False, True)
    assert largest_error(steps) < (0.6 if kind == "yaw_reset" else 0.3)


@pytest.mark.parametrize("sim", ["direct", OVER_MAVLINK])
@pytest.mark.parametrize(("kind", "outcome"), ENDS_RELEASED.items())
def test_it_lets_go_for_good_of_a_vehicle_that_it_cannot_fly(yard, sim, kind, outcome):
    summary, steps, _ = fly_with(
        yard, sim, [{"kind": kind, "duration_s": 2 if kind == "computer_stall" else 3}]
    )
    assert (summary.outcome, summary.collided) == (outcome, False)
    assert happened(summary, "let go")[0] < AT_S + {
        "mode_change": 0.4,
        "computer_stall": 2.4,
        "estimate_invalid": 2.5,
    }.get(kind, 1.2)
    assert (steps[-1].phase, steps[-1].setpoint) == ("released", None)


@pytest.mark.parametrize("sim", ["direct", OVER_MAVLINK])
@pytest.mark.parametrize("name", PASSING)
def test_it_arrives_after_a_fault_that_passes(yard, sim, name):
    summary, steps, _ = fly_with(yard, sim, PASSING[name])
    assert (summary.outcome, summary.collided, summary.landed) == ("arrived", False, True)
    assert largest_error(steps) < 0.4
    if name == "two emergency stops":
        assert len(happened(summary, "braking: emergency stop")) == len(happened(summary, "going on")) == 2
    if name == "a fifth less thrust":
        assert abs([step for step in steps if step.phase == "cruise"][-1].gust_estimate[2]) < 0.4


@pytest.mark.parametrize("sim", ["direct", OVER_MAVLINK])
def test_it_backs_out_of_its_margin(yard, sim):
    summary, steps, _ = fly_with(
        yard, sim, [{"kind": "shove", "t": 7, "offset": [0, 0.4, 0]}], goal=[6, 1.55, 1.5], hold_s=6
    )
    held = [step for step in steps if step.phase == "hold"]
    assert summary.passed
    assert min(step.barrier_m for step in held) < -0.15
    assert held[-1].barrier_m > 0 and held[-1].certified


@pytest.mark.parametrize("sim", ["direct", OVER_MAVLINK])
def test_a_hard_descent_is_no_landing(sim):
    summary, steps, _ = fly(
        "hover", sim, goal=[0, 0, 6], hold_s=0, map={"takeoff_height_m": 6, "unseen": "free"},
        sensor={"source": "none"},
        gust=[{"acceleration": [0, 0, z], "t": t} for z, t in ((4.5, [1.5, 2.5]), (-4.5, [2.5, 3]))],
    )  # fmt: skip
    assert summary.passed and summary.landed
    assert max(step.position[2] for step in steps if step.phase == "touchdown") < 0.35
    assert min(step.setpoint.thrust for step in steps if step.phase == "landing") > 0.3


def test_after_a_small_heading_reset_it_truly_reaches_the_goal_of_the_new_frame(yard, tmp_path):
    """The estimate's frame turns 5° about the vehicle, so the goal really lies 5° the other way."""
    summary, _, _ = fly_with(yard, "direct", [{"kind": "yaw_reset", "size": 5}], folder=tmp_path)
    assert happened(summary, "the map no longer lines up")
    assert (summary.outcome, summary.collided, summary.landed) == ("missed_goal", False, True)
    truth = read_truth(tmp_path / "truth.csv")
    at_reset, at_arrival = truth[
        np.searchsorted(truth[:, TIME], [AT_S, *happened(summary, "arrived")]), POSITION
    ]
    turned_goal = at_reset + Rotation.from_euler("z", -5, degrees=True).apply([14, 0, 1.5] - at_reset)
    assert np.linalg.norm(at_arrival - turned_goal) < 0.3
    assert np.linalg.norm(at_arrival - [14, 0, 1.5]) > 0.6


def test_it_can_hand_over_instead_of_landing(yard):
    summary, steps, pilot = fly_with(yard, "direct", [{"kind": "interrupt"}], control={"on_stop": "hold"})
    assert (summary.outcome, summary.collided, pilot.hand_over) == ("interrupted", False, "hold")
    assert np.linalg.norm(steps[-2].position - steps[-12].position) < 0.06


def test_a_vehicle_that_px4_cannot_hold_hovers_and_then_lands_under_the_barrier(yard):
    indoors = QUICK_SENSOR | {"global_position": False}
    summary, _, _ = fly_with(
        yard, "direct", [{"kind": "interrupt"}], control={"on_stop": "hold"}, simulation=indoors
    )
    assert (summary.outcome, summary.collided, summary.landed) == ("interrupted", False, True)
    (asked_s,), (landing_s,) = happened(summary, "asking PX4"), happened(summary, "has not taken over")
    assert landing_s - asked_s == pytest.approx(20, abs=0.1) and summary.uncertified_steps == 0


def test_with_no_map_to_turn_a_heading_reset_does_not_end_the_flight():
    blind = {"sensor": {"source": "none"}, "map": {"unseen": "free"}}
    _, _, pilot = fly(world="open", goal=[8, 0, 1.5], gust=[], fault=[{"kind": "yaw_reset", "t": 1}], **blind)
    assert pilot.outcome == "arrived" and any("reset by" in text for _, text in pilot.events)


def test_it_gives_up_at_the_time_limit(yard):
    summary, _, _ = fly_with(yard, "direct", [], timeout_s=2)
    assert (summary.outcome, summary.landed) == ("timeout", True)


def test_a_vehicle_too_heavy_to_lift_off_is_disarmed(yard):
    summary, _, _ = fly_with(yard, "direct", [], simulation={"mass_scale": 1.5, "thrust_scale": 0.7})
    assert (summary.outcome, summary.collided, summary.landed) == ("takeoff_failed", False, True)


@pytest.mark.parametrize(
    "heights", [{"map": {"takeoff_height_m": 2.5}}, {}], ids=["in take-off", "on the way"]
)
def test_px4s_heading_reset_in_the_first_climb_does_not_end_the_flight(heights):
    _, _, pilot = fly(
        world="open", goal=[4, 0, 2.5], gust=[], simulation={"heading_error_deg": 25}, **heights
    )
    assert any("and -25°" in text for _, text in pilot.events) and pilot.outcome == "arrived"


def test_slowing_for_px4s_failsafe_keeps_its_path_in_known_free_space():
    usual, slowed = (
        fly(world="forest:3:3:3", gust=[], limits={"slow_for_failsafe": slows})[0] for slows in (False, True)
    )
    assert usual.failsafe_clear_share < 0.7 and slowed.failsafe_clear_share > 0.95
    assert slowed.passed and slowed.peak_speed_m_s < usual.peak_speed_m_s - 0.5


@pytest.mark.parametrize("sim", ["direct", OVER_MAVLINK])
def test_the_guardians_steps_are_counted_and_logged_and_the_log_replays(yard, sim, tmp_path):
    faults = [{"kind": "control_stall", "duration_s": 1}, {"kind": "process_kill", "t": AT_S + 3}]
    summary, steps, _ = fly_with(yard, sim, faults, folder=tmp_path)
    assert (summary.outcome, summary.landed, summary.collided) == ("process_killed", True, False)
    assert (
        summary.uncertified_causes["stall"] == sum(step.by_guardian and step.counted for step in steps) > 300
    )
    log = LogReader(tmp_path / "flight.mcap")
    logged = [log.parse(entry).by_guardian for entry in log.entries() if entry.topic == STEP]
    assert sum(logged) == summary.guardian_steps
    assert replay(tmp_path / "flight.mcap").first_difference is None
