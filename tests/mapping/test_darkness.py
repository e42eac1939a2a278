"""Things that return nothing are mapped where something must answer, and openings are not."""

import numpy as np
import pytest

from mapping.dark.pillars import Pillars
from mapping.frames import DepthImage, Pinhole
from mapping.grid import OccupancyGrid, voxel_of
from mapping.intake import Conditions
from mapping.sensing.evidence import FREE, HIT, MOST_OCCUPIED, mark_hits
from mapping.sensing.expectation import expected_surface
from mapping.sensing.sighting import Sighting
from tests.support.carrying import Carried, climbing, straight, weaving, world_of
from tests.support.scenes import MARGIN, value_at

MODELS = pytest.mark.parametrize("model", ["d435", "mid360"])
WALL = (11, 0, 4), (0.2, 24, 8)


def carried(model, world, path, seconds=2, dark=()):
    return Carried(world, path, seconds, sensor={"model": model}, simulation={"dark": dark})


def phantoms(found, world):
    points = found.occupied(above_m=0.5)
    return points[world.distance(points) > 0.5]


@MODELS
def test_a_dark_sign_before_a_wall_is_not_free_and_has_an_obstacle_in_front(model):
    found = carried(model, world_of(wall=WALL, sign=((5, 0, 2), (0.05, 1, 1))), climbing, dark=["sign"])
    assert value_at(found.grid, (5, 0, 2)) >= 0 and found.has_found("returns nothing")
    marked = found.occupied(above_m=0.8)
    assert marked[:, 0].max() < 6.5 and np.abs(marked[:, 1]).max() < 0.9
    assert np.linalg.norm(marked - [5, 0, 2], axis=1).min() < 1.2


@MODELS
def test_a_dark_sign_stays_when_the_map_is_made_again_from_frames_that_do_not_reveal_it(model):
    found = carried(model, world_of(wall=WALL, sign=((5, 0, 2), (0.05, 1, 1))), climbing, dark=["sign"])
    marked, newest = found.occupied(above_m=0.8), found.sightings[-1]
    found.intake.forget_before(newest.frame.time_s + 4.6)
    assert 1 <= len(found.map_again(newest.position)) <= 2
    assert found.grid.is_occupied(marked).mean() > 0.9 and value_at(found.grid, (5, 0, 2)) >= 0


def test_a_false_pillar_can_still_fall_after_the_map_is_made_again():
    """The post is taken away, and the same sensor then sees the ground where it stood."""
    found = carried("d435", world_of(post=((5.5, 0.3, 4), (0.3, 0.3, 8))), straight, 2.5, dark=["post"])
    found.intake.forget()
    found.map_again(found.sightings[-1].position)
    before = len(found.occupied(above_m=2.0))
    for sighting in carried("d435", world_of(), straight, 2.5).sightings:
        found.intake.take(sighting, Conditions(MARGIN))
    assert before > 100 and len(found.occupied(above_m=2.0)) < before / 2


@MODELS
def test_a_dark_post_against_the_sky_is_mapped_over_its_foot(model):
    world = world_of(post=((5.5, 0.3, 4), (0.3, 0.3, 8)))
    marked = carried(model, world, straight, seconds=2.5, dark=["post"]).occupied(above_m=0.5)
    assert np.abs(marked[:, 1] - 0.3).max() < 0.6 and np.median(np.abs(marked[:, 0] - 5.35)) < 0.4
    assert marked[:, 2].max() > 3 and np.linalg.norm(marked - [5.35, 0.3, 1.5], axis=1).min() < 0.2


