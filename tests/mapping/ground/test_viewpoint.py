import math

import numpy as np
import pytest

from mapping.grid import UNKNOWN
from mapping.ground.viewpoint import find_viewpoint
from mapping.navigator import Navigator
from mapping.sensing.view import Sight
from tests.support.scenes import MARGIN, add_box, new_grid

PLACE, LEAD = np.zeros(3), np.array([0.3, 0.0, 1.0])


def chosen(grid, unseen_blocked=True, tried=()):
    navigator = Navigator(grid, MARGIN, (np.full(3, -9.0), np.full(3, 9.0)), unseen_blocked)
    grid.touch_all()
    navigator.refresh(LEAD, 0.0)
    scene = navigator.scene(Sight(up_rad=0.5, down_rad=0.5))
    return find_viewpoint(scene, lead=LEAD, yaw_rad=math.pi, place=PLACE, pad_m=0.8, tried=tried).position


def test_in_the_open_it_backs_straight_off():
    assert chosen(new_grid(-1)) == pytest.approx([2.9, 0, 1], abs=0.05)


@pytest.mark.parametrize("unseen_blocked", [True, False])
def test_it_keeps_clear_of_a_shadow_that_it_may_not_enter(unseen_blocked):
    grid = new_grid(-1)
    add_box(grid, (2.7, 0.5, 0), (3.1, 0.7, 3), UNKNOWN)
    assert (math.dist(chosen(grid, unseen_blocked)[:2], (2.9, 0.6)) > MARGIN.route_m) is unseen_blocked


def test_it_does_not_squeeze_between_trunks_when_there_is_room_elsewhere():
    grid = new_grid(-1)
    for y in (-1.1, 0.9):
        add_box(grid, (1.5, y, 0), (2.5, y + 0.2, 3))
    assert chosen(grid)[0] < 1.5


def test_a_second_look_is_from_elsewhere_though_only_the_first_place_is_unhindered():
    grid = new_grid(UNKNOWN)
    add_box(grid, (1.9, -1, 0), (3.9, 1, 3), -1)
    for low, high in [((-1, -1.2), (2.4, -1.0)), ((-1, 1.0), (2.4, 1.2)), ((-1.2, -1.2), (-1, 1.2))]:
        add_box(grid, (*low, 1.3), (*high, 1.5))  # Rails bar every other way, but not the view.
    first = chosen(grid)
    assert first == pytest.approx([2.9, 0, 1], abs=0.05)
    assert math.dist(chosen(grid, tried=[first]), first) > 1.2
