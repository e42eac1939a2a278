from dataclasses import replace

import numpy as np
import pytest

from mapping.ground.sites import Site
from offboard.pilot.landing.style import RUN_ON, SURE
from offboard.pilot.landing.touchdown import Touchdown
from offboard.pilot.stages import Stage
from offboard.rotations import rotation_matrix
from offboard.shield.shield import Shield
from tests.support.states import LEG_M, SETTINGS, state_at, triggers


def at(feet_m, time_s=0.0, east=0.0, climb=-0.6, x=0.0, **more):
    return state_at(time_s, (x, 0, LEG_M + feet_m), (east, 0, climb), **more)


def begun(style=SURE, gust=0.0, may_go_around=True):
    shield = Shield(SETTINGS)
    shield.estimator.shadow(state_at(), 0.01)
    shield.estimator.gust[:] = gust, 0, 0
    return Touchdown(shield, at(0.6), style, Site(np.zeros(3)), 0.35, may_go_around)


def watch(touchdown, stage, state, measured=False):
    return triggers(touchdown.watch(Stage(stage), state, 0.01, 0.01 if measured else 0.0))


@pytest.mark.parametrize(
    ("stage", "state", "expected"),
    [
        ("drop", at(0.5, east=1), []),
        ("drop", at(0.2), []),
        ("drop", at(0.2, east=0.7), ["thrown"]),
        ("drop", at(0.2, x=0.4), ["thrown"]),
        ("drop", at(0.1, east=0.7), ["ready_to_level"]),
        ("drop", at(-0.6), ["thrown"]),
        ("go_around", at(0.1, climb=0.1), []),
        ("go_around", at(0.1, climb=0.3), ["climbing"]),
        ("go_around", at(0.02, climb=0.3), ["grazed"]),
    ],
)
def test_a_drop_that_is_spoilt_goes_round_while_it_still_can(stage, state, expected):
    assert watch(begun(), stage, state) == expected


def test_a_new_gust_spoils_it_and_with_no_time_left_it_lands_upset():
    for may_go_around in (True, False):
        touchdown, gusted = begun(may_go_around=may_go_around), at(0.2, force=(4.2, 0, 9.8))
        answers = [watch(touchdown, "drop", gusted, measured=True) for _ in range(5)]
        assert (answers[0], answers[-1], touchdown.upset) == (
            [],
            ["thrown"] * may_go_around,
            not may_go_around,
        )


@pytest.mark.parametrize(("feet_m", "expected"), [(0.5, "thrown"), (0.05, "ready_to_level")])
def test_an_emergency_stop_sends_it_round_above_the_point_of_no_return(feet_m, expected):
    touchdown = begun()
    touchdown.go_around()
    assert watch(touchdown, "drop", at(feet_m)) == [expected]


@pytest.mark.parametrize(
    ("style", "stage", "expected"),
    [(SURE, "level", "touched"), (SURE, "go_around", "grazed"), (RUN_ON, "go_around", "touched")],
)
def test_a_footfall_fixes_the_grounds_height(style, stage, expected):
    touchdown = begun(style)
    touchdown.see_ground(0.03)
    assert watch(touchdown, stage, at(0.1, force=(0, 0, 40)), measured=True) == [expected]
    touchdown.see_ground(0.5)
    assert touchdown.feet_m(at(0.1)) == pytest.approx(0)


def test_levelling_that_finds_no_ground_goes_round():
    touchdown = begun()
    assert watch(touchdown, "level", at(0.1)) == ["ready_to_level"] and not touchdown.missed
    assert watch(touchdown, "level", at(-0.3, 0.55)) == ["thrown"] and touchdown.missed


@pytest.mark.parametrize(("east", "ready_s"), [(0, 0.5), (0.5, 3.1)])
def test_a_skim_ends_once_levelling_would_leave_it_at_rest(east, ready_s):
    touchdown = begun()
    ready = (t for t in (0, 0.3, 0.5, 2.9, 3.1) if watch(touchdown, "skim", at(0.1, t, east, 0)))
    assert next(ready) == ready_s


@pytest.mark.parametrize(("rate", "tilt_deg", "settled_s"), [(0, 0, 0.6), (1, 0, 2.2), (0, 60, 0)])
def test_it_rights_itself_until_it_stands_still_or_has_overturned(rate, tilt_deg, settled_s):
    touchdown = begun()
    states = (
        replace(at(0, t, climb=0, tilt_deg=tilt_deg), body_rates=np.array([rate, 0, 0]))
        for t in (0, 0.6, 1.9, 2.2)
    )
    assert next(s.time_s for s in states if watch(touchdown, "settle", s)) == settled_s
    assert touchdown.upset is (tilt_deg > 0)


@pytest.mark.parametrize(("tilt_deg", "falls"), [(0, True), (50, False)])
def test_only_an_upright_vehicle_that_falls_spins_up_again(tilt_deg, falls):
    assert ("falling" in watch(begun(), "idle", at(-0.5, climb=-1.5, tilt_deg=tilt_deg))) is falls


def test_each_stage_asks_for_its_own_lean_and_thrust():
    def asked(stage, feet_m, **more):
        touchdown, state = begun(gust=4), at(feet_m, **more)
        watch(touchdown, stage, state)
        setpoint = touchdown.command(Stage(stage), state)
        return rotation_matrix(setpoint.attitude)[0, 2], setpoint.thrust

    stages = {"drop": 0.5, "level": 0.1, "go_around": 0.1, "skim": 0.0, "settle": 0.0, "idle": 0.0}
    lean, thrust = ({stage: asked(stage, feet_m)[n] for stage, feet_m in stages.items()} for n in (0, 1))
    assert lean["drop"] < lean["go_around"] < -0.5 and lean["level"] > 0 == lean["idle"]
    assert (
        thrust["idle"] < thrust["settle"] < 0.3 < thrust["level"] < thrust["drop"] < 0.9 < thrust["go_around"]
    )
    tipping = asked("settle", 0.0, tilt_deg=15)
    assert tipping[0] < lean["settle"] and tipping[1] > thrust["settle"]


@pytest.mark.parametrize(("tilt_deg", "idles"), [(5, True), (20, False)])
def test_once_the_weight_is_down_it_answers_only_a_large_tilt(tilt_deg, idles):
    touchdown = begun()
    for state in (at(0, t, climb=0, tilt_deg=tilt_deg) for t in (0, 0.7)):
        watch(touchdown, "settle", state)
    assert (touchdown.command(Stage.SETTLE, state).thrust == 0) is idles


@pytest.mark.parametrize(("feet_m", "expected"), [(0.5, "thrown"), (0.05, "touched")])
def test_a_drop_that_stands_still_has_touched_only_if_the_ground_is_near(feet_m, expected):
    touchdown = begun(RUN_ON)
    answers = [watch(touchdown, "drop", at(feet_m, climb=0)) for _ in range(41)]
    assert (answers[30], answers[-1]) == ([], [expected])
