from dataclasses import replace

import pytest

from offboard.messages import Status
from offboard.pilot.stages import Stage
from offboard.pilot.supervisor import Ages, Supervisor, watch_control, watch_idle
from offboard.settings import Control
from tests.support.states import SETTINGS, triggers

FLYING, FRESH = Status(armed=True, offboard=True, landed=False), Ages(0.01, 0.1, 0.1)
HANDS_OVER = SETTINGS.model_copy(update={"control": Control(on_stop="hold")})


@pytest.mark.parametrize(
    ("stage", "status", "gap_s", "age_s", "answer"),
    [
        ("cruise", {}, 0.49, 0.89, None),
        ("cruise", {}, 0.51, 0, ("let_go", "control_stalled", "hold")),
        ("cruise", {"offboard": False}, 0, 0, ("let_go", "mode_changed", None)),
        ("cruise", {"armed": False, "landed": True}, 0, 0, ("let_go", "mode_changed", None)),
        ("cruise", {}, 0, 0.91, ("let_go", "state_lost", "hold")),
        ("cruise", {"estimate_valid": False}, 0, 2.19, None),
        ("cruise", {"estimate_valid": False}, 0, 2.21, ("let_go", "estimate_invalid", "land")),
        ("descent", {"armed": False}, 0, 0, ("let_go", "mode_changed", None)),
        ("descent", {"armed": False, "landed": True}, 9, 9, ("disarmed", None, None)),
        ("idle", {"armed": False}, 9, 9, ("disarmed", None, None)),
        ("idle", {"landed": True}, 0, 0, None),
        ("offer", {"offboard": False}, 0, 0, ("let_go", None, "hold")),
    ],
)
def test_it_lets_go_of_what_it_cannot_fly(stage, status, gap_s, age_s, answer):
    cues = watch_control(Stage(stage), replace(FLYING, **status), gap_s, age_s)
    assert [(cue.trigger, cue.outcome, cue.hand_over) for cue in cues] == ([answer] if answer else [])


@pytest.mark.parametrize(
    ("ages", "fault"),
    [
        (Ages(0.19, 0.99, 0.69), None),
        (Ages(0.21, 9, 9), "state_lost"),
        (Ages(0, 1.01, 9), "planner_failed"),
        (Ages(0, 0, 0.71), "sensor_lost"),
    ],
)
def test_the_gravest_stale_input_is_the_fault(ages, fault):
    supervisor = Supervisor(SETTINGS)
    assert triggers(supervisor.watch_health(0, FLYING, ages)) == (["brake"] if fault else [])
    assert (supervisor.fault, supervisor.must_land) == (fault, False)


def test_a_fault_ends_the_mission_only_after_five_unbroken_seconds():
    supervisor, blind = Supervisor(HANDS_OVER), Ages(0, 0, 1)
    for time_s, ages in ((0, blind), (4, FRESH), (5, blind), (9.9, blind)):
        assert "stop_and_hand_over" not in triggers(supervisor.watch_health(time_s, FLYING, ages))
    last = supervisor.watch_health(10.1, FLYING, blind)[-1]
    assert (last.trigger, last.outcome, last.reason) == (
        "stop_and_hand_over",
        "sensor_lost",
        "sensor lost for 5 s",
    )


def test_with_only_a_view_of_the_ground_left_it_ends_the_mission_but_has_no_fault():
    supervisor = Supervisor(SETTINGS)
    assert not supervisor.watch_health(0, FLYING, Ages(0, 0, 0, way_s=4.9))
    (cue,) = supervisor.watch_health(0, FLYING, Ages(0, 0, 0, way_s=5.1))
    assert cue.outcome == "sensor_lost" and supervisor.fault is None and not supervisor.must_land


def test_a_low_battery_lands_whatever_on_stop_says_and_is_not_forgotten():
    supervisor = Supervisor(HANDS_OVER)
    assert triggers(supervisor.watch_health(0, replace(FLYING, battery_fraction=0.19), FRESH)) == [
        "stop_and_land"
    ]
    assert supervisor.watch_health(1, FLYING, FRESH) == [] and supervisor.must_land


@pytest.mark.parametrize(
    ("stage", "braking_s", "at_rest", "ages", "expected"),
    [
        ("pause", 5.9, False, FRESH, []),
        ("pause", 6.0, False, FRESH, ["all_clear"]),
        ("pause", 1, True, FRESH, ["all_clear"]),
        ("pause", 9, True, Ages(0, 0, 1), []),
        ("halt", 1, True, Ages(0, 0, 1), ["all_clear"]),
        ("stop_to_land", 1, True, Ages(0, 0, 1), ["at_rest"]),
    ],
)
def test_braking_ends_at_rest_and_a_pause_also_waits_for_its_fault(stage, braking_s, at_rest, ages, expected):
    supervisor = Supervisor(SETTINGS)
    supervisor.watch_health(0, FLYING, ages)
    assert triggers(supervisor.watch_braking(Stage(stage), braking_s, at_rest)) == expected


@pytest.mark.parametrize(
    ("stage", "age_s", "sends_attitude", "answer"),
    [
        ("hover", 99, True, None),
        ("idle", 4.9, True, None),
        ("idle", 5.1, True, ("still_armed", None)),
        ("wrecked", 5.1, True, ("still_armed", None)),
        ("cut_off", 5.1, True, ("let_go", "land")),
        ("idle", 14.9, False, None),
        ("idle", 15.1, False, ("let_go", "land")),
    ],
)
def test_the_wait_for_px4s_landing_ends_and_force_needs_the_thrust_off(stage, age_s, sends_attitude, answer):
    cues = watch_idle(Stage(stage), age_s, sends_attitude)
    assert [(cue.trigger, cue.hand_over) for cue in cues] == ([answer] if answer else [])


def test_an_offer_stands_for_twenty_seconds():
    answers = [Supervisor(HANDS_OVER).watch_braking(Stage.OFFER, age_s, True) for age_s in (19, 21)]
    assert list(map(triggers, answers)) == [[], ["not_taken"]]
