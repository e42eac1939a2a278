import numpy as np
import pytest

from offboard.errors import InputError
from offboard.mission.unseen_space import note_on_unseen_space, refuse_distant_prior, unseen_is_blocked
from offboard.settings import FlightSettings, Mission

POST = np.column_stack([np.full(50, 5.0), np.zeros(50), np.linspace(0, 4, 50)])


def settings(goal=(10, 0, 1), **tables):
    return FlightSettings(mission=Mission(waypoints=(goal,)), **tables)


@pytest.mark.parametrize(
    ("source", "table", "words"),
    [
        ("stream", {}, None),
        ("stream", {"prior": "a.pcd"}, None),
        ("stream", {"prior": "a.pcd", "unseen": "free"}, "prior map is taken as complete"),
        ("none", {"prior": "a.pcd"}, "no sensor, so the prior map is taken as complete"),
        ("stream", {"unseen": "free"}, "space that the sensor has not seen"),
        ("none", {"unseen": "free"}, "all space counts as free"),
    ],
)
def test_unseen_space_is_blocked_or_the_user_is_told(source, table, words):
    flight = settings(sensor={"source": source}, map=table)
    assert unseen_is_blocked(flight) == (words is None)
    assert note_on_unseen_space(flight) is None if words is None else words in note_on_unseen_space(flight)


@pytest.mark.parametrize(
    "points",
    [
        POST + np.array([0, 0, 488]),
        POST + np.array([42, 8, 0]),
        1000 * POST,
        np.vstack([POST + 5e6, [0, 0, 0]]),
    ],
    ids=["above the sea", "degrees", "millimetres", "a stray point at zero"],
)
def test_a_prior_in_another_frame_is_refused(points):
    with pytest.raises(InputError, match=r"the prior map lies .*m from the mission"):
        refuse_distant_prior(settings(), points)


def test_a_prior_beside_any_part_of_the_way_is_near_and_orders_may_lead_farther():
    refuse_distant_prior(settings(goal=(200, 0, 1)), POST + np.array([100, 20, 0]))
    refuse_distant_prior(settings(commands={"wait": True}), POST + np.array([100, 0, 0]))
    with pytest.raises(InputError, match="lies 30 m"):
        refuse_distant_prior(settings(goal=(200, 0, 1)), POST + np.array([100, 30, 0]))
