from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

from mapping.ground.heights import HeightMap
from mapping.ground.overlook import Overlook
from mapping.ground.sites import Site
from mapping.navigator import Obstruction
from mapping.requests import Plan, Task
from offboard.pilot.landing.descent import Descent
from offboard.pilot.landing.style import RUN_ON, SURE
from offboard.pilot.stages import Stage
from tests.support.scenes import MARGIN, add_box, new_grid
from tests.support.states import LEG_M, SETTINGS, state_at, triggers

ABOVE, SITE = np.array([2.0, 0, 1.2]), Site(np.array([2.0, 0, 0.1]))


def plan(task=Task.APPROACH, site=SITE, **more):
    return Plan(SimpleNamespace(task=task), (), site=site, **more)


def descending(sends_attitude=True):
    descent = Descent(SETTINGS, sends_attitude)
    descent.begin(ABOVE)
    descent.begin(ABOVE + 1)
    descent.take_site(plan(), ABOVE, MARGIN)
    assert triggers(descent.watch_approach(state_at(0, ABOVE), ABOVE, MARGIN)) == ["over_site"]
    return descent


def feet_at(time_s, height_m, velocity=(0, 0, 0)):
    return state_at(time_s, SITE.point + np.array([0, 0, LEG_M + height_m]), velocity)


def feel_calm(descent):
    for time_s in (-3, 1):
        descent.feel_wind(feet_at(time_s, 0.6), np.zeros(3), descends=True)


def watch(descent, state, stage=Stage.DESCENT, has_room=True):
    return triggers(
        descent.watch_descent(stage, state, descent.guidance(state), MARGIN, 0.01, False, has_room)
    )


def overlook(*post):
    grid = new_grid()
    add_box(grid, (-5, -5, 0), (8, 5, 0))
    add_box(grid, (*post, 0), (*post, 0.6))
    return Overlook.of(grid, HeightMap(), ABOVE, 5.0)


@pytest.mark.parametrize(("site", "lead"), [(None, ABOVE), (SITE, (2.3, 0, 1.2)), (SITE, (2, 0, 3))])
def test_the_approach_goes_on_until_it_is_just_over_a_site_but_not_for_ever(site, lead):
    descent = Descent(SETTINGS, True)
    assert descent.take_site(plan(site=site), ABOVE, MARGIN) == []
    answers = [descent.watch_approach(state_at(t), np.array(lead), MARGIN) for t in (0, 99, 101)]
    assert [[cue.outcome for cue in cues] for cues in answers] == [[], [], ["no_way_down"]]


def test_with_no_site_left_it_hands_over_and_one_that_proves_unfit_is_sought_anew():
    (cue,) = Descent(SETTINGS, True).take_site(
        plan(site=None, obstruction=Obstruction.NO_ROUTE), ABOVE, MARGIN
    )
    assert (cue.trigger, cue.outcome, cue.hand_over) == ("cannot_land", "no_landing_site", "hold")
    descent, lower = descending(), Site(SITE.point - 0.02)
    assert descent.take_site(plan(Task.DESCEND, lower), ABOVE, MARGIN) == [] and descent.site is lower
    assert triggers(descent.take_site(plan(Task.DESCEND, None), ABOVE, MARGIN)) == ["site_lost"]


def test_it_drops_from_the_gate_and_gives_up_one_that_it_cannot_reach():
    descent = descending()
    assert descent.guidance(feet_at(0, 1)).aim == pytest.approx([2, 0, 0.7 + LEG_M])
    feel_calm(descent)
    assert watch(descent, feet_at(1, 0.6), has_room=False) == []
    assert watch(descent, feet_at(1, 0.6)) == ["ready_to_drop"]
    assert watch(descent, feet_at(20, 0.9)) == watch(descent, feet_at(29, 1.3)) == []
    assert watch(descent, feet_at(31, 1.3)) == ["site_lost"]


def test_once_it_has_missed_the_ground_it_feels_for_it_however_deep():
    descent = descending()
    descent.missed_the_ground()
    guidance = descent.guidance(feet_at(0, -5))
    assert guidance.feels and guidance.flares and guidance.aim[2] < -7
    assert watch(descent, feet_at(1, 0.6)) == []


