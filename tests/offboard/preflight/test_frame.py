import numpy as np
import pytest

from offboard.errors import InputError
from offboard.mission.keys import FlightKeys
from offboard.preflight.frame import place
from offboard.px4.telemetry import Whereabouts
from tests.support.states import LEG_M
from worlds.scenario_file import load_scenario

WALL = np.array([[9.0, 0, 1]])
FLOOR = np.array([[18.0, 0, 0.1], [18, 0, 3]])


def placed(position, prior=None, landed=True, accuracy_m=0.03, **keys):
    where = Whereabouts(np.array(position, float), accuracy_m, landed, None)
    return place(FlightKeys(goal=(1, 0, 1), **keys), where, prior)


@pytest.mark.parametrize(
    ("position", "more", "level"),
    [
        ((0.1, 0, 0), {"prior": WALL}, "ok"),
        ((3, 2, 0.2), {"prior": WALL, "start": (3, 2, 0)}, "ok"),
        ((0.5, 0, 0), {"prior": WALL, "accuracy_m": 0.3}, "ok"),
        ((0.5, 0, 0), {"prior": WALL}, "fail"),
        ((18, 0, 0), {"prior": WALL}, "fail"),
        ((0, 0, 2), {"prior": WALL, "landed": False}, "fail"),
        ((0, 0, 2), {"prior": WALL, "landed": False, "frame": "px4"}, "fail"),
        ((18, 0, 1.5), {"prior": FLOOR, "frame": "px4"}, "fail"),
        ((18, 0, -1), {"prior": WALL, "frame": "px4"}, "fail"),
        ((18, 0, 0), {}, "warn"),
        ((0, 0, 2), {"landed": False}, "warn"),
        ((18, 0, 2), {"landed": False, "frame": "px4"}, "ok"),
    ],
)
def test_a_frame_never_moves_silently_and_a_prior_map_never_moves(position, more, level):
    finding = placed(position, **more).finding
    assert finding.level == level and bool(finding.fix) == (level != "ok")


def test_a_prior_map_stays_where_it_was_placed_whatever_the_vehicle_does_next():
    assert placed((0.1, 0, 0), WALL).px4_origin == pytest.approx((-0.1, 0, LEG_M))
    assert placed((0.1, 0, 0)).px4_origin is None


@pytest.mark.parametrize(("prior", "ground_m"), [(None, -LEG_M), (WALL, 0), (FLOOR, 0.1)])
def test_in_px4s_frame_the_start_is_where_it_stands_and_a_map_gives_the_height(prior, ground_m):
    placement = placed((15, 0, 0), prior, frame="px4", px4_origin=(3, 0, 0))
    assert placement.start == pytest.approx((18, 0, ground_m))
    assert placement.px4_origin == pytest.approx((3, 0, ground_m + LEG_M))


def test_an_origin_without_the_frame_is_refused():
    with pytest.raises(InputError, match='set frame = "px4"'):
        load_scenario("hover", px4_origin=[1, 0, 0])
