import itertools
import re

import pytest

from offboard.pilot.stages import Cue, Outcome, Stage, Trigger, let_go, stop
from offboard.pilot.state_machine import TRANSITIONS, StateMachine
from tests.support.paths import DOCS

CRUISE = "start_on_ground lifted_off climbed"
APPROACH = f"{CRUISE} arrived hovered"
DROP = f"{APPROACH} over_site ready_to_drop"
WAY_TO = {
    "waiting": "",
    "spool_up": "start_on_ground",
    "climb": "start_on_ground lifted_off",
    "cruise": CRUISE,
    "hover": f"{CRUISE} arrived",
    "loiter": "start_on_ground lifted_off wait",
    "guarded": f"{CRUISE} steer",
    "pause": f"{CRUISE} brake",
    "stop_to_land": f"{CRUISE} stop_and_land",
    "stop_to_hand_over": f"{CRUISE} stop_and_hand_over",
    "offer": f"{CRUISE} stop_and_hand_over at_rest",
    "approach": APPROACH,
    "descent": f"{APPROACH} over_site",
    "blind_descent": f"{APPROACH} no_view",
    "halt": f"{APPROACH} over_site emergency_stop",
    "drop": DROP,
    "level": f"{DROP} ready_to_level",
    "go_around": f"{DROP} thrown",
    "skim": f"{DROP} thrown grazed",
    "settle": f"{DROP} touched",
    "idle": f"{DROP} touched settled",
    "wrecked": f"{CRUISE} overturned",
    "cut_off": f"{DROP} touched settled still_armed",
    "done": f"{DROP} touched settled disarmed",
    "released": f"{CRUISE} let_go",
}
LET_GO = {"let_go": "released", "overturned": "wrecked"}
STOPS = {"stop_and_land": "stop_to_land", "stop_and_hand_over": "stop_to_hand_over", **LET_GO}
UNDER_WAY = {"brake": "pause", "emergency_stop": "pause", **STOPS}
COMING_DOWN = {"disarmed": "done", **LET_GO}
LOW = {"grazed": "skim", "touched": "settle", **COMING_DOWN}
DESCENDING = {
    "cannot_land": "offer",
    "site_lost": "approach",
    "ready_to_drop": "drop",
    "emergency_stop": "halt",
    **LOW,
}
TOUCHING = {"falling": "descent", **COMING_DOWN}
EXITS = {
    "waiting": {
        "start_on_ground": "spool_up",
        "start_in_air": "climb",
        "stop_and_land": "released",
        "stop_and_hand_over": "released",
    },
    "spool_up": {"lifted_off": "climb", **UNDER_WAY},
    "climb": {"climbed": "cruise", "wait": "loiter", **UNDER_WAY},
    "cruise": {"arrived": "hover", "wait": "loiter", "steer": "guarded", **UNDER_WAY},
    "loiter": {"go": "cruise", "steer": "guarded", **UNDER_WAY},
    "guarded": {"go": "cruise", "wait": "loiter", **UNDER_WAY},
    "hover": {"hovered": "approach", **UNDER_WAY},
    "pause": {"all_clear": "cruise", **STOPS},
    "stop_to_land": {"at_rest": "approach", "no_lift_off": "idle", **LET_GO},
    "stop_to_hand_over": {
        "at_rest": "offer",
        "stop_and_land": "stop_to_land",
        "no_lift_off": "idle",
        **LET_GO,
    },
    "offer": {"not_taken": "approach", "stop_and_land": "approach", **LET_GO},
    "approach": {
        "cannot_land": "offer",
        "over_site": "descent",
        "no_view": "blind_descent",
        "emergency_stop": "halt",
        **COMING_DOWN,
    },
    "descent": {"no_view": "blind_descent", **DESCENDING},
    "blind_descent": DESCENDING,
    "halt": {"cannot_land": "offer", "all_clear": "descent", **LOW},
    "drop": {"ready_to_level": "level", "thrown": "go_around", **LOW},
    "level": {"thrown": "go_around", **LOW},
    "go_around": {"climbing": "descent", **LOW},
    "skim": {"ready_to_level": "level", "touched": "settle", **COMING_DOWN},
    "settle": {"settled": "idle", **TOUCHING},
    "idle": {"still_armed": "cut_off", **TOUCHING},
    "cut_off": {"let_go": "released", "disarmed": "done"},
    "wrecked": {"still_armed": "cut_off", "let_go": "released", "disarmed": "done"},
    "done": {},
    "released": {},
}


def after(triggers):
    machine = StateMachine()
    machine.take(*(Cue(Trigger(name), "why") for name in triggers.split()))
    return machine


@pytest.mark.parametrize("stage", Stage)
def test_each_stage_has_these_exits_and_no_other(stage):
    assert after(WAY_TO[stage]).stage is stage
    targets = {trigger: after(f"{WAY_TO[stage]} {trigger}").stage for trigger in Trigger}
    assert {trigger: target for trigger, target in targets.items() if target is not stage} == EXITS[stage]


def test_no_two_rows_answer_the_same_trigger_in_the_same_stage():
    pairs = [(stage, trigger) for stages, trigger, _, _ in TRANSITIONS for stage in stages]
    assert len(pairs) == len(set(pairs))


