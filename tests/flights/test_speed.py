"""Fast flight. docs/results.md has the figures."""

import numpy as np
import pytest

from offboard.control.facing import Facing
from offboard.errors import InputError
from offboard.process.preparation import cautious_limits
from offboard.settings import Limits
from scripts import benchmark_endurance
from sitl.flight import SimulatedFlight
from tests.support.flying import fly, happened
from worlds.scenario_file import load_scenario

X500 = {"vehicle": "x500", "gust": [], "limits": {"speed": 10, "tilt_deg": 50}}
SHORT = {"world": "open", "goal": [90, 0, 3]}
AT_SPEED_S = 6.0


def assert_certified(summary):
    assert summary.passed and summary.landed and summary.envelope_held and summary.uncertified_steps == 0


def test_the_racer_crosses_a_forest_fast_and_certified():
    summary, _, _ = fly("fast")
    assert_certified(summary)
    assert 10 < summary.peak_speed_m_s < 15.5


@pytest.mark.slow
@pytest.mark.parametrize(("changes", "least_m_s"), [({}, 9), (X500, 6.5)])
def test_the_mean_speed_through_mightys_forest(shared, changes, least_m_s):
    world = str(shared / "inputs/worlds/mighty_easy_forest.world")
    summary, _, _ = fly("fast", world=world, goal=[105, 0, 3], **changes)
    assert_certified(summary)
    assert 105 / summary.flight_time_s > least_m_s


@pytest.mark.parametrize("side", [1, -1])
def test_a_lidar_on_a_lane_turns_to_undo_the_lean_into_a_crosswind(side):
    facing = Facing(load_scenario("fast").sensor, flies_lanes=True)
    assert 0.5 < side * facing.heading_rad(0.0, -0.3 * side, np.array([-4.0, 3.0 * side, 0.0])) < 1.5


def test_a_stop_from_full_speed_is_certified_and_on_track():
    summary, _, _ = fly("fast", **SHORT, fault=[{"kind": "interrupt", "t": AT_SPEED_S}])
    assert (summary.outcome, summary.collided, summary.uncertified_steps) == ("interrupted", False, 0)
    assert summary.peak_speed_m_s > 12 and summary.tracking_error_max_m < 0.2
    assert not happened(summary, "dust") and not happened(summary, "returns nothing")


@pytest.mark.parametrize(
    "at_s", [3, *(pytest.param(at_s, marks=pytest.mark.slow) for at_s in (2, 3.5, 4, 6))]
)
def test_a_lidar_that_falls_silent_at_speed_is_noticed_and_the_blind_landing_is_soft(at_s):
    summary, _, _ = fly("fast", **SHORT, fault=[{"kind": "sensor_inf", "t": at_s}])
    assert (summary.outcome, summary.collided, summary.landed) == ("sensor_lost", False, True)
    assert summary.peak_speed_m_s > 9 and happened(summary, "sensor is faulty")[0] < at_s + 1


@pytest.mark.slow
def test_the_pilots_memory_stays_flat_over_a_flight_ten_times_as_long():
    """The obstacles that it remembers take up to 16 MB."""
    first, *_, last = tenths = benchmark_endurance.fly()
    assert len(tenths) == 10 and 50 < first.pilot_mb < last.pilot_mb < first.pilot_mb + 20


def test_the_map_reaches_as_far_as_the_speed_needs_and_the_sensor_can():
    def mapped_m(speed, **sensor):
        scenario = load_scenario("fast", world="open", limits={"speed": speed}, sensor=sensor)
        return SimulatedFlight(scenario, "direct").acuity.mapped_m

    assert mapped_m(3.5) == 9 < mapped_m(10) < mapped_m(15) < mapped_m(20) == 30
    assert mapped_m(15, range_m=12) == 12 and mapped_m(3.5, range_m=6) == 6
    with pytest.raises(InputError, match="a d435 measures at most 10 m; lower it"):
        mapped_m(15, model="d435", range_m=20)


def test_an_unset_acceleration_follows_the_speed_but_not_on_a_connected_vehicle():
    assert [Limits(speed=speed).acceleration for speed in (2, 3.5, 9, 20)] == [4, 4, 9, 15]
    assert Limits(speed=9, acceleration=4).acceleration == 4
    assert cautious_limits(Limits(speed=9)).acceleration == 1.5