@pytest.mark.parametrize(("model", "rotation_deg"), [("d435", [0, -15, 0]), ("mid360", [0, 8, 0])])
def test_a_dark_post_whose_foot_is_under_the_view_is_found_by_the_ground_that_it_hides(model, rotation_deg):
    """Seen head-on, it is mapped too near: on the line of sight."""
    world = world_of(post=((4.5, 0, 4), (0.5, 0.5, 8)))
    sensor = {"model": model, "rotation_deg": rotation_deg}
    marked = Carried(world, straight, 2, sensor=sensor, simulation={"dark": ["post"]}).occupied(above_m=0.5)
    ahead = marked[(np.abs(marked[:, 2] - 1.5) < 0.05) & (np.abs(marked[:, 1]) < 0.2), 0]
    assert np.any((ahead > 3) & (ahead < 4.6)) and marked[:, 2].max() > 3 and np.abs(marked[:, 1]).max() < 0.7


def test_such_a_post_goes_on_behind_masked_rotors():
    world = world_of(post=((4.5, -0.6, 4), (0.5, 0.5, 8)))
    sensor = {"model": "d435", "rotation_deg": [0, -15, 0], "mask_rotors": True}
    marked = Carried(world, straight, 2, sensor=sensor, simulation={"dark": ["post"]}).occupied(above_m=0.5)
    nearest = marked[marked[:, 0] < marked[:, 0].min() + 0.3]
    assert nearest[:, 2].max() > 3


def test_a_sensor_that_faces_only_a_dark_thing_is_not_expected_to_see_it():
    grid, eye = OccupancyGrid(), np.array([0, 0, 1.5])
    grid.follow(eye)
    wall = np.mgrid[3:3.2:0.1, -3:3:0.1, -1:4:0.1].reshape(3, -1).T
    mark_hits(grid, np.tile(wall, (2, 1)), position=np.zeros(3), rotation=np.eye(3), time_s=0.0)
    silence = DepthImage(0.0, np.zeros((12, 16), np.float32), Pinhole.from_field_of_view(16, 12, 87, 58))
    sighting = Sighting(silence, eye, np.eye(3), eye)
    assert expected_surface(grid, sighting, None, 6.0, MARGIN)[0] > 0.9
    grid.note_dark(wall)
    assert expected_surface(grid, sighting, None, 6.0, MARGIN)[0] == 0


def test_a_pillar_falls_once_rays_have_passed_its_base():
    grid = OccupancyGrid()
    pillars = Pillars(grid)
    points = pillars.add(np.array([[2, 0, 0.2], [3, 0, 0.2]]), np.array([3.0, 3.0]))
    for _ in range(2):
        mark_hits(grid, points, position=np.zeros(3), rotation=np.eye(3), time_s=0.0, once=True)
    grid.cells[tuple(voxel_of(np.array([2, 0, 0.2])) - grid.origin)] = FREE
    pillars.fell()
    assert (value_at(grid, (2, 0, 2.5)), value_at(grid, (3, 0, 2.5))) == (HIT, MOST_OCCUPIED)


def test_a_dark_beam_across_the_view_is_found_by_the_wall_that_it_hides():
    world = world_of(wall=((7.5, 0, 4), (0.2, 40, 8)), beam=((3, 0, 1.9), (0.2, 40, 0.4)))
    marked = carried("d435", world, climbing, dark=["beam"]).occupied(above_m=0.5)
    assert np.linalg.norm(marked - [2.8, 0, 1.9], axis=1).min() < 0.5


@MODELS
def test_a_doorway_to_the_open_stays_open(model):
    world = world_of(
        left=((5, 4.2, 2.5), (0.2, 6, 5)), right=((5, -4.2, 2.5), (0.2, 6, 5)), top=((5, 0, 4), (0.2, 2.4, 2))
    )
    found = carried(model, world, straight)
    assert not len(phantoms(found, world)) and value_at(found.grid, (4.5, 0, 2)) < 0


@MODELS
def test_the_edge_of_a_high_roof_is_no_wall(model):
    world = world_of(ground=False, roof=((0, 0, -1), (11, 30, 2)))
    found = carried(model, world, weaving)
    assert not len(phantoms(found, world)) and not found.has_found("returns nothing")
