import numpy as np
import pytest

from offboard.errors import InputError
from sitl.flight import SimulatedFlight
from sitl.sdf import load_world
from worlds.scenario_file import build_scenario
from worlds.town import town_of

SEEDS = range(60)


def test_towns_hold_every_kind_of_thing_and_missions_at_every_level():
    towns = [town_of(f"town:{seed}") for seed in SEEDS]
    kinds = {solid.name.rpartition("_")[0] for town in towns for solid in town.solids}
    assert kinds >= {"building", "tower", "street", "slope", "deck", "beam", "wire", "litter"}
    for heights in ([town.start[2] for town in towns], [town.goal[2] for town in towns]):
        assert min(heights) < -0.5 and max(heights) > 8


def test_each_start_is_fit_to_take_off_from_and_each_goal_has_room(tmp_path):
    for seed in SEEDS:
        scenario = build_scenario({"world": f"town:{seed}", "sensor": {"model": "d435"}}, "test", tmp_path)
        SimulatedFlight(scenario, "direct")
        assert load_world(scenario.world).distance(np.array([scenario.goal]))[0] > 0.9, seed


def test_a_scenarios_own_places_win_and_a_bad_name_is_refused(tmp_path):
    assert build_scenario({"world": "TOWN:4", "waypoints": [[1, 2, 3]]}, "test", tmp_path).goal is None
    with pytest.raises(InputError, match="write town:SEED"):
        load_world("town:x")
