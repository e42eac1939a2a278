import numpy as np
import pytest

from mapping.navigator import Obstruction
from offboard.commands.orders import GoTo, Hold, Land, Steer, Sticks, TakeOff
from offboard.pilot.commanded_mission import CommandedMission
from offboard.pilot.mission_progress import Moment
from offboard.pilot.stages import Outcome, Stage
from offboard.settings import FlightSettings
from tests.support.states import triggers

GOAL = GoTo((4, 0, 2), ticket=7)
CENTRED, PUSHED = Sticks(0, 0, 0, 0), Sticks(1, 0, 0, 0)


def given(*orders, prior=None, mission=None, **tables):
    settings = FlightSettings(mission={"waypoints": (), **(mission or {})}, **tables)
    made = CommandedMission(settings, lambda _: None, prior)
    for order in orders:
        made.take(order, 0.0)
    return made


def cued(mission, stage, time_s=0.0):
    return triggers(mission.watch_orders(Stage(stage), Outcome.FLYING, time_s))


def outcomes(mission):
    return [leg.outcome for leg in mission.legs]


def test_it_may_only_start_when_told_to():
    assert (given().may_start, given(TakeOff()).may_start, given().on_last_leg) == (False, True, False)


@pytest.mark.parametrize(
    ("orders", "ended", "trigger"),
    [
        ([GOAL], [], "go"),
        ([GOAL, GOAL], ["replaced"], "go"),
        ([GOAL, Hold()], ["cancelled"], "wait"),
        ([GOAL, Hold(ticket=7)], ["cancelled"], "wait"),
        ([GOAL, Hold(ticket=6)], [], "go"),
        ([GOAL, Steer((1, 0, 0))], ["replaced"], "steer"),
        ([Steer((1, 0, 0)), GOAL], [], "go"),
        ([Steer((1, 0, 0)), Hold()], [], "wait"),
        ([GOAL, CENTRED], [], "go"),
        ([CENTRED, PUSHED, GOAL], ["replaced"], "steer"),
    ],
)
def test_the_newest_order_counts_but_for_the_sticks(orders, ended, trigger):
    mission = given()
    cued(mission, "loiter")
    for order in orders:
        mission.take(order, 0.0)
    cues = [cued(mission, stage) for stage in ("cruise", "loiter", "guarded")]
    assert outcomes(mission) == ended and sorted(cues) == [[], [trigger], [trigger]]
    assert cued(mission, "climb") == cued(mission, "pause") == []


def test_the_sticks_of_a_take_off_by_hand_neither_steer_nor_end_the_leg():
    mission = given(GOAL, CENTRED, PUSHED)
    assert cued(mission, "loiter") == ["go"]
    mission.take(PUSHED, 0.0)
    assert cued(mission, "cruise") == [] and outcomes(mission) == []


def test_it_turns_only_at_the_goal_and_arrives_once_it_faces_that_way():
    mission, there = given(GoTo((4, 0, 2), yaw_rad=1.0)), np.array([4, 0, 2])
    assert mission.watch_cruise(Moment(0, there / 2, False)) == []
    assert mission.course(Stage.CRUISE, 0) == (None, None)
    assert mission.watch_cruise(Moment(1, there, True)) == [] and mission.course(Stage.CRUISE, 0) == (None, 1)
    assert mission.watch_route(Obstruction.GOAL_BLOCKED) == []
    assert triggers(mission.watch_cruise(Moment(2, there + 0.2, True, 1.05))) == ["wait"]
    assert outcomes(mission) == ["arrived"] and mission.course(Stage.LOITER, 0) == (None, 1)
    assert mission.watch_cruise(Moment(3, there, True)) == []


def test_a_blocked_leg_ends_with_its_cause_and_the_vehicle_brakes():
    mission = given(GOAL)
    assert triggers(mission.watch_route(Obstruction.NO_ROUTE)) == ["wait"]
    assert outcomes(mission) == ["no_route"] and mission.legs[0].ticket == 7
    assert mission.course(Stage.LOITER, 0).velocity.tolist() == [0, 0, 0]
    mission.take(Steer((1, 0, 0)), 0.0)
    assert mission.course(Stage.GUARDED, 0).velocity[0] == 1 and mission.course(Stage.PAUSE, 0) == (
        None,
        None,
    )


def test_each_leg_has_a_time_that_grows_with_its_length():
    mission = given(mission={"waypoints": [(1, 0, 1)], "timeout_s": 10, "timeout_s_per_m": 1})

    def times_out(time_s):
        cued(mission, "cruise", time_s)
        return triggers(mission.watch_time(time_s - 5)) == ["wait"]

    assert [times_out(time_s) for time_s in (5, 15, 15.1, 16)] == [False, False, True, False]
    mission.measure(np.array([10, 0, 1]))
    mission.take(GoTo((40, 0, 1)), 20)
    assert [times_out(time_s) for time_s in (50, 50.1)] == [False, True]
    assert outcomes(mission) == ["timeout"] * 2


def test_the_box_follows_the_goals_unless_it_is_set_and_fences_hold():
    assert given(GoTo((100, 0, 9))).box[1].tolist() == [125, 25, 12]
    square = [(-2, -2), (2, -2), (2, 2), (-2, 2)]
    for keys, words in (
        ({"limits": {"box_max": (3, 3, 3)}}, "flight box"),
        ({"mission": {"fence": square}}, "fence"),
    ):
        (leg,) = given(GOAL, **keys).legs
        assert leg.outcome == "out_of_bounds" and words in leg.reason


def test_a_low_goal_needs_a_sensor_or_a_map_that_shows_the_ground():
    low, blind = GoTo((4, 0, -2)), {"source": "none"}
    assert outcomes(given(low)) == outcomes(given(low, sensor=blind, prior=np.array([[0, 0, -3.0]]))) == []
    for sensor in (blind, {"column_m": 1}):
        assert "z points up" in given(low, sensor=sensor).legs[0].reason


@pytest.mark.parametrize(("interrupted", "outcome"), [(False, "landed"), (True, "interrupted")])
def test_the_first_order_to_land_stands_and_waits_while_px4_may_be_arming(interrupted, outcome):
    mission = given(GOAL, Land(interrupted), Land(not interrupted))
    assert outcomes(mission) == ["cancelled"] and cued(mission, "waiting") == []
    (cue,) = mission.watch_orders(Stage.CLIMB, Outcome.FLYING, 1.0)
    assert (cue.trigger, cue.outcome) == ("stop_and_land", outcome)


def test_the_end_of_the_flight_ends_the_leg():
    mission = given(GOAL)
    mission.watch_orders(Stage.STOP_TO_LAND, Outcome.BATTERY_LOW, 1.0)
    assert outcomes(mission) == ["battery_low"]


def test_it_lands_when_its_patience_runs_out():
    mission = given(commands={"patience_s": 10})
    assert cued(mission, "climb", 5) == cued(mission, "loiter", 15) == []
    assert cued(mission, "loiter", 15.1) == ["stop_and_land"]


def test_an_ordered_goal_stays_in_the_mission_frame_when_the_plan_moves():
    on_earth = {"above_sea": (False,), "heights_from_launch": True}
    plan = {"waypoints": ((0, 4, 2),), "fence": ((-9, -9), (9, -9), (9, 9)), "on_earth": on_earth}
    mission = given(GOAL, mission=plan)
    mission.follow_earth(np.array([2.0, 0, 0]), np.zeros(3))
    assert mission.goal.tolist() == [4, 0, 2] and mission.fences[0][0] == (-7, -9)
