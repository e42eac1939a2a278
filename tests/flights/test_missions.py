import json

import numpy as np
import pytest

from mapping.planner import Planner
from mapping.requests import Plan, Task
from mapping.route import resample
from tests.support.flying import QUICK_SENSOR, fly, happened, is_certified_but_for, write_world


@pytest.mark.parametrize("name", ["paper", "paper-crosswind", "paper-veering", "indoor"])
def test_bundled_scenarios_arrive_certified_and_land(name):
    summary, _, _ = fly(name)
    assert (summary.outcome, summary.collided) == ("arrived", False)
    assert is_certified_but_for(summary, "saturated", most_steps=10)  # As a gust sets in.
    assert summary.landed and summary.envelope_held
    assert summary.flight_time_s < 15
    assert summary.tracking_error_mean_m < 0.05


def test_the_same_seed_gives_the_same_flight_and_osqp_agrees_with_daqp():
    short = {"goal": [4, 3, 1], "simulation": QUICK_SENSOR}
    tracks = [
        np.array([step.position for step in fly(**short, **change)[1][:700]])
        for change in ({}, {}, {"seed": 1}, {"control": {"solver": "osqp"}})
    ]
    assert np.array_equal(tracks[0], tracks[1])
    assert not np.array_equal(tracks[0], tracks[2])
    assert tracks[3] == pytest.approx(tracks[0], abs=1e-3)


@pytest.mark.parametrize(
    ("world", "goal"),
    [
        ("px4_walls.sdf", [8.5, 0, 2]),
        ("mighty_easy_forest.world", [105, 0, 3]),
        ("avoidance_boxes3.world", [14, 0, 3]),
        ("avoidance_window.world", [10, 0, 3]),
    ],
)
def test_other_peoples_worlds(shared, world, goal):
    summary, _, _ = fly(world=str(shared / "inputs/worlds" / world), goal=goal, gust=[])
    assert summary.passed and summary.landed


def test_a_qgroundcontrol_plan(shared):
    summary, _, _ = fly(
        world="open", plan=str(shared / "inputs/plans/box.plan"), gust=[], simulation=QUICK_SENSOR
    )
    assert summary.passed and summary.landed
    assert summary.path_length_m > 60


def test_a_geofence_is_flown_round(tmp_path):
    latitude, longitude, east = 47.4, 8.5, 1 / 75_300
    items = [
        {
            "type": "SimpleItem",
            "command": command,
            "frame": 3,
            "params": [0, 0, 0, None, latitude, longitude + x * east, 2],
        }
        for command, x in ((22, 0), (16, 12))
    ]
    circle = {"circle": {"center": [latitude, longitude + 6 * east], "radius": 2}, "inclusion": False}
    mission = {"version": 2, "items": items, "plannedHomePosition": [latitude, longitude, 400]}
    plan = {
        "fileType": "Plan",
        "version": 1,
        "mission": mission,
        "geoFence": {"version": 2, "circles": [circle], "polygons": []},
    }
    (tmp_path / "a.plan").write_text(json.dumps(plan))
    summary, steps, _ = fly(world="open", plan=str(tmp_path / "a.plan"), gust=[], simulation=QUICK_SENSOR)
    assert summary.passed
    assert min(np.hypot(step.position[0] - 6, step.position[1]) for step in steps) > 2.4


def test_a_two_metre_door_in_a_crosswind(tmp_path):
    world = write_world(tmp_path / "door.sdf", (5, 16.55, 4, 0.3, 30, 8), (5, -15.45, 4, 0.3, 30, 8))
    summary, _, _ = fly(world=world, goal=[9, 0, 1.2], gust=[{"acceleration": [0, 4.2, 0], "x": [4.6, 7]}])
    assert summary.passed
    assert summary.path_length_m < 12


def test_a_goal_overhead_is_reached_through_seen_space_only():
    summary, steps, _ = fly(world="open", goal=[0, 0, 5], gust=[], simulation=QUICK_SENSOR)
    assert summary.passed and summary.landed
    assert max(np.hypot(*step.position[:2]) for step in steps) > 2


