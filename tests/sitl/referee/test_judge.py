import numpy as np
import pytest
from numpy.testing import assert_allclose

from sitl.geometry.shapes import Mesh, upright
from sitl.geometry.world import World
from sitl.referee.judge import judge
from sitl.referee.truth import COLUMNS, read_truth, write_truth
from tests.support.builders import WALL, on_ground

STANDING = 0.227
TAKEOFF = [(-3, 0, 0, STANDING), (-2, 0, 0, STANDING), (0, 0, 0, 1.227)]
FLOOR = upright("floor", "box", (0, 0, -0.5), (30, 30, 1))


def flight(*keys, roll_deg=0.0, yaw_deg=0.0, step_s=0.02):
    """Straight legs through rows of t, x, y, z."""
    keys = np.array(keys, dtype=float)
    t = np.arange(keys[0, 0], keys[-1, 0] + step_s / 2, step_s)
    truth = np.zeros((len(t), len(COLUMNS)))
    truth[:, :4] = np.column_stack([np.interp(t, keys[:, 0], column) for column in keys.T])
    truth[:-1, 8:11] = np.diff(truth[:, 1:4], axis=0) / step_s
    half = np.radians(roll_deg + yaw_deg) / 2
    truth[:, 4], truth[:, 5 if roll_deg else 7] = np.cos(half), np.sin(half)
    return truth


def verdict(world, truth):
    return judge(world, truth, (0, 0, 0))


def hover(x, z=3.0, **attitude):
    return flight((0, x, 0, z), (0.1, x, 0, z), **attitude)


@pytest.mark.parametrize(
    "ground", [on_ground(), World("", (FLOOR,)), World("", (Mesh("floor", FLOOR.triangles),))]
)
def test_take_off_and_a_gentle_landing_are_no_contact(ground):
    truth = flight(*TAKEOFF, (3, 3, 0, 1.227), (5, 3, 0, STANDING - 0.004), (6, 3, 0, STANDING))
    result = verdict(ground, truth)
    assert (result.collided, result.contact_time_s, result.contact_with) == (False, None, None)
    assert result.min_clearance_m == pytest.approx(1.0, abs=0.16)
    assert len(result.clearance_m) == len(truth)


def test_the_nearest_approach_has_its_obstacle_and_its_time():
    truth = flight(*TAKEOFF, (2, 4.2, 0, 1.227), (4, 0, 0, 1.227), (6, 0, 0, STANDING))
    result = verdict(on_ground(WALL), truth)
    assert (result.nearest_obstacle, result.nearest_time_s) == (WALL.name, pytest.approx(2))
    assert np.interp([-1, 2, 5.9], truth[:, 0], result.ground_left_out).tolist() == [1, 0, 1]


def test_a_vehicle_that_only_stood_on_open_ground_came_near_nothing():
    result = verdict(on_ground(), flight(*TAKEOFF[:2]))
    assert (result.nearest_obstacle, result.nearest_time_s) == (None, None)


@pytest.mark.parametrize(("yaw_deg", "reach"), [(0, 0.314), (45, 0.174 * 2**0.5 + 0.14)])
def test_clearance_is_from_the_blade_tips_at_the_true_heading(yaw_deg, reach):
    assert verdict(on_ground(WALL), hover(4, yaw_deg=yaw_deg)).min_clearance_m == pytest.approx(
        1 - reach, abs=1e-4
    )


def test_tilt_lowers_a_foot():
    lowest = 0.227 * np.cos(0.5) + 0.1395 * np.sin(0.5)
    assert verdict(on_ground(), hover(0, 1, roll_deg=np.degrees(0.5))).min_clearance_m == pytest.approx(
        1 - lowest, abs=1e-4
    )


@pytest.mark.parametrize("wall", [WALL, Mesh("wall", WALL.triangles)])
def test_a_wall_is_hit_when_the_blades_reach_it(wall):
    result = verdict(on_ground(wall), flight(*TAKEOFF, (3, 6, 0, 1.227)))
    assert (result.collided, result.contact_with, result.min_clearance_m) == (True, "wall", 0)
    assert result.contact_time_s == pytest.approx((5 - 0.314) / 2, abs=0.002)


