import math

import numpy as np
import pytest

from mapping.navigator import Obstruction
from offboard.commands.orders import GoTo, Land
from offboard.pilot.mission_progress import MissionProgress, Moment
from offboard.pilot.stages import Outcome, Stage
from offboard.settings import FlightSettings, Mission, OnEarth
from tests.support.states import triggers

TWO_LEGS = FlightSettings(mission=Mission(waypoints=((0, 0, 2), (0, 4, 2)), hold_s=3, timeout_s=20))


def test_waypoints_are_passed_in_order_and_the_goal_needs_more_care():
    notes = []
    mission = MissionProgress(TWO_LEGS, notes.append)
    assert mission.watch_cruise(Moment(0, np.array([0, 4, 2]), True)) == [] and not mission.on_last_leg
    assert mission.watch_cruise(Moment(0, np.array([0, 0.25, 2]), False)) == [] and mission.on_last_leg
    assert notes == ["passed [0.0, 0.0, 2.0]"]
    for time_s, y, resting, arrives in (
        (1, 3.8, False, False),
        (2, 3.8, True, False),
        (3, 3.7, True, False),
        (3, 3.8, True, True),
        (4, 3.9, False, True),
    ):
        moment = Moment(time_s, np.array([0, y, 2]), resting)
        assert triggers(mission.watch_cruise(moment)) == ["arrived"] * arrives
    mission.measure(np.array([3, 0, 2]))
    assert mission.goal_distance_m == 5


def test_it_faces_the_first_waypoint_that_is_not_overhead():
    assert MissionProgress(TWO_LEGS, print).heading_rad(np.zeros(3)) == math.pi / 2
    overhead = FlightSettings(mission=Mission(waypoints=((0.3, 0, 2),)))
    assert MissionProgress(overhead, print).heading_rad(np.zeros(3)) is None


def test_of_all_orders_it_only_takes_the_one_to_land():
    mission = MissionProgress(TWO_LEGS, print)
    mission.take(GoTo((9, 9, 9)), 0)
    assert mission.watch_orders(Stage.CRUISE, Outcome.FLYING, 0) == [] and mission.goal.tolist() == [0, 4, 2]
    assert mission.course(Stage.CRUISE, 0) == (None, None)
    mission.take(Land(), 0)
    assert [cue.outcome for cue in mission.watch_orders(Stage.CRUISE, Outcome.FLYING, 0)] == ["interrupted"]


def test_the_hover_and_the_mission_have_their_times():
    mission = MissionProgress(TWO_LEGS, print)
    assert (mission.watch_hover(2.9), triggers(mission.watch_hover(3))) == ([], ["hovered"])
    assert (mission.watch_time(20), [cue.outcome for cue in mission.watch_time(20.1)]) == ([], ["timeout"])


@pytest.mark.parametrize(
    ("cause", "words"),
    [("goal_blocked", "in an obstacle"), ("no_route", "close every way"), ("boxed_in", "flight box")],
)
def test_an_obstruction_stops_the_mission_and_names_the_waypoint(cause, words):
    mission = MissionProgress(TWO_LEGS, print)
    assert mission.watch_route(None) == []
    (cue,) = mission.watch_route(Obstruction(cause))
    assert (cue.trigger, cue.outcome) == ("stop_and_land", cause.replace("boxed_in", "no_route"))
    assert cue.reason.startswith("(0, 0, 2) ") and words in cue.reason


def fenced_plan(notes, above_sea=(False, False)):
    mission = Mission(
        waypoints=((0, 0, 2), (0, 4, 2)),
        fence=((-60, -9), (9, -9), (9, 9), (-60, 9)),
        on_earth=OnEarth(above_sea=above_sea, heights_from_launch=True),
    )
    return MissionProgress(FlightSettings(mission=mission), notes.append)


def test_a_plan_does_not_start_beyond_its_fence_and_says_so_once():
    notes, outside = [], np.array([12.0, 0, 0])
    mission = fenced_plan(notes)
    assert [mission.may_start_from(place) for place in (outside, outside, np.zeros(3))] == [
        False,
        False,
        True,
    ]
    [note] = notes
    assert note.startswith("it does not start") and "fence" in note
    assert MissionProgress(TWO_LEGS, print).may_start_from(outside)


def test_a_plan_is_routed_anew_only_from_a_new_place():
    mission = fenced_plan([])
    mission.start_from(np.array([0.3, 0, 0]))
    assert mission.leg_number == 0
    mission.start_from(np.array([-50.0, 0, 0]))
    assert mission.leg_number == 1 and mission.box[0][0] < -50 and mission.goal.tolist() == [0, 4, 2]


@pytest.mark.parametrize(("above_sea", "height_m"), [((False, False), 2), ((False, True), 3)])
def test_what_is_left_of_a_plan_moves_with_the_earth(above_sea, height_m):
    notes, here = [], np.array([0, 0, 2.0])
    mission = fenced_plan(notes, above_sea)
    mission.watch_cruise(Moment(0, here, False))
    for east_m, flown_m in ((0.05, 0), (0.3, 0.3)):
        mission.follow_earth(np.array([east_m, 0, 0]), here)
        assert mission.target.tolist() == [flown_m, 4, 2] and len(notes) == 1
    mission.follow_earth(np.array([2.0, 0, 1]), here)
    assert mission.target.tolist() == [2, 4, height_m] and mission.fences[0][0] == (-58, -9)
    assert "the plan and its fences move" in notes[1]


def test_a_mission_in_metres_does_not_move_with_the_earth():
    mission = MissionProgress(TWO_LEGS, print)
    mission.follow_earth(np.array([2.0, 0, 0]), np.zeros(3))
    assert mission.goal.tolist() == [0, 4, 2]