@pytest.mark.parametrize(
    "changes",
    [
        {"start": [-6, -16, 0], "start_yaw_deg": 140, "goal": [4, -10.5, 1.5], "world": "open"},
        {"simulation": {"model": "x500_depth"}},
        {"simulation": {"model": "x500_lidar_2d"}, "gust": []},
        {"sensor": {"source": "none"}, "map": {"prior": "forest"}},
        {"sensor": {"position": [0.05, 0.05, -0.1], "rotation_deg": [5, 10, 0]}},
        {"map": {"unseen": "free"}},
        {"waypoints": [[10, 10, 1], [0, 0, 1.5]]},
    ],
    ids=[
        "moved start",
        "narrow camera",
        "planar lidar",
        "prior map",
        "mounting",
        "optimistic",
        "there and back",
    ],
)
def test_other_set_ups_arrive(changes):
    summary, _, _ = fly(**changes)
    assert summary.passed and summary.landed
    assert summary.unseen == ("free" if "map" in changes else "blocked")


def test_a_goal_in_an_obstacle_ends_in_a_landing_that_says_so(tmp_path):
    world = write_world(tmp_path / "post.sdf", (5, 0, 3, 0.6, 0.6, 6))
    summary, _, _ = fly(world=world, goal=[5, 0, 1.5], gust=[], simulation=QUICK_SENSOR)
    assert (summary.outcome, summary.collided, summary.landed) == ("goal_blocked", False, True)


def test_a_sealed_goal_ends_in_a_landing_that_says_so(tmp_path):
    walls = [(4, 0, 4, 0.2, 4, 8), (8, 0, 4, 0.2, 4, 8), (6, 2, 4, 4, 0.2, 8), (6, -2, 4, 4, 0.2, 8)]
    summary, _, _ = fly(world=write_world(tmp_path / "cell.sdf", *walls), goal=[6, 0, 1.5], gust=[])
    assert (summary.outcome, summary.collided, summary.landed) == ("no_route", False, True)


@pytest.mark.parametrize(("controller", "collides"), [("safe-ogd", False), ("no-projection", True)])
def test_the_barrier_alone_keeps_a_bad_reference_off_a_wall(tmp_path, monkeypatch, controller, collides):
    from constraints.polytope import Polytope
    from mapping.reference import Reference

    plan, advance = Planner.plan, Reference.advance
    everywhere = Polytope.box([-99] * 3, [99] * 3)

    def straight_on(self, request):
        made = plan(self, request)
        if request.task is not Task.TRAVEL:
            return made
        route = resample(np.array([request.stopping_path[-1], request.target]))
        return Plan(request, made.sensors, self._corridor(request, None, None, 0.0), route)

    monkeypatch.setattr(Planner, "plan", straight_on)
    monkeypatch.setattr(Reference, "advance", lambda self, dt, _, *rest: advance(self, dt, everywhere, *rest))
    monkeypatch.setattr("offboard.pilot.airborne._ASTRAY_M", np.inf)
    summary, steps, _ = fly(
        world=write_world(tmp_path / "wall.sdf", (6.1, 0, 3, 0.2, 30, 6)),
        goal=[9, 0, 1.5],
        timeout_s=7,
        limits={"speed": 2},
        control={"controller": controller, "on_stop": "hold"},
        gust=[{"acceleration": [3, 0, 0], "t": [1.5, 6]}],
    )
    reference_x = np.array([step.reference[0] for step in steps])
    assert reference_x.max() > (6.5 if collides else 8.5)
    assert np.diff(reference_x).max() / 0.01 > 1.95
    assert summary.collided is collides
    assert max(step.position[0] for step in steps if step.phase == "cruise") > 5.1
    assert not happened(summary, "emergency")


