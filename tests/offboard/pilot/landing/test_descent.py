import math
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

from mapping.navigator import Obstruction
from mapping.requests import Plan
from offboard.pilot.landing.descent import Descent
from offboard.pilot.stages import Stage
from tests.support.states import LEG_M, SETTINGS, state_at, triggers

ABOVE = np.array([2.0, 0, 1])
SITE = np.array([2.0, 0, 0.1])


def found(site=SITE, obstruction=None):
    return Plan(None, None, 0.0, landing_site=site, obstruction=obstruction)


def descending():
    descent = Descent(SETTINGS, sends_attitude=True)
    descent.watch_search(found())
    assert triggers(descent.watch_approach(state_at(0, ABOVE), ABOVE, True, True)) == ["over_site"]
    return descent


def feet_at(time_s, height_m, velocity=(0, 0, -0.45)):
    return state_at(time_s, SITE + np.array([0, 0, LEG_M + height_m]), velocity)


@pytest.mark.parametrize(("site", "x", "resting"), [(None, 2, True), (SITE, 2.3, True), (SITE, 2, False)])
def test_the_approach_goes_on_until_it_rests_over_a_site(site, x, resting):
    descent = Descent(SETTINGS, True)
    assert descent.watch_search(found(site)) == []
    assert descent.watch_approach(state_at(), np.array([x, 0, 1]), resting, trusts_map=True) == []
    assert descent.guidance(Stage.APPROACH, state_at(0, ABOVE)) is None


def test_with_no_map_to_trust_it_descends_where_it_is():
    descent = Descent(SETTINGS, True)
    assert triggers(descent.watch_approach(state_at(), np.array([7.0, 1, 1]), False, trusts_map=False)) == [
        "no_view"
    ]
    assert descent.site.tolist() == [7, 1, 0]


def test_with_no_site_or_no_time_left_it_hands_over_to_hold():
    searching = Descent(SETTINGS, True)
    waits = [searching.watch_approach(state_at(t, ABOVE), ABOVE, True, True) for t in (0, 33.9, 34.1)]
    sinks = [descending().watch_descent(Stage.DESCENT, feet_at(t, 0.5), 0, False)[1:] for t in (33.9, 34.1)]
    assert waits[0] == waits[1] == sinks[0] == []
    cues = [*waits[2], *sinks[1], *searching.watch_search(found(None, Obstruction.NO_ROUTE))]
    assert [(cue.trigger, cue.outcome, cue.hand_over) for cue in cues] == [
        ("let_go", outcome, "hold") for outcome in ("timeout", "timeout", "no_route")
    ]


@pytest.mark.parametrize(
    ("stage", "must_land", "expected"),
    [("descent", False, "thrown"), ("descent", True, "calm"), ("blind_descent", False, "calm")],
)
def test_it_goes_around_only_if_it_can_see_and_has_the_time(stage, must_land, expected):
    descent = descending()
    assert triggers(descent.watch_descent(Stage(stage), feet_at(1, 0.5, (1, 0, 0)), 0, must_land)) == [
        expected
    ]
    assert not descent.forced


def test_it_waits_half_a_metre_over_the_site():
    descent, state = descending(), feet_at(0, 0.3)
    assert descent.guidance(Stage.DESCENT, state).waiting_point is None
    guidance = descent.guidance(Stage.GO_AROUND, state)
    assert guidance.waiting_point == pytest.approx([2, 0, 0.6 + LEG_M])
    assert guidance.feet_height_m == pytest.approx(0.3)


def test_standing_still_while_the_reference_sinks_on_is_a_touch():
    descent = descending()
    answers = [descent.watch_descent(Stage.DESCENT, feet_at(t, 0, (0, 0, 0)), 0.2, False) for t in (1, 1.03)]
    assert list(map(triggers, answers)) == [["calm"], ["calm", "touched"]]