@pytest.mark.parametrize(("height", "hit"), [(2.78, True), (2.76, False), (3.06, True), (3.07, False)])
def test_a_wire_between_two_samples_is_not_missed(height, hit):
    wire = upright("wire", "box", (1, 0, height), (0.002, 9, 0.002))
    assert verdict(on_ground(wire), flight((0, 0, 0, 3), (0.1, 2, 0, 3), step_s=0.1)).collided == hit


def test_a_twig_through_the_middle_of_a_rotor_is_contact():
    assert verdict(
        on_ground(upright("twig", "cylinder", (0.22, 0.22, 4), (0.01, 0.01, 1.9))), hover(0)
    ).collided


def test_starting_inside_a_mesh_is_contact():
    assert verdict(on_ground(Mesh("wall", WALL.triangles)), hover(5.5)).contact_with == "wall"


@pytest.mark.parametrize(
    ("legs", "time_s"),
    [
        pytest.param([(2, 0, 0, STANDING), (4, 0, 0, 1.2), (6, 0, 0, STANDING)], 2, id="touch in mid-flight"),
        pytest.param([(0.5, 0, 0, STANDING), (2, 0, 0, STANDING)], 0.5, id="hard landing"),
        pytest.param([(2, 4, 0, STANDING), (3, 4, 0, STANDING)], 2, id="landing with speed sideways"),
        pytest.param([(2, 0, 0, STANDING), (6, 3, 0, STANDING)], 2, id="dragged along"),
        pytest.param([(3, 0, 0, -0.5)], 1.74, id="through the ground"),
    ],
)
def test_any_other_meeting_with_the_ground_is_a_collision(legs, time_s):
    result = verdict(on_ground(), flight(*TAKEOFF, *legs))
    assert (result.contact_with, result.contact_time_s) == ("ground_plane", pytest.approx(time_s, abs=0.05))


def test_tipping_over_after_landing_is_a_collision():
    truth = flight(*TAKEOFF, (2, 0, 0, STANDING), (4, 0, 0, STANDING))
    roll = np.interp(truth[:, 0], [3, 4], [0, 1.0])
    truth[:, 4], truth[:, 5] = np.cos(roll / 2), np.sin(roll / 2)
    truth[:, 3] += 0.227 * (np.cos(roll) - 1) + 0.1395 * np.sin(roll)
    assert verdict(on_ground(), truth).contact_time_s == pytest.approx(3.7, abs=0.03)


def test_a_low_pass_counts_toward_clearance_even_just_before_landing():
    truth = flight(*TAKEOFF, (2, 2, 0, 0.327), (6, 8, 0, 0.327), (7, 8, 0, STANDING), (8, 8, 0, STANDING))
    result = verdict(on_ground(), truth)
    assert (result.collided, result.min_clearance_m) == (False, pytest.approx(0.1, abs=1e-4))


def test_a_wall_counts_during_take_off_even_in_the_floors_own_mesh():
    near = upright("", "box", (1, 0, 0.25), (1, 4, 0.5))
    room = World("", (Mesh("room", np.concatenate([FLOOR.triangles, near.triangles])),))
    assert verdict(room, flight(*TAKEOFF)).min_clearance_m == pytest.approx(0.5 - 0.314, abs=1e-4)


def test_it_may_land_on_a_table():
    table = upright("table", "box", (3, 0, 0.25), (1, 1, 0.5))
    assert not verdict(
        on_ground(table), flight(*TAKEOFF, (3, 3, 0, 1.227), (4, 3, 0, 0.727), (5, 3, 0, 0.727))
    ).collided


def test_a_truth_that_is_not_finite_is_never_called_safe():
    with pytest.raises(ValueError, match="cannot be judged"):
        verdict(on_ground(), hover(np.nan))


def test_the_truth_survives_its_file(tmp_path):
    write_truth(tmp_path / "truth.csv", flight(*TAKEOFF))
    assert (tmp_path / "truth.csv").read_text().startswith("t,x,y,z,qw,")
    assert_allclose(read_truth(tmp_path / "truth.csv"), flight(*TAKEOFF), atol=1e-6)
