import math

import numpy as np
import pytest

from mapping.navigator import Obstruction
from mapping.planner import Plan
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
    assert descent.guidance(Stage.APPROACH, ABOVE) is None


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
    descent, position = descending(), feet_at(0, 0.3).position
    assert descent.guidance(Stage.DESCENT, position).waiting_point is None
    guidance = descent.guidance(Stage.GO_AROUND, position)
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
    descent.feel_wind(felt_s, np.array([0, gust, 0.0]))
    for time_s in (5, 5.1):
        descent.watch_descent(Stage.DESCENT, feet_at(time_s, height_m), 9, False)
    assert descent.site == pytest.approx([2, shift_m, 0.1])
    assert descent.guidance(Stage.DESCENT, ABOVE).heading_rad(0.1) == pytest.approx(
        math.pi / 4 if shift_m else 0.1
    )
