from dataclasses import replace

import numpy as np
import pytest

from mapping.free_polytope import free_polytope
from mapping.grid import PINNED
from mapping.margin import Margin
from mapping.navigator import Navigator
from tests.support.scenes import add_box, new_grid

GNSS = Margin(0.59, 0.2, 0.1, 0.03, state_error_m=0.2, accuracy_m=0.26)


@pytest.mark.parametrize(
    ("value", "age_s", "grown_m"), [(8, 1, 0), (8, 4, 0.2), (8, 1000, 0.528), (PINNED, 1000, 0)]
)
def test_an_obstacle_grows_with_the_time_since_it_was_seen(value, age_s, grown_m):
    grid = new_grid(-1)
    add_box(grid, (1.6, -5, -3), (1.6, 5, 5), value)
    grid.seen_s[:] = 50
    polytope = free_polytope(grid, np.array([[0, 0, 1.0]] * 3), 3, GNSS, time_s=50 + age_s)
    ahead_m = polytope.offsets[polytope.normals[:, 0] > 0.999].min()
    assert ahead_m == pytest.approx(1.6 - 0.06 - 0.79 - grown_m, abs=0.002)


@pytest.mark.parametrize(
    ("accuracy_m", "must_arrive", "above_ground_m", "gives_up"),
    [
        (0.26, False, 1.0, True),
        (0.03, False, 1.0, False),
        (0.26, True, 1.0, False),
        (0.26, False, 2.0, False),
    ],
)
def test_it_does_not_linger_short_of_a_goal_that_drift_is_closing(
    accuracy_m, must_arrive, above_ground_m, gives_up
):
    grid, ground_m = new_grid(-1), 1.0 - above_ground_m
    add_box(grid, (-5, -5, ground_m), (5, 5, ground_m))
    navigator = Navigator(grid, replace(GNSS, accuracy_m=accuracy_m), (np.full(3, -9.0), np.full(3, 9.0)))
    for time_s in np.arange(0, 13, 0.2):
        circling = np.array([np.cos(time_s), np.sin(time_s), 1.0])
        assert navigator.obstruction is None or time_s > 12
        navigator.route(time_s, circling, circling, 0.0, np.array([0, 0, 1.0]), None, must_arrive)
    assert (navigator.obstruction == "goal_blocked") is gives_up
