import numpy as np
import pytest

from mapping.free_polytope import free_polytope, separate
from mapping.grid import UNKNOWN, VOXEL_M
from tests.support.scenes import MARGIN, add_box, centres, new_grid

LINE = np.linspace([0, 0, 1], [3, 0, 1], 9)


@pytest.mark.parametrize("seed", range(12))
def test_no_part_of_an_occupied_or_unseen_voxel_is_within_the_margin(seed):
    rng, grid = np.random.default_rng(seed), new_grid(fill=-1)
    for _ in range(25):
        low = rng.uniform([-3, -3, -1], [5, 3, 3])
        if np.linalg.norm(low - LINE[0]) > 1.5:
            add_box(grid, low, low + rng.uniform(0, 0.7, 3), rng.choice([UNKNOWN, 8]))
    seeds = LINE + rng.normal(0, 0.1, LINE.shape)
    polytope = free_polytope(grid, seeds, 3, MARGIN)
    reach = (
        0.5 * VOXEL_M * np.abs(polytope.normals).sum(axis=1)
        + MARGIN.body_m
        + MARGIN.gust_allowance(polytope.normals)
    )
    beyond = centres(grid, grid.cells >= UNKNOWN) @ polytope.normals.T - polytope.offsets - reach
    assert np.linalg.norm(polytope.normals, axis=1) == pytest.approx(1)
    assert beyond.max(axis=1).min() >= -1e-9


def test_a_two_metre_gap_leaves_a_lane_along_the_whole_route():
    grid = new_grid(fill=-1)
    add_box(grid, (1, 1, -1), (2, 3, 4))
    add_box(grid, (1, -3, -1), (2, -1, 4))
    polytope = free_polytope(grid, LINE, 3, MARGIN)
    assert all(polytope.contains(np.add(point, [0, side, 0])) for point in LINE for side in (-0.2, 0.2))
    assert not polytope.contains(np.array([1.5, 0.3, 1]))


def test_it_ends_at_unseen_space_unless_that_counts_as_free():
    grid = new_grid(fill=-1)
    add_box(grid, (2.5, -5, -3), (6, 5, 5), UNKNOWN)
    blocked, free = (free_polytope(grid, LINE, 3, MARGIN, flag) for flag in (True, False))
    assert blocked.contains(np.array([1.7, 0, 1]))
    assert not blocked.contains(np.array([1.8, 0, 1]))
    assert free.contains(LINE[-1])


def test_a_map_that_needs_too_many_faces_still_leaves_the_vehicle_its_room():
    directions = np.random.default_rng(0).normal(size=(4000, 3))
    points = 2 * directions / np.linalg.norm(directions, axis=1, keepdims=True)
    normals, offsets = separate(points, np.zeros(4000), np.zeros((3, 3)), 3, 0.8, 1.0)
    assert len(offsets) > 96 and offsets.min() > 1.7
    assert (points @ normals.T - offsets).max(axis=1).min() > -1e-9
