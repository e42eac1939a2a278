import math

import numpy as np
import pytest

from mapping.failsafe.path import Failsafe
from mapping.failsafe.room import SLOWEST_M_S, Swath
from mapping.grid import OCCUPIED, OccupancyGrid
from tests.support.scenes import add_box

HERE, EAST, CALM = np.array([0, 0, 1.5]), np.array([1.0, 0, 0]), np.zeros(3)


def swath(gust=CALM, low=(6, -0.1, 0), high=(6.2, 0.1, 3)):
    grid = OccupancyGrid()
    grid.follow(HERE)
    add_box(grid, low, high)
    return Swath(grid, OCCUPIED, Failsafe(), body_m=0.5, ground_m=-math.inf, gust=np.array(gust))


def test_a_post_ahead_is_in_the_path_only_from_a_speed_that_reaches_it():
    assert Failsafe().travel_m(2) < 4.1 and Failsafe().travel_m(3) > 6
    assert swath().is_clear(HERE, 2 * EAST) and not swath().is_clear(HERE, 3 * EAST)
    assert swath().is_clear(HERE, -3 * EAST)


@pytest.mark.parametrize(("north_m_s2", "is_clear"), [(0, True), (-3, True), (3, False)])
def test_the_path_widens_downwind(north_m_s2, is_clear):
    beside = swath((0, north_m_s2, 0), low=(2, 1.5, 0), high=(2.2, 1.7, 3))
    assert beside.is_clear(HERE, 2 * EAST) == is_clear


def test_the_speed_that_it_allows_keeps_the_path_clear_and_never_stops_the_flight():
    speed_m_s = swath().fastest_m_s(HERE, EAST, 5.0)
    assert 1.5 < speed_m_s < 2 and swath().is_clear(HERE, speed_m_s * EAST)
    assert swath().fastest_m_s(HERE + 5 * EAST, EAST, 5.0) == SLOWEST_M_S