def test_a_cue_with_no_row_changes_nothing():
    for stage, trigger in itertools.product(Stage, Trigger):
        if trigger not in (*EXITS[stage], "struck", "grazed"):
            machine = after(WAY_TO[stage])
            machine.tick(7.0)
            before = repr(vars(machine))
            machine.take(Cue(trigger, "why", Outcome.TIMEOUT, "land"))
            assert repr(vars(machine)) == before


@pytest.mark.parametrize("stage", ["climb", "cruise", "hover", "loiter", "guarded"])
def test_a_pause_goes_back_to_the_stage_that_it_interrupted(stage):
    assert after(f"{WAY_TO[stage]} brake brake all_clear").stage == stage


@pytest.mark.parametrize("stage", ["descent", "blind_descent"])
def test_a_fall_goes_back_to_the_descent_that_touched(stage):
    assert (
        after(f"{WAY_TO[stage]} ready_to_drop thrown grazed ready_to_level touched settled falling").stage
        == stage
    )


def test_a_whole_flight_shows_the_phases_and_events_of_its_logs():
    machine, phases = StateMachine(), ["waiting"]
    for time_s, name in enumerate(WAY_TO["done"].split()):
        machine.tick(time_s)
        machine.take(Cue(Trigger(name), "{why}"))
        phases.append(machine.phase)
    assert [phase for phase, _ in itertools.groupby(phases)] == [
        "waiting",
        "takeoff",
        "cruise",
        "hold",
        "landing",
        "touchdown",
        "done",
    ]
    assert machine.events == [
        (0, "{why}"),
        (2, "flying to the goal"),
        (3, "arrived"),
        (4, "landing"),
        (7, "touched down"),
        (9, "{why}"),
    ]
    assert machine.takeoff_end_s == 2


def test_the_age_runs_through_a_phase_and_begins_afresh_for_a_stop():
    machine, ages = StateMachine(), []
    for time_s, name in enumerate(["start_on_ground", "lifted_off", "brake", "brake", "stop_and_land"]):
        machine.tick(time_s)
        machine.take(Cue(Trigger(name)))
        ages.append(machine.phase_age_s)
    assert ages == [0, 1, 0, 1, 0]


def test_the_first_cause_stands():
    machine = after("")
    machine.take(Cue(Trigger.START_IN_AIR, outcome=Outcome.FLYING))
    assert machine.outcome == "flying"
    machine.take(stop("land", Outcome.BATTERY_LOW, "low"), let_go(Outcome.STATE_LOST, "hold", "lost"))
    assert (machine.stage, machine.outcome, machine.hand_over) == ("released", "battery_low", "hold")


@pytest.mark.parametrize(("then", "stage", "mode"), [("land", "approach", None), ("hold", "offer", "hold")])
def test_a_mode_is_asked_for_only_while_it_is_on_offer(then, stage, mode):
    machine = after(CRUISE)
    machine.take(stop(then, Outcome.INTERRUPTED, "asked"), Cue(Trigger.AT_REST, hand_over="hold"))
    assert (machine.stage, machine.hand_over) == (stage, mode)
    machine.take(Cue(Trigger.NOT_TAKEN))
    assert (machine.stage, machine.hand_over) == ("approach", None)


@pytest.mark.parametrize(
    ("stage", "cue", "outcome"),
    [
        ("approach", Cue(Trigger.CANNOT_LAND, outcome=Outcome.NO_LANDING_SITE), "no_landing_site"),
        ("idle", let_go(Outcome.STILL_ARMED, "land", ""), "still_armed"),
        ("hover", stop("hold", Outcome.SENSOR_LOST, ""), "sensor_lost"),
        ("drop", Cue(Trigger.STRUCK, outcome=Outcome.IMPACT), "impact"),
        ("hover", stop("land", Outcome.SENSOR_LOST, ""), "arrived"),
        ("hover", stop("hold", Outcome.INTERRUPTED, ""), "arrived"),
        ("idle", let_go(Outcome.MODE_CHANGED, None, ""), "arrived"),
    ],
)
def test_an_arrival_gives_way_to_an_impact_and_to_whatever_leaves_it_in_the_air(stage, cue, outcome):
    machine = after(CRUISE)
    machine.take(Cue(Trigger.ARRIVED, outcome=Outcome.ARRIVED))
    machine.take(*(Cue(Trigger(name)) for name in WAY_TO[stage].split()[4:]), cue)
    assert (machine.outcome, machine.arrived_s) == (outcome, 0)


def test_the_docs_give_each_stage_its_phase():
    table = (DOCS / "faults.md").read_text(encoding="utf-8").partition("## Stages")[2]
    rows = re.findall(r"^\| `(\w+)` \| ([^|]+) \|", table, re.M)
    phases = {stage: phase for phase, stages in rows for stage in re.findall(r"\w+", stages)}
    assert phases == {stage: after(WAY_TO[stage]).phase for stage in Stage}


def test_a_stages_age_begins_afresh_within_a_phase():
    machine = after(f"{DROP} touched")
    machine.tick(2.0)
    machine.take(Cue(Trigger.SETTLED))
    machine.tick(5.0)
    assert (machine.phase_age_s, machine.stage_age_s) == (5, 3)
