"""Small flights that each show one way to go wrong. With --slow: three seeds, and the real sensors."""

import pytest

from offboard.errors import InputError
from safe_ogd.cli.checks import check_simulated
from tests.support.cases import EXPECTED, REFUSED, Flown
from tests.support.paths import CASES
from worlds.scenario_file import load_scenario

MORE_SEEDS = [pytest.param(seed, marks=pytest.mark.slow) for seed in (1, 2)]
SLOW = {
    "camera_pitched_down", "climb_by_wall", "dust_light", "fence_circle", "gps_goal", "heavy_lidar",
    "hidden_goal", "hidden_goal_aside", "inspect_over_post", "land_off_goal", "lidar_tilted_up",
    "over_wall_high", "own_rotors_in_view", "past_tower", "plan_skips", "prior_overrides_blocked",
    "shaft_climb", "stamp60_no_site",
}  # fmt: skip
"""These are the longest. The gate flies them too."""
WITH_HEIGHT = [
    "bollard_planner_fault", "brick_under_goal", "climb_by_wall", "deck_edge_in_wind", "gap_over_post",
    "land_off_goal", "over_wall_high", "past_tower", "pit_descent", "roof_to_street",
]  # fmt: skip


def test_every_case_has_its_expectation():
    assert {path.stem for path in CASES.glob("*.toml")} == {*EXPECTED, *REFUSED}


@pytest.mark.parametrize("seed", [0, *MORE_SEEDS])
@pytest.mark.parametrize(
    "name", [pytest.param(n, marks=pytest.mark.slow) if n in SLOW else n for n in EXPECTED]
)
def test_a_case_flies_as_its_first_line_expects(name, seed):
    flown = Flown(name, seed=seed)
    assert EXPECTED[name](flown), (flown.summary, flown.rest)


@pytest.mark.parametrize("name", REFUSED)
def test_a_case_is_refused_before_arming_by_a_flight_and_by_its_check(name):
    with pytest.raises(InputError, match=REFUSED[name]):
        Flown(name)
    with pytest.raises(InputError, match=REFUSED[name]):
        check_simulated(load_scenario(CASES / f"{name}.toml"), name, "direct", None)


@pytest.mark.parametrize("model", ["d435", "mid360"])
@pytest.mark.parametrize(
    "name", [name if "brick" in name else pytest.param(name, marks=pytest.mark.slow) for name in WITH_HEIGHT]
)
def test_a_case_flies_the_same_with_a_real_sensor(name, model):
    flown = Flown(name, sensor={"model": model})
    assert EXPECTED[name](flown), (flown.summary, flown.rest)


@pytest.mark.slow
@pytest.mark.parametrize("model", ["d435", "mid360"])
def test_a_real_sensor_climbs_the_shaft_and_lands_or_says_why_not(model):
    summary = Flown("shaft_climb", sensor={"model": model}).summary
    assert summary.reached_goal and not summary.collided and summary.min_clearance_m > 0.4
    assert summary.outcome in ("arrived", "no_landing_site", "no_way_down")


@pytest.mark.parametrize("seed", [6, *(pytest.param(seed, marks=pytest.mark.slow) for seed in (40, 49))])
def test_a_look_at_a_hidden_goal_is_not_taken_from_behind_a_trunk(seed):
    flown = Flown("hidden_goal", seed=seed)
    assert flown.lands() and flown.summary.flight_time_s < 35


@pytest.mark.slow
def test_most_flights_to_a_hidden_goal_are_down_within_45_s():
    flights = [Flown("hidden_goal", seed=seed) for seed in range(16)]
    assert all(flown.lands() for flown in flights)
    assert sum(flown.steps[-1].time_s > 45 for flown in flights) <= 2