@pytest.mark.parametrize(
    ("sends_attitude", "gust", "expected"), [(True, 0, "touched"), (True, 3, "grazed"), (False, 3, "touched")]
)
def test_a_touch_that_comes_early_in_a_wind_begins_a_skim(sends_attitude, gust, expected):
    descent = descending(sends_attitude)
    states = [feet_at(t, 0) for t in (1, 1.5)]
    answers = [descent.watch_contact(s, descent.guidance(s), -1, np.array([gust, 0, 0])) for s in states]
    assert list(map(triggers, answers)) == [[], [expected]]


def test_with_a_drifting_position_the_ground_is_in_doubt_until_it_is_seen_again():
    descent, state = descending(), replace(feet_at(9, 0.5), horizontal_accuracy_m=0.17)
    assert descent.style(state) is RUN_ON and descent.guidance(state).lowest_feet_m < 0.3
    descent.see(plan(aligned_s=8.9))
    assert descent.style(state) is SURE and descent.guidance(state).lowest_feet_m > 0.47


def test_at_a_gusts_edge_it_steps_into_the_calm_once_and_waits_for_that():
    descent = descending()
    for time_s in np.arange(0, 1.5, 0.05):
        descent.gate.feel(state_at(time_s, (1 + time_s, 0, 1)), np.array([3.0, 3, 0]) * (time_s < 1), None)
    assert watch(descent, feet_at(1.5, 0.6)) == watch(descent, feet_at(1.6, 0.6)) == []
    assert descent.anchor == pytest.approx([2.3, 0, 1.2])


def test_a_blind_descent_keeps_off_the_map_as_that_changes():
    descent = Descent(SETTINGS, True)
    assert triggers(descent.go_blind(Stage.APPROACH, state_at(), ABOVE, MARGIN)) == ["no_view"]
    assert descent.site.point.tolist() == [2, 0, 0] and descent.guidance(state_at()).feels
    for post, least_m in (((4, 0), 0), ((2, 0), 0.8)):
        newer = plan(Task.DESCEND_BLIND, overlook=overlook(*post))
        descent.see(newer)
        descent.take_site(newer, ABOVE, MARGIN)
        assert np.hypot(*(descent.site.point - ABOVE)[:2]) == pytest.approx(least_m, abs=0.15)
    site = descent.site
    assert descent.take_site(plan(Task.DESCEND_BLIND), ABOVE, MARGIN) == [] and descent.site is site
    descent.go_blind(Stage.APPROACH, state_at(), ABOVE, MARGIN)
    assert descent.site.point == pytest.approx(site.point)


def test_going_blind_over_a_site_keeps_it_and_sight_that_returns_in_time_is_used():
    descent = descending()
    descent.go_blind(Stage.DESCENT, state_at(), ABOVE, MARGIN)
    assert descent.site is SITE
    moments = ((1, 5, False), (1.9, 5, True), (3, 1, True), (3, 5, True))
    answers = [triggers(descent.watch_sight(feet_at(t, height_m), sees)) for t, height_m, sees in moments]
    assert answers == [[], [], [], ["site_lost"]]


def test_a_broken_off_take_off_ends_where_it_began():
    descent = Descent(SETTINGS, True)
    assert triggers(descent.retreat(np.zeros(3))) == ["no_view"]
    assert descent.watch_sight(state_at(9, (0, 0, 5)), True) == []
    assert descent.guidance(state_at()).aim.tolist() == [0, 0, -3]


def test_in_calm_air_the_site_stays():
    descent = descending()
    feel_calm(descent)
    assert watch(descent, feet_at(1, 0.6)) == ["ready_to_drop"] and descent.anchor.tolist() == ABOVE.tolist()


def test_it_offers_the_vehicle_once_and_lets_go_only_when_even_a_blind_descent_gets_no_lower():
    descent, no_site = Descent(SETTINGS, True), plan(site=None, obstruction=Obstruction.NO_ROUTE)
    assert [triggers(descent.take_site(no_site, ABOVE, MARGIN)) for _ in range(2)] == [["cannot_land"], []]
    answers = [triggers(descent.watch_approach(state_at(t), ABOVE, MARGIN)) for t in (200, 299, 301)]
    assert descent.gave_up and answers == [[], [], ["let_go"]]
