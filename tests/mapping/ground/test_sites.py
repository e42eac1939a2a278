import math
from dataclasses import replace

import numpy as np
import pytest

from mapping.grid import voxel_of
from mapping.ground.heights import HeightMap
from mapping.ground.overlook import Overlook
from mapping.ground.sites import LOWEST_BUMP_M, Needs, survey
from tests.support.scenes import MARGIN, add_box, new_grid

ABOVE, NEEDS = np.array([0, 0, 2.0]), Needs.of(MARGIN)
X, Y = (axis.ravel() for axis in np.meshgrid(*[np.arange(-3, 3, 0.04)] * 2))


def measured(z, drifts_m=(0, 0, 0), seen=True):
    """Each frame sees all of the ground from above, while the estimate is off by one of `drifts_m`."""
    heights, rng = HeightMap(), np.random.default_rng(0)
    points = np.column_stack([X, Y, z + 0 * X])[seen & (X < 9)]
    for time_s, drift_m in enumerate(drifts_m):
        noise = rng.normal(0, 0.004, points.shape)
        heights.add(time_s, ABOVE + np.array([0, 0, drift_m]), np.eye(3), points + noise - ABOVE)
    return heights


def surveyed(heights, grid=None, needs=NEEDS):
    grid = grid or new_grid(fill=-1)
    below = Overlook.of(grid, heights, ABOVE, 3.0)
    nowhere = np.zeros(below.tops_m.shape, bool)
    return survey(grid, below.patch, ABOVE, 2.0, needs, nowhere, nowhere)


def test_level_ground_is_measured_to_a_centimetre_and_follows_the_drift():
    heights = measured(0.137, drifts_m=(0, 0.1, 0.25, 0.4))
    assert surveyed(heights).site.point == pytest.approx([0, 0, 0.537], abs=0.01)
    assert heights.aligned_s == 3


@pytest.mark.parametrize("height_m", [LOWEST_BUMP_M, -LOWEST_BUMP_M, 0.14])
def test_a_bump_or_a_hollow_lower_than_a_voxel_moves_the_site(height_m):
    site = surveyed(measured(height_m * ((abs(X - 0.1) < 0.06) & (abs(Y) < 0.06)))).site
    assert NEEDS.pad - 0.1 < math.dist(site.point[:2], (0.1, 0)) < NEEDS.pad + 0.25


@pytest.mark.parametrize(("z", "seen"), [(0.6 * (X < 0.25), True), (0.6, X < 0.25)], ids=["seen", "hidden"])
def test_the_whole_pad_keeps_off_an_edge(z, seen):
    site = surveyed(measured(z, seen=seen)).site
    assert site.point[0] == pytest.approx(0.25 - NEEDS.pad, abs=0.12) and site.point[2] == pytest.approx(
        0.6, abs=0.01
    )


@pytest.mark.parametrize(("degrees", "lands"), [(8, True), (12, False)])
def test_it_lands_only_on_a_gentle_slope(degrees, lands):
    assert (surveyed(measured(math.tan(math.radians(degrees)) * X)).site is not None) is lands


@pytest.mark.parametrize("degrees", [3.5, 6])
@pytest.mark.parametrize("bearing_rad", [0, 0.4, 0.8])
def test_the_gear_keeps_off_the_foot_of_a_ramp(degrees, bearing_rad):
    uphill = np.array([math.cos(bearing_rad), math.sin(bearing_rad)])
    ramp = math.tan(math.radians(degrees)) * np.maximum(X * uphill[0] + Y * uphill[1] + 0.5, 0)
    site = surveyed(measured(ramp), needs=Needs.of(MARGIN, wind_m_s2=4.24)).site
    assert 0.35 < -0.5 - site.point[:2] @ uphill < NEEDS.pad + 0.1


def test_unseen_ground_is_worth_a_look_and_a_post_in_the_column_is_not():
    site, unseen = surveyed(measured(0.0, seen=np.hypot(X, Y) > 0.8))
    assert unseen == pytest.approx([0, 0]) and np.hypot(*site.point[:2]) > 1.3
    grid = new_grid(fill=-1)
    add_box(grid, (0, 0, 0.5), (0, 0, 1))
    site, unseen = surveyed(measured(0.0), grid)
    assert unseen is None and NEEDS.column <= np.hypot(*site.point[:2]) < NEEDS.column + 0.1


def test_one_stray_frame_does_not_outvote_many():
    heights = measured(0.0, drifts_m=[0] * 6)
    heights.add(9, ABOVE, np.eye(3), np.array([[0, 0, -1.5]]))
    assert heights.patch(voxel_of(np.zeros(2)), 1).top_m == pytest.approx(0, abs=0.015)


@pytest.mark.parametrize("accuracy_m", [0.0, 0.17, 0.26])
@pytest.mark.parametrize("maps_ground", [True, False])
def test_a_blind_site_keeps_off_a_bollard_that_is_lower_than_drift_may_smear_the_ground(
    accuracy_m, maps_ground
):
    grid, needs = new_grid(fill=-1), Needs.of(replace(MARGIN, accuracy_m=accuracy_m))
    if maps_ground:
        add_box(grid, (-3, -3, 0), (3, 3, 0))
    add_box(grid, (-0.1, -0.1, 0), (0.1, 0.1, 0.5))
    heights = measured(0.0, seen=np.hypot(X, Y) > 0.3)
    site, fit = Overlook.of(grid, heights, ABOVE, 5.0).site(ABOVE, 3.0, needs, 0.0)
    assert fit and np.hypot(*site.point[:2]) > needs.pad


def test_a_blind_site_keeps_off_what_is_remembered_far_below_the_window():
    grid, high = new_grid(), np.array([0, 0, 25.0])
    add_box(grid, (-0.1, -0.1, 3), (0.1, 0.1, 6))
    grid.follow(high)
    assert not (grid.cells > 0).any()
    site, fit = Overlook.of(grid, HeightMap(), high, 5.0).site(high, 3.0, NEEDS, 0.0)
    assert fit and not site.measured and NEEDS.column < np.hypot(*site.point[:2]) < NEEDS.column + 0.3


def test_a_blind_site_does_not_lie_behind_a_wall():
    grid = new_grid()
    for x in (-2, -1, 0):
        add_box(grid, (x, -5, 0.9), (x, 5, 1))
    add_box(grid, (-5, -5, 0), (5, 5, 0))
    add_box(grid, (0.7, -5, 0), (0.7, 5, 4))
    site, fit = Overlook.of(grid, HeightMap(), ABOVE, 5.0).site(ABOVE, 3.0, NEEDS, 0.0)
    assert fit and site.point[0] < -2.8


def test_rough_ground_is_a_site_only_if_higher_bumps_are_allowed():
    heights = measured(0.05 * np.sin(9 * X) * np.sin(9 * Y))
    assert surveyed(heights).site is None
    assert surveyed(heights, needs=Needs.of(MARGIN, bump_m=0.16)).site is not None
