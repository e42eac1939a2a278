"""A plan stays at its latitudes and longitudes, whatever happens to the vehicle or to PX4's local frame."""

import json
import math

import numpy as np
import pytest

import safe_ogd
from offboard.errors import InputError
from offboard.process.connected import ConnectedFlight
from offboard.px4.options import LinkOptions
from tests.support.bench import bench
from tests.support.flying import fly, happened
from worlds.scenario_file import load_scenario

METRE_DEG = math.degrees(1 / 6_371_000)
BLIND = {"gust": [], "hold_s": 0, "sensor": {"source": "none"}, "map": {"unseen": "free"}}


def place(east, north):
    return [60 + north * METRE_DEG, 10 + 2 * east * METRE_DEG]


def write_plan(folder, goal, keep_out):
    """`keep_out` is a circle's centre and radius."""
    items = [
        {"command": command, "frame": 3, "params": [0, 0, 0, None, *place(*goal), 2]} for command in (16, 21)
    ]
    circle = {"inclusion": False, "circle": {"center": place(*keep_out[:2]), "radius": keep_out[2]}}
    mission = {"items": items, "plannedHomePosition": [*place(0, 0), 400]}
    document = {"fileType": "Plan", "mission": mission, "geoFence": {"circles": [circle]}}
    (folder / "m.plan").write_text(json.dumps(document))
    return str(folder / "m.plan")


def carried_and_flown(scenario, east_m, options):
    def carry(message):
        if message.startswith("Note"):  # The plan has been placed.
            with vehicle.lock:
                vehicle.simulator.vehicle.body["position"] += (east_m / len(flight.notes()), 0, 0)

    with bench(scenario, speed=2) as vehicle:
        flight = ConnectedFlight(scenario, vehicle.url, options, None)
        try:
            flight.run(on_message=carry)
        except InputError:
            assert not vehicle.ever_armed
    return flight.pilot, vehicle.simulator.truth()[:, 1:3]


def test_a_vehicle_that_is_carried_off_flies_to_the_plans_own_goal_round_its_own_fence(tmp_path):
    plan = write_plan(tmp_path, goal=(2, 0), keep_out=(6, 0, 1))
    scenario = load_scenario("hover", plan=plan, limits={"speed": 3, "acceleration": 3}, **BLIND)
    pilot, track = carried_and_flown(scenario, 10, LinkOptions(arm=True))
    assert pilot.outcome == "arrived" and track[-1] == pytest.approx([2, 0], abs=0.3)
    assert np.linalg.norm(track - (6, 0), axis=1).min() > 1.4


def test_a_vehicle_that_is_carried_into_a_keep_out_does_not_start(tmp_path):
    scenario = load_scenario("hover", plan=write_plan(tmp_path, goal=(2, 0), keep_out=(10, 0, 3)), **BLIND)
    pilot, _ = carried_and_flown(scenario, 10, LinkOptions(arm=True, ready_timeout_s=3))
    assert "wrong side of the plan's geofence" in pilot.events[0][1]


@pytest.mark.parametrize("sim", ["direct", "builtin"])
@pytest.mark.parametrize(("fault", "west_m"), [("position_reset", 0), ("gnss_jump", 3)])
def test_a_reset_moves_plan_and_fence_only_as_far_as_it_moves_px4s_global_position(
    tmp_path, sim, fault, west_m
):
    plan = write_plan(tmp_path, goal=(12, 0), keep_out=(8, 0, 1))
    jump = [{"kind": fault, "t": 0.2, "size": 3}]
    summary, _, _ = fly("hover", sim, folder=tmp_path, plan=plan, fault=jump, **BLIND)
    track = np.loadtxt(tmp_path / "truth.csv", delimiter=",", skiprows=1)[:, 1:3]
    assert track[-1] == pytest.approx([12 - west_m, 0], abs=0.3)
    assert np.linalg.norm(track - (8 - west_m, 0), axis=1).min() > 1.4
    assert bool(happened(summary, "the plan and its fences move by 3.0 m")) == bool(west_m)
    assert safe_ogd.replay(tmp_path / "flight.mcap").first_difference is None
