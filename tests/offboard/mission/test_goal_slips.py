import math

import pytest

from offboard.errors import InputError
from offboard.mission.keys import FlightKeys
from offboard.process.connected import ConnectedFlight
from offboard.process.preparation import prepare
from offboard.px4.options import LinkOptions

CIRCLE = [(5 * math.cos(turn), 5 * math.sin(turn), 2) for turn in range(1, 6)]


def notes(*waypoints):
    return " ".join(prepare(FlightKeys(waypoints=waypoints)).notes)


@pytest.mark.parametrize(
    "waypoints",
    [
        [(47.397742, 8.545594, 3)],
        [(-122.4194, 37.7749, 3)],
        [(-33.857, 151.215, 10)],
        [(47.39774212345678, 8.54559412345678, 3), (47.39784212345678, 8.54569412345678, 3)],
        [(5, 0, 2), (51.5074, -0.1278, 3)],
    ],
)
def test_degrees_typed_as_metres_get_a_note(waypoints):
    assert "looks like latitude and longitude" in notes(*waypoints)


@pytest.mark.parametrize("waypoints", [[(47.5, 8.25, 3)], [(10, 10, 1)], [(100.125, 200.125, 3)], CIRCLE])
def test_ordinary_metres_get_none(waypoints):
    assert notes(*waypoints) == ""


def test_a_goal_under_the_start_gets_a_note_and_is_refused_to_a_connected_vehicle_that_is_blind():
    assert "z points up" in notes((5, 0, 2), (5, 0, -2))
    blind = {"goal": (5, 0, -2), "map": {"unseen": "free"}}
    with pytest.raises(InputError, match="is under the ground, and no sensor shows the ground"):
        ConnectedFlight(FlightKeys(**blind), "udpin://:1", LinkOptions(), None)
    for more in ({"sensor": {"source": "stream"}}, {"limits": {"box_min": (-9, -9, -3)}}):
        flight = ConnectedFlight(FlightKeys(**blind, **more), "udpin://:1", LinkOptions(), None)
        assert any("z points up" in note for note in flight.notes())
