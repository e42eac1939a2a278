"""Whole flights with real sensors, vibration, drift and other vehicles."""

import pytest

import safe_ogd
from offboard.preflight.capabilities import narrowest_gap_m
from safe_ogd.report.flight_folder import read_flight_folder
from tests.support.flying import QUICK_SENSOR, fly, happened, is_certified_but_for, write_world
from tests.support.paths import hardware

REAL = {"vibration": "moderate", "positioning": "vio"}


@pytest.mark.parametrize("model", ["d435", "mid360"])
def test_the_default_flight_is_certified_with_a_real_sensor_and_its_log_replays(tmp_path, model):
    summary, steps, _ = fly(folder=tmp_path, sensor={"model": model}, simulation=REAL)
    assert summary.passed and summary.landed and summary.uncertified_steps == 0
    assert summary.flight_time_s < 13
    result = safe_ogd.replay(tmp_path / "flight.mcap")
    assert (result.steps, result.first_difference) == (len(steps), None)


@pytest.mark.parametrize(
    ("model", "gust"), [("d435", -4.2), ("d435", 4.2), ("mid360", -4.2), ("mid360", 4.2)]
)
def test_it_gets_on_and_lands_when_the_wind_tilts_the_route_out_of_view(model, gust):
    summary, _, _ = fly(
        world="open",
        goal=[17, 0, 1.2],
        timeout_s=20,
        sensor={"model": model},
        gust=[{"acceleration": [gust, 0, 0]}],
    )
    assert summary.passed and summary.landed and summary.envelope_held


@pytest.mark.parametrize("model", ["d435", "mid360"])
def test_a_real_sensor_that_goes_silent_is_not_taken_for_open_sky(model):
    summary, _, _ = fly(sensor={"model": model}, gust=[], fault=[{"kind": "sensor_inf", "t": 2}])
    assert (summary.outcome, summary.collided) == ("sensor_lost", False)


@pytest.mark.parametrize("vibration", ["loud", "vibration_moderate.csv", "vibration_loud.csv"])
def test_vibration_costs_little_accuracy_and_hardly_any_certificate(vibration):
    simulation = {"vibration": hardware(vibration) if "." in vibration else vibration, **QUICK_SENSOR}
    forest, hover = (fly(name, simulation=simulation)[0] for name in ("paper", "hover"))
    assert forest.passed and hover.passed and forest.envelope_held and hover.envelope_held
    assert forest.tracking_error_mean_m <= 0.05 and hover.tracking_error_max_m <= 0.25
    assert is_certified_but_for(forest, "saturated", most_steps=10) and hover.uncertified_steps == 0


def test_the_ground_that_it_has_just_left_gets_no_allowance_for_old_drift():
    simulation = {"positioning": "gnss", **QUICK_SENSOR}
    summary, _, _ = fly(world="open", goal=[6, 0, 1.6], gust=[], simulation=simulation)
    assert summary.landed and summary.uncertified_steps == 0


def test_with_gnss_and_a_low_goal_it_is_not_wedged_over_its_start_by_ground_that_drifts_up():
    _, steps, _ = fly(
        world="forest:364221393:5:3", goal=[7, -5, 1], seed=364221393, gust=[], timeout_s=15,
        sensor={"model": "d435"}, simulation={"positioning": "gnss", "vibration": "moderate"},
    )  # fmt: skip
    assert max(step.position[0] for step in steps) > 5


@pytest.mark.parametrize("seed", range(3))
def test_with_gnss_it_lands_upright_in_a_strong_wind(seed):
    summary, _, _ = fly(
        world="open", goal=[2, 0, 1.8], seed=seed, gust=[{"acceleration": [3, 3, 0]}],
        simulation={"positioning": "gnss", **QUICK_SENSOR},
    )  # fmt: skip
    assert summary.landed and not summary.collided and summary.margin_m > 0.8


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"simulation": {"drift_m": 0.15}, "envelope": {"position_accuracy_m": 0.1}}, "drifted"),
        ({"simulation": {"latency_s": 0.04}}, "latency"),
    ],
)
def test_the_simulator_says_which_assumption_was_broken(keys, words):
    summary, _, _ = fly(timeout_s=8, **keys)
    assert not summary.envelope_held and happened(summary, words)


def test_the_racer_passes_a_door_that_only_its_own_body_fits_and_the_report_agrees(tmp_path):
    summary, _, _ = fly("door", folder=tmp_path)
    assert summary.passed and 0.15 < summary.min_clearance_m < 0.32
    assert read_flight_folder(tmp_path).referee.min_clearance_m == pytest.approx(
        summary.min_clearance_m, abs=1e-3
    )


def test_the_heavy_carrier_flies_a_forest():
    summary, _, _ = fly(world="forest:1:5:3", vehicle="heavy", simulation=REAL | QUICK_SENSOR)
    assert summary.passed and summary.landed and summary.uncertified_steps == 0


def test_the_narrowest_gap_that_check_prints_is_passed(tmp_path):
    half_m = (
        narrowest_gap_m(fly(world="open", goal=[0, 0, 1], gust=[], simulation=QUICK_SENSOR)[2].margin) / 2
    )
    world = write_world(
        tmp_path / "gap.sdf", *((4, 0.03 + side * (half_m + 40), 5, 0.2, 80, 10) for side in (1, -1))
    )
    assert fly(world=world, goal=[7, 0, 1.2], gust=[], timeout_s=20, sensor={"model": "d435"})[0].passed


def test_the_pilot_flies_a_plant_that_we_did_not_write():
    pytest.importorskip("rotorpy")
    from scripts.hummingbird import fly_hummingbird

    summary = fly_hummingbird(0)
    assert summary.passed and summary.landed and summary.largest_gust_estimate > 2.5
