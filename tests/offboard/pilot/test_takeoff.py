import numpy as np
import pytest

from offboard.pilot.stages import Outcome, Stage
from offboard.pilot.takeoff import Takeoff, spool_thrust_m_s2
from offboard.shield.uncertainty import Uncertainty
from tests.support.states import LEG_M, SETTINGS, state_at, triggers

MARGINS = Uncertainty(SETTINGS)


def begun(accuracy_m=0.0):
    takeoff = Takeoff(SETTINGS, True)
    takeoff.begin(np.zeros(3), True, MARGINS.before_flight(accuracy_m))
    return takeoff


def test_thrust_starts_at_nothing_and_rises_past_any_hover():
    assert [spool_thrust_m_s2(t) / 9.8 for t in (0, 0.5, 1, 3)] == pytest.approx([0, 0.35, 0.7, 1.6])


@pytest.mark.parametrize(
    ("z", "landed", "trigger", "top"),
    [(0.2, True, "start_on_ground", 1), (0.6, False, "start_in_air", 1), (3, False, "start_in_air", 3)],
)
def test_it_climbs_from_where_it_is_and_never_down(z, landed, trigger, top):
    takeoff = Takeoff(SETTINGS, sends_attitude=True)
    cue = takeoff.begin(np.array([1.0, 2, z]), landed, MARGINS.least)
    assert (cue.trigger, cue.outcome, takeoff.target.tolist()) == (trigger, "flying", [1, 2, top])


@pytest.mark.parametrize(("accuracy_m", "top"), [(0.03, 1), (0.17, 1.05), (0.26, 1.2), (0.5, 1.2)])
def test_with_drift_it_climbs_above_a_low_waypoint_but_not_above_the_takeoff_height(accuracy_m, top):
    assert begun(accuracy_m).target[2] == pytest.approx(top, abs=0.01)


@pytest.mark.parametrize(
    ("sends_attitude", "elapsed_s", "climb", "expected"),
    [
        (True, 0.9, 1, []),
        (True, 1.1, 0.1, []),
        (True, 1.7, 0.2, ["lifted_off"]),
        (True, 5.1, 0, ["stop_and_land", "no_lift_off"]),
        (False, 14.9, 0, []),
        (False, 15.1, 0, ["stop_and_land", "no_lift_off"]),
    ],
)
def test_the_spool_up_ends_by_rising_or_by_its_time(sends_attitude, elapsed_s, climb, expected):
    state = state_at(velocity=(0, 0, climb))
    assert (
        triggers(Takeoff(SETTINGS, sends_attitude).watch_spool(Stage.SPOOL_UP, elapsed_s, state, None))
        == expected
    )


@pytest.mark.parametrize(
    ("fault", "outcome"), [(None, "takeoff_failed"), (Outcome.SENSOR_LOST, "sensor_lost")]
)
def test_braking_on_the_ground_ends_the_flight(fault, outcome):
    cues = Takeoff(SETTINGS, True).watch_spool(Stage.PAUSE, 2, state_at(velocity=(0, 0, 1)), fault)
    assert (triggers(cues), cues[0].outcome) == (["stop_and_land", "no_lift_off"], outcome)


@pytest.mark.parametrize(
    ("elapsed_s", "z", "resting", "yaw_rate", "ends_at_once", "ends_later"),
    [
        (2, 0.95, True, 0, True, True),
        (2, 0.8, True, 0, False, True),
        (2, 1, True, 0.4, False, True),
        (2, 1, False, 0, False, False),
        (2, 0.4, True, 0, False, False),
        (0.2, 1, True, 0, False, False),
    ],
)
def test_the_climb_ends_at_rest_at_its_height_or_after_lingering(
    elapsed_s, z, resting, yaw_rate, ends_at_once, ends_later
):
    takeoff = begun()
    for time_s, ends in ((10, ends_at_once), (16.1, ends_later)):
        cues = takeoff.watch_climb(elapsed_s, state_at(time_s, (0, 0, z)), resting, yaw_rate)
        assert triggers(cues) == ["climbed"] * ends


@pytest.mark.parametrize(
    ("standing", "later", "lifted"), [(0.2, 0.2, False), (0.2, 0.7, True), (1.0, 1.0, True)]
)
def test_a_bias_of_the_climb_is_no_lift_off_and_an_early_one_still_counts(standing, later, lifted):
    takeoff = Takeoff(SETTINGS, True)
    assert takeoff.watch_spool(Stage.SPOOL_UP, 0.9, state_at(velocity=(0, 0, standing)), None) == []
    assert bool(takeoff.watch_spool(Stage.SPOOL_UP, 1.1, state_at(velocity=(0, 0, later)), None)) is lifted


def test_the_climb_has_a_time_limit_that_grows_with_its_height():
    takeoff = begun()
    assert (takeoff.watch_time(11.3), [cue.outcome for cue in takeoff.watch_time(11.4)]) == (
        [],
        ["takeoff_failed"],
    )


@pytest.mark.parametrize(
    ("elapsed_s", "climb", "lifted"), [(1.2, 0.3, False), (1.2, 0.5, True), (1.8, 0.3, True)]
)
def test_a_lift_off_before_the_profiles_hover_thrust_needs_a_clear_climb(elapsed_s, climb, lifted):
    cues = Takeoff(SETTINGS, True).watch_spool(
        Stage.SPOOL_UP, elapsed_s, state_at(velocity=(0, 0, climb)), None
    )
    assert triggers(cues) == ["lifted_off"] * lifted


def test_a_heading_reset_is_expected_only_when_it_first_gets_clear_of_the_ground():
    takeoff = Takeoff(SETTINGS, sends_attitude=True)

    def expects_at(height_m):
        takeoff.note_height(state := state_at(position=(0, 0, LEG_M + height_m)))
        return takeoff.expects_heading_reset(state)

    assert not expects_at(1.5)  # It has not taken off from the ground.
    takeoff.begin(np.array([0, 0, LEG_M]), landed=True, margin=Uncertainty(SETTINGS).least)
    assert [expects_at(height_m) for height_m in (1.2, 1.5, 2.5, 1.5)] == [False, True, False, False]
