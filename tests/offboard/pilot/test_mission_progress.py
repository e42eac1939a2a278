import math

import numpy as np
import pytest

from mapping.navigator import Obstruction
from offboard.commands.orders import GoTo, Land
from offboard.pilot.mission_progress import MissionProgress, Moment
from offboard.pilot.stages import Outcome, Stage
from offboard.settings import FlightSettings, Mission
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
