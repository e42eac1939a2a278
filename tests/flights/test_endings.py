"""How a flight begins and ends when something is in the way: take-off, impacts, and landings with no site."""

import numpy as np
import pytest

from offboard.errors import InputError
from tests.support.cases import Flown
from tests.support.flying import QUICK_SENSOR, fly, happened, write_world

CALM = {"gust": [], "simulation": QUICK_SENSOR}
BLIND = {"gust": [], "sensor": {"source": "none"}, "map": {"unseen": "free"}}


def test_a_take_off_that_cannot_end_is_given_up_and_counted(monkeypatch):
    monkeypatch.setattr("offboard.process.flight.refuse_blocked_column", lambda *_: None)
    monkeypatch.setattr("sitl.flight.refuse_blocked_column", lambda *_: None)
    summary = Flown("low_ceiling_takeoff").summary
    assert (summary.outcome, summary.landed, summary.collided) == ("takeoff_failed", True, False)
    assert summary.steps > 1000 and summary.events[-1][0] < 22


def test_an_impact_stops_the_flight_and_the_pilot_itself_says_so(tmp_path):
    world = write_world(tmp_path / "wall.sdf", (6, 0, 3, 0.2, 20, 6))
    summary, steps, pilot = fly(world=world, goal=[12, 0, 2], limits={"speed": 1.5}, **BLIND)
    assert (pilot.outcome, summary.outcome, summary.landed, summary.reached_goal) == (
        "impact",
        "collided",
        True,
        False,
    )
    assert max(step.position[0] for step in steps[1:]) < 5.8
    assert not any(step.certified for step in steps if step.time_s >= pilot.impact_s)


@pytest.mark.parametrize("px4_can_hold", [True, False])
def test_with_nowhere_to_land_it_is_no_success(tmp_path, px4_can_hold):
    rubble = [(x, y, 0.1, 0.2, 0.2, 0.2) for x in np.arange(1, 18, 0.9) for y in np.arange(-8, 8.5, 0.9)]
    world = write_world(tmp_path / "rubble.sdf", *rubble)
    summary, _, pilot = fly(
        world=world,
        goal=[9, 0, 1.5],
        gust=[],
        sensor={"source": "none"},
        map={"prior": world},
        simulation={"global_position": px4_can_hold},
    )
    assert (pilot.outcome, pilot.has_arrived, summary.passed) == ("no_landing_site", True, False)
    assert (pilot.hand_over, summary.landed) == (("hold", False) if px4_can_hold else (None, True))
    assert bool(happened(summary, "no view of the ground")) != px4_can_hold
    assert not (px4_can_hold and summary.collided)


def test_a_gust_that_comes_too_late_to_go_round_costs_the_certificate():
    calm, steps, pilot = fly(world="open", goal=[0, 0, 1], **BLIND)
    at_s = next(
        s.time_s for s in steps if s.phase == "landing" and s.position[2] < steps[-1].position[2] + 0.11
    )
    gust = [{"acceleration": [3.5, 0, 0], "t": [at_s - pilot.takeoff_end_s, 100]}]
    late, _, _ = fly(world="open", goal=[0, 0, 1], **BLIND | {"gust": gust})
    assert not happened(late, "going round")
    assert calm.uncertified_steps == 0 < late.uncertified_steps


@pytest.mark.parametrize(
    ("height_m", "words"), [(3, "braking: emergency stop"), (0.65, "going round: emergency stop")]
)
def test_an_emergency_stop_works_while_landing(height_m, words):
    changes = BLIND | {"map": {"unseen": "free", "takeoff_height_m": 4}}
    _, steps, pilot = fly(world="open", goal=[0, 0, 4], **changes)
    at_s = next(s.time_s for s in steps if s.phase == "landing" and s.position[2] < height_m)
    fault = [{"kind": "emergency_stop", "t": at_s - pilot.takeoff_end_s}]
    summary, steps, _ = fly(world="open", goal=[0, 0, 4], fault=fault, **changes)
    heights = np.array(
        [step.position[2] for step in steps if at_s < step.time_s < at_s + 0.6 * height_m + 0.4]
    )
    assert happened(summary, words) and summary.passed
    assert np.diff(heights).max() > -0.0025 and heights.min() > 0.35  # Under 0.25 m/s is at rest.


