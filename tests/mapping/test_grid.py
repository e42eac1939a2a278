import numpy as np
import pytest
from scipy import ndimage

from mapping.grid import OCCUPIED, PINNED, UNKNOWN, VOXEL_M, OccupancyGrid, scroll
from tests.support.scenes import add_box, new_grid, value_at


def test_it_moves_without_growing_and_remembers_obstacles_but_not_free_space():
    grid = new_grid(fill=-1)
    add_box(grid, (2, 1, 1), (2, 1, 1))
    size = grid.cells.nbytes
    for x in [*range(0, 60, 3), *range(60, -1, -3)]:
        grid.follow(np.array([x, 0, 1.0]))
    assert grid.cells.nbytes == size
    assert grid.occupied_points().round(6).tolist() == [[2, 1, 1]]
    assert value_at(grid, (1, 1, 1)) == UNKNOWN


def test_a_prior_map_and_a_fence_appear_as_the_vehicle_nears_them():
    grid = OccupancyGrid(np.array([[50.0, -3, 2]]), (((45, -5), (55, -5), (55, 5)),))
    grid.follow(np.zeros(3))
    assert grid.cells.max() == UNKNOWN
    grid.follow(np.array([49.0, 0, 1]))
    assert value_at(grid, (50, -3, 2)) == value_at(grid, (50, 0, 4)) == value_at(grid, (55, 1, 0)) == PINNED


def test_the_declared_column_does_not_overrule_what_was_seen():
    grid = new_grid()
    add_box(grid, (0.5, 0, 1), (0.5, 0, 1))
    grid.declare_clear(np.zeros(3), 2.0, 1.0)
    assert value_at(grid, (0.5, 0, 1)) >= OCCUPIED
    assert value_at(grid, (0, 0.9, 1.9)) < UNKNOWN
    assert value_at(grid, (0.9, 0.9, 1)) == value_at(grid, (0, 0, 2.2)) == UNKNOWN


@pytest.mark.parametrize("by", [(0, 0, 0), (2, -1, 3), (-3, 4, -1), (0, 0, -2), (9, 0, 0)])
def test_scrolling_in_place_agrees_with_a_shifted_copy(by):
    values = np.arange(1, 5 * 6 * 7 + 1, dtype=np.float32).reshape(5, 6, 7)
    expected = ndimage.shift(values, np.negative(by), order=0, cval=-1)
    scroll(values, np.array(by), -1)
    assert np.array_equal(values, expected)


@pytest.mark.parametrize("reach_m", [9, 10.5, 17, 30])
def test_it_holds_its_reach_on_every_side_wherever_the_vehicle_is(reach_m):
    grid = OccupancyGrid(reach_m=reach_m)
    for x in np.r_[0:7:0.13, 7:-7:-0.13]:
        grid.follow(np.array([x, 0, 1]))
        west_m, east_m = VOXEL_M * (grid.origin[0] + np.array([0, len(grid.cells)]))
        assert min(x - west_m, east_m - x) > reach_m - 2 * VOXEL_M
    assert east_m - west_m < 2 * reach_m + 11


def test_a_fence_that_moves_leaves_nothing_behind_but_the_prior_map():
    def square(x):
        return (((x, -1.0), (x + 1, -1.0), (x + 1, 1.0), (x, 1.0)),)

    grid, probes = (
        OccupancyGrid(np.array([[2.0, 0, 1]]), square(2.0)),
        np.array([[2, 0, 1], [2, 0, 2], [5, 0, 2.0]]),
    )
    for x in (0, 60, 0):
        grid.follow(np.array([x, 0.0, 1.0]))
    assert grid.is_occupied(probes).tolist() == [True, True, False]
    grid.follow(np.array([60.0, 0.0, 1.0]))
    grid.move_fences(square(4.0))
    grid.follow(np.array([0.0, 0.0, 1.0]))
    assert grid.is_occupied(probes).tolist() == [True, False, True]
    grid.move_fences(square(2.0))
    grid.move_fences(square(7.0))
    assert grid.is_occupied(probes).tolist() == [True, False, False]
