import numpy as np
import pytest
from scipy.spatial import KDTree

from constraints.lifted_barrier import Motion
from constraints.polytope import Polytope
from mapping.clearance_field import NODE_M, UNIT_M, ClearanceField
from mapping.navigator import Navigator, Obstruction
from mapping.reference import Reference
from mapping.route import resample
from mapping.sensing.view import Sight
from mapping.steering import Pace
from tests.support.scenes import MARGIN, add_box, new_grid

BOX = np.array([-9, -9, 0.8]), np.array([9, 9, 2.5])
START, GOAL = np.array([0, 0, 1.0]), np.array([7, 0, 1.0])


def navigate(grid, times=(0.0,)):
    navigator = Navigator(grid, MARGIN, BOX)
    return navigator, [navigator.route(time_s, START, START, 0.0, GOAL, None) for time_s in times][-1]


def test_the_clearance_field_agrees_with_a_tree_search():
    grid, rng = new_grid(), np.random.default_rng(1)
    grid.cells[tuple(rng.integers([60, 60, 60], [150, 150, 110], (150, 3)).T)] = 8
    grid.clear_suspects()
    field, scale = ClearanceField(1.2, 1.2, (0.0, 3.0)), [1, 1, 1.2]
    field.refresh(grid)
    nodes = rng.integers([-25, -25, 0], [25, 25, 15], (3000, 3))
    exact = KDTree(grid.occupied_points() * scale).query(nodes * NODE_M * scale)[0]
    assert field.values[tuple((nodes - field.origin).T)] * UNIT_M == pytest.approx(
        np.minimum(exact, 1.2), abs=0.015
    )


def test_a_route_leads_out_of_a_dead_end_with_its_margin():
    grid = new_grid(fill=-1)
    for low, high in [((3, -3), (3.2, 3)), ((-3, 2.8), (3, 3)), ((-3, -3), (3, -2.8))]:
        add_box(grid, (*low, -1), (*high, 5))
    _, route = navigate(grid)
    assert route[[0, -1]] == pytest.approx(np.array([START, GOAL]))
    assert route[:, 0].min() < -3.5
    assert KDTree(grid.occupied_points()).query(route)[0].min() > MARGIN.route_m - 0.05


def test_a_wide_gap_is_preferred_to_a_narrow_one_as_near():
    grid = new_grid(fill=-1)
    for low, high in [(-10, -2.2), (-0.5, 0.5), (3.5, 10)]:
        add_box(grid, (3, low, -1), (4, high, 5))
    assert navigate(grid)[1][:, 1].max() > 1.3


@pytest.mark.parametrize(
    ("low", "high", "why"),
    [
        ((6.5, -1, -1), (7.5, 1, 5), Obstruction.GOAL_BLOCKED),
        ((3, -11, -1), (3.1, 11, 5), Obstruction.BOXED_IN),
    ],
)
def test_it_says_why_there_is_no_route(low, high, why):
    grid = new_grid(fill=-1, centre=(0, 1, 1))
    add_box(grid, low, high)
    navigator, route = navigate(grid, times=(0.0, 1.0, 2.0))
    assert (route, navigator.obstruction) == (None, why)


def test_the_reference_is_smooth_across_replans_and_stops_inside_the_polytope():
    reference = Reference(Motion(START, np.zeros(3), np.zeros(3)), 0.0, 0.09, 0.25)
    space, track = Polytope.box([-1, -5, 0], [12, 5, 3]), []
    for step in range(1000):
        if step % 60 == 0:
            reference.follow(resample(np.array([reference.lead, [40, 6 * (-1) ** (step // 60), 1]])))
        reference.advance(0.01, space, 0.05, Pace(3.0, 1.0, 3.0))
        track.append(reference.position.copy())
    track = np.array(track)
    speed, acceleration = (np.linalg.norm(np.diff(track, n, axis=0), axis=1).max() / 0.01**n for n in (1, 2))
    assert 2.5 < speed <= 3.0
    assert acceleration < 3.5
    assert track[:, 0].max() == pytest.approx(11.95, abs=0.005)


def test_a_closed_room_is_not_the_flight_boxs_fault():
    grid = new_grid(fill=-1)
    add_box(grid, (-3, -3, -1), (3, 3, 3))
    add_box(grid, (-2.8, -2.8, -0.8), (2.8, 2.8, 2.8), -1)
    assert navigate(grid, times=(0.0, 1.0, 2.0))[0].obstruction is Obstruction.NO_ROUTE


@pytest.mark.parametrize("seen", [False, True])
def test_a_climb_into_unseen_space_takes_a_ramp_that_the_sensor_sees_along(seen):
    navigator = Navigator(new_grid(-seen), MARGIN, (np.full(3, -30.0), np.full(3, 30.0)))
    x, y, z = navigator.route(0, START, START, 0.0, np.array([0, 0, 7.0]), Sight(0.5, 0.5))[-1] - START
    assert navigator.leads_gaze is not seen
    assert (x, y, z) == (0, 0, 6) if seen else 0.2 < np.arctan2(z, np.hypot(x, y)) < 0.4


def test_a_lean_into_the_wind_lowers_the_view_upwind_and_raises_it_downwind():
    sight = Sight(0.5, 0.4, lean=(0.3, 0))
    limits = [sight.limit_rad(bearing, sign) for bearing in (0, np.pi) for sign in (1, -1)]
    assert limits == pytest.approx([0.2, 0.7, 0.8, 0.1])