@pytest.mark.parametrize(
    ("gust", "felt_s", "height_m", "shift_m"),
    [(3, 4, 0.7, 0.3), (1, 4, 0.7, 0), (3, 0, 0.7, 0), (3, 4, 0.2, 0)],
)
def test_in_a_recent_wind_the_site_moves_downwind_once_and_the_gear_turns(gust, felt_s, height_m, shift_m):
    descent = descending()
    for time_s in np.arange(0, 5, 0.01):
        descent.feel_wind(time_s, ABOVE, np.array([0, gust * (time_s <= felt_s), 0.0]))
    for time_s in (5, 5.1):
        descent.watch_descent(Stage.DESCENT, feet_at(time_s, height_m), 9, False)
    assert descent.site == pytest.approx([2, shift_m, 0.1])
    assert descent.guidance(Stage.DESCENT, state_at(0, ABOVE)).heading_rad(0.1) == pytest.approx(
        math.pi / 4 if shift_m else 0.1
    )


def test_at_a_gusts_edge_the_site_moves_into_the_calm_instead():
    descent = descending()
    descent.feel_wind(0, ABOVE - [0.6, 0, 0], np.array([0, 3.0, 0]))
    descent.watch_descent(Stage.DESCENT, feet_at(0, 0.7), 9, False)
    assert descent.site == pytest.approx([2, 0.3, 0.1])
    descent.feel_wind(0.1, ABOVE, np.zeros(3))
    for time_s in (0.1, 0.2):
        descent.watch_descent(Stage.DESCENT, feet_at(time_s, 0.7), 9, False)
    assert descent.site == pytest.approx([2.45, 0, 0.1])


def with_gnss(state):
    return replace(state, horizontal_accuracy_m=0.26)


def test_with_a_drifting_position_the_ground_is_in_doubt_until_it_is_seen_again():
    descent, state = descending(), with_gnss(feet_at(5, 0.5))
    assert descent.guidance(Stage.DESCENT, feet_at(5, 0.5)).doubt_m == 0
    descent.see_ground(found())
    assert descent.guidance(Stage.DESCENT, state).lowest_feet_m == pytest.approx(0.09, abs=0.01)
    descent.see_ground(Plan(SimpleNamespace(time_s=4.95), None, 0.0, ground_m=0.3))
    assert descent.guidance(Stage.DESCENT, state).lowest_feet_m == pytest.approx(0.3)


@pytest.mark.parametrize(
    ("drifting", "height_m", "runs"), [(True, 0.4, True), (True, 1.5, False), (False, 0.4, False)]
)
def test_only_a_drifting_position_runs_on_into_the_wind_and_that_is_not_being_thrown(
    drifting, height_m, runs
):
    descent, state = descending(), feet_at(1, height_m, (0, -0.8, -0.45))
    state = with_gnss(state) if drifting else state
    descent.feel_wind(1, ABOVE, np.array([0, 4.2, 0]))
    descent.watch_descent(Stage.DESCENT, replace(state, time_s=-9), 9, False)  # It has lined up long since.
    cues = triggers(descent.watch_descent(Stage.DESCENT, state, 9, False))
    run_on = descent.guidance(Stage.DESCENT, state).run_on
    assert run_on == (pytest.approx([0, -0.7014]) if runs else None)
    assert (cues, descent.forced) == (["calm" if drifting else "thrown"], False)


def test_before_a_run_on_landing_it_lines_up_downwind_at_a_safe_height():
    descent, state = descending(), with_gnss(feet_at(1, 0.9))
    descent.feel_wind(1, ABOVE, np.array([0, 4.0, 0]))
    descent.see_ground(Plan(SimpleNamespace(time_s=1), None, 0.0, ground_m=0.1))
    assert descent.watch_descent(Stage.DESCENT, state, 9, False) == []
    assert descent.guidance(Stage.DESCENT, state).waiting_point == pytest.approx([2, 1.2692, 0.9 + LEG_M])
    there = replace(state, position=state.position + np.array([0, 1.2, 0]))
    assert triggers(descent.watch_descent(Stage.DESCENT, there, 9, False)) == ["calm"]
    assert descent.guidance(Stage.DESCENT, there).waiting_point is None