def test_beyond_the_envelope_the_summary_says_so():
    summary, _, _ = fly(gust=[{"acceleration": [0, 8, 0], "t": [3, 5]}], simulation=QUICK_SENSOR)
    assert not summary.envelope_held
    assert summary.uncertified_steps > 150


@pytest.mark.parametrize("yaw_deg", [0, 30, 45, 90])
@pytest.mark.parametrize("gust", [[3, 3, 0], [4.8, 0, 0]])
def test_it_lands_upright_in_a_steady_gust(yaw_deg, gust):
    summary, _, _ = fly(
        world="open", goal=[0, 0, 1], hold_s=1, start_yaw_deg=yaw_deg, gust=[{"acceleration": gust}],
        sensor={"source": "none"}, map={"unseen": "free"},
    )  # fmt: skip
    assert summary.passed and summary.landed


@pytest.mark.parametrize("controller", ["geometric", "no-projection"])
def test_baselines_get_the_same_touchdown_as_ours(controller):
    summary, _, _ = fly(
        world="open", goal=[0, 0, 1], hold_s=2, gust=[{"acceleration": [-2, -2, 0]}],
        sensor={"source": "none"}, map={"unseen": "free"}, control={"controller": controller},
    )  # fmt: skip
    assert not summary.collided and summary.landed
    assert happened(summary, "touched down")[0] - happened(summary, "landing")[0] < 3.2


def land_under_the_adversary(until_s, **changes):
    gust = {"kind": "adversary", "acceleration": [2.4, 0, 0], "t": [0, until_s]}
    return fly(
        world="forest:3", goal=[0, 0, 1], hold_s=1, gust=[gust], sensor={"source": "none"},
        map={"unseen": "free"}, **changes,
    )[0]  # fmt: skip


def test_it_waits_out_gusts_that_throw_it_about_before_it_touches_down():
    summary = land_under_the_adversary(until_s=10)
    assert summary.passed and summary.landed and happened(summary, "going round")
    assert 10 < happened(summary, "touched down")[0] < 15


@pytest.mark.parametrize(
    ("fault", "span_s"),
    [([], (20, 40)), ([{"kind": "battery_low", "t": 6}], (6, 15))],
    ids=["patience", "battery"],
)
def test_a_touchdown_that_can_wait_no_longer_is_not_certified(fault, span_s):
    """With some seeds it is down before its patience ends, because a gust comes too late to go round."""
    sure = {"positioning": "mocap"}
    summary = land_under_the_adversary(until_s=100, fault=fault, seed=1, simulation=sure)
    assert span_s[0] < happened(summary, "touched down")[0] < span_s[1]
    assert summary.uncertified_steps > 0 and not summary.envelope_held


def test_full_reversals_neither_lift_it_nor_swing_it_wide():
    reversals = [{"acceleration": [4.2 * (-1) ** n, 0, 0], "t": [0.6 * n, 0.6 * n + 0.6]} for n in range(8)]
    summary, steps, _ = fly(
        world="open", goal=[0, 0, 1.2], hold_s=7, gust=reversals, envelope={"gust": 4.5, "gust_step": 8.6},
        sensor={"source": "none"}, map={"unseen": "free"},
    )  # fmt: skip
    errors = np.array([step.position - step.reference for step in steps if step.phase == "hold"])
    assert summary.passed
    assert np.abs(errors[:, 2]).max() < 0.15


def test_each_controller_flies_and_the_estimate_earns_the_most():
    hover = {"hold_s": 8, "sensor": {"source": "none"}, "map": {"unseen": "free"}}
    names = ["safe-ogd", "safe-ogd-paper", "l1", "rnmpc", "no-learner", "no-estimator", "geometric", "px4"]
    peak = {
        name: fly("hover", control={"controller": name}, **hover)[0].tracking_error_max_m for name in names
    }
    assert max(peak[name] for name in names[:5]) < 0.25 < min(peak[name] for name in names[5:])
    assert peak["px4"] == pytest.approx(2.2, abs=0.25)
