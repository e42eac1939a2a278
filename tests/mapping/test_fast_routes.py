"""Lanes, the wide map's clearances, and how the lead point uses the vehicle at speed."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial import KDTree

from constraints.lifted_barrier import Motion
from constraints.polytope import Polytope
from mapping.clearance_field import ClearanceField
from mapping.grid import OccupancyGrid
from mapping.lanes.choice import Dash
from mapping.lanes.steps import Prowess
from mapping.navigator import Navigator
from mapping.reference import Reference
from mapping.route import resample
from mapping.steering import Pace
from tests.support.scenes import MARGIN, add_box

START, GOAL = np.array([0, 0, 2.0]), np.array([40, 0, 2.0])
BOX = np.array([-9, -15, 0.8]), np.array([50, 15, 4])
PACE = Pace(15, 3, 10, braking=10, level_thrust=11, drag_per_s=0.3)
DT_S = 0.01


def wide_grid(*boxes):
    grid = OccupancyGrid(reach_m=20)
    grid.follow(START)
    for box in boxes:
        add_box(grid, *box)
    return grid


def route_through(grid, velocity=None):
    dash = (
        None if velocity is None else Dash(Prowess(12, 10, 0.15, 0.5), 20, np.array([START, START]), velocity)
    )
    navigator = Navigator(grid, MARGIN, BOX)
    return [
        navigator.route(0.1 * n, np.add(START, [0.2 * (n % 2), 0, 0]), START, 0.0, GOAL, None, dash=dash)
        for n in range(25)
    ][-1]


def test_a_lane_begins_with_the_lead_points_velocity_and_gives_a_trunk_more_room():
    grid, velocity = wide_grid(((11, -0.3, -1), (11.6, 0.3, 8))), np.array([9.6, 2.8, 0])
    lane, shortest = route_through(grid, velocity), route_through(grid)
    trunk = KDTree(grid.occupied_points())
    assert lane[[0, -1]] == pytest.approx(np.array([START, GOAL]))
    assert np.arctan2(*(lane[4] - lane[0])[1::-1]) == pytest.approx(np.arctan2(2.8, 9.6), abs=0.13)
    assert trunk.query(lane)[0].min() > trunk.query(shortest)[0].min() + 0.4


def test_a_way_that_must_wind_keeps_the_shortest_route():
    grid = wide_grid(((3, -6, -1), (3.2, 6, 8)), ((-2, 5.8, -1), (3, 6, 8)), ((-2, -6, -1), (3, -5.8, 8)))
    lane = route_through(grid, np.array([3.0, 0, 0]))
    assert lane[-1] == pytest.approx(GOAL) and lane[:, 0].min() < -2
    assert KDTree(grid.occupied_points()).query(lane)[0].min() > MARGIN.route_m - 0.05


def test_clearances_off_the_way_catch_up_with_a_whole_refresh():
    boxes = [((x, y, 0), (x + 0.3, y + 0.3, 3)) for x in (-17, 2, 16) for y in (-15, 1, 12)]
    whole, focused = (ClearanceField(1.2, 1.2, (0.0, 3.0)) for _ in range(2))
    whole.refresh(wide_grid(*boxes))
    focused.refresh(grid := wide_grid(*boxes), np.array([START, [10, 0, 2]]))
    along = np.s_[-whole.origin[0] : 50 - whole.origin[0], -15 - whole.origin[1] : 15 - whole.origin[1]]
    assert np.array_equal(focused.values[along], whole.values[along])
    assert not np.array_equal(focused.values, whole.values)
    for _ in range(12):
        focused.catch_up(grid)
    assert np.array_equal(focused.values, whole.values)


def flown(route, free_space, pace, gust, seconds):
    """The lead point's positions and velocities."""
    reference, rows = Reference(Motion(START, np.zeros(3), np.zeros(3)), 0.0, 0.07, 0.19), []
    reference.follow(route)
    for _ in range(round(seconds / DT_S)):
        reference.advance(DT_S, free_space, 0.1, pace, np.array(gust, float))
        rows.append([reference.lead.copy(), reference.lead_velocity.copy()])
    return np.swapaxes(rows, 0, 1)


@pytest.mark.parametrize("gust", [(0, 0, 0), (0, 5, 0), (-3, 0, 0), (5, 0, 0)])
def test_the_lead_point_asks_for_no_more_thrust_than_gust_and_drag_leave(gust):
    room = Polytope.box([-9, -9, 0], [300, 9, 9])
    positions, velocities = flown(resample(np.array([START, [100, 0, 2]])), room, PACE, gust, 16)
    thrust = np.diff(velocities, axis=0) / DT_S + PACE.drag_per_s * velocities[:-1] - gust
    assert np.linalg.norm(thrust, axis=1).max() < PACE.level_thrust + 1e-6
    assert velocities[:, 0].max() > 9 and positions[-1] == pytest.approx([100, 0, 2], abs=0.05)


def test_the_lead_point_stops_at_a_face_within_the_braking_that_is_left():
    pace, room = replace(PACE, braking=6), Polytope.box([-9, -9, 0], [60, 9, 9])
    positions, velocities = flown(resample(np.array([START, [100, 0, 2]])), room, pace, (0, 0, 0), 12)
    speeds = velocities[:, 0]
    assert speeds.max() > 14 and positions[-1, 0] == pytest.approx(59.9, abs=0.01)
    assert (np.diff(speeds) / DT_S)[speeds[1:] > 5].min() > -1.05 * pace.braking