def test_a_sensor_that_recovers_in_a_blind_descent_is_believed_again():
    fault = [{"kind": "sensor_stop", "t": 0.5, "duration_s": 6.5}]
    summary, _, _ = fly(world="open", goal=[9, 0, 8], fault=fault, map={"takeoff_height_m": 8}, **CALM)
    assert happened(summary, "no view")[0] < happened(summary, "it sees again")[0]
    assert (summary.outcome, summary.landed, summary.collided) == ("sensor_lost", True, False)


def test_the_speed_follows_from_the_thinnest_obstacle():
    flown = Flown("pole_20mm", goal=[7.5, 0, 1.2], envelope={"thinnest_obstacle_m": 0.02})
    [message] = flown.notes
    assert flown.lands() and message.startswith("PX4 parameters set")
    assert 0.2 < flown.summary.path_length_m / flown.summary.flight_time_s < 0.5
    with pytest.raises(InputError, match=r"raise envelope.thinnest_obstacle_m to 0.01\d"):
        Flown("pole_20mm", envelope={"thinnest_obstacle_m": 0.005})


def test_a_way_that_only_the_flight_box_closes_says_so(tmp_path):
    world = write_world(tmp_path / "wall.sdf", (4, 0, 3, 0.2, 9, 6))
    limits = {"box_min": [-2, -2, 0.7], "box_max": [9, 2, 2]}
    summary, _, _ = fly(world=world, goal=[7, 0, 1.2], limits=limits, **CALM)
    assert summary.outcome == "no_route" and happened(summary, "widen limits.box_min and box_max")


@pytest.mark.parametrize("seed", [3])
def test_a_town_gives_its_own_start_and_goal(tmp_path, seed):
    (tmp_path / "town.toml").write_text(f'world = "town:{seed}"')
    summary, _, pilot = fly(tmp_path / "town.toml")
    assert summary.passed and summary.landed and pilot.settings.mission.start != (0, 0, 0)


def test_the_default_box_reaches_down_to_a_way_under_both_start_and_goal(tmp_path):
    boxes = (0, 0, 2, 4, 4, 4), (12, 0, 2, 4, 4, 4), (6, 0, 8, 0.3, 70, 11)
    world = write_world(tmp_path / "gate.sdf", *boxes)
    summary, steps, _ = fly(world=world, start=[0, 0, 4], goal=[12, 0, 5.5], gust=[])
    assert summary.passed and min(step.position[2] for step in steps[1:]) < 2


@pytest.mark.parametrize("up", [4.5, -4.5])
def test_a_vertical_gust_in_the_drop_is_no_touchdown(up):
    _, steps, pilot = fly(world="open", goal=[0, 0, 1], **BLIND)
    at_s = (
        next(s.time_s for s in steps if s.phase == "landing" and s.position[2] < 0.65) - pilot.takeoff_end_s
    )
    gust = [{"acceleration": [0, 0, up], "t": [at_s, at_s + 0.8]}]
    summary, steps, _ = fly(world="open", goal=[0, 0, 1], **BLIND | {"gust": gust})
    assert summary.passed and max(step.position[2] for step in steps if step.phase == "touchdown") < 0.33


def test_ground_that_is_lower_than_expected_is_felt_for_and_not_fallen_onto(tmp_path):
    world = write_world(tmp_path / "step.sdf", (0, 0, 0.45, 2, 2, 0.9))
    noisy = {"positioning": "gnss", "vibration": "loud"}
    summary, _, _ = fly(world=world, start=[0, 0, 0.9], goal=[4, 0, 2.4], simulation=noisy, **BLIND)
    assert happened(summary, "lower than it seemed") and not happened(summary, "was not the ground")
    assert (summary.landed, summary.collided) == (True, False)
