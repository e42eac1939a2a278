"""The vehicle's own body is no obstacle, and what it hides stays unseen."""

import numpy as np
import pytest

from mapping.grid import UNKNOWN
from tests.support.carrying import Carried, straight, weaving, world_of
from tests.support.scenes import value_at

WALL = world_of(wall=((6, 0, 4), (0.2, 30, 8)))
BEHIND_A_ROTOR, UNDER_THE_ROTORS = (3.5, 2.2, 2.8), (3.5, 0, 1.4)
BEHIND_A_ROTOR_FOR_THE_RIGHT_IMAGER = (3.5, -0.5, 2.8)
BETWEEN_THE_ROTORS_FOR_BOTH_IMAGERS = (3.5, 0.8, 2.8)


def hovering(time_s):
    return (0, 0, 1.5 + 0.01 * time_s), (0, 0, 0)


def dashing(time_s):
    return (5 * time_s, 0, 1.5), (0, 15, 0)


def test_a_lidar_does_not_map_the_body_that_moves_with_it():
    sensor = {"model": "mid360", "position": [0, 0, 0.12]}
    found = Carried(world_of(), dashing, 1, sensor=sensor, simulation={"sees_itself": True})
    assert not len(found.occupied(above_m=0.7)) and len(found.occupied()) > 1000


@pytest.mark.parametrize("sees_itself", [False, True])
def test_rotors_within_the_blind_range_are_masked_once_a_surface_ends_at_their_outline(sees_itself):
    found = Carried(WALL, hovering, 0.8, sensor={"model": "d435"}, simulation={"sees_itself": sees_itself})
    assert found.has_found("rotors block") == sees_itself
    assert (value_at(found.grid, BEHIND_A_ROTOR) == UNKNOWN) == sees_itself
    assert (value_at(found.grid, BEHIND_A_ROTOR_FOR_THE_RIGHT_IMAGER) == UNKNOWN) == sees_itself
    assert value_at(found.grid, UNDER_THE_ROTORS) < UNKNOWN


def test_a_lidar_does_not_take_the_edge_of_a_roof_for_rotors_that_would_answer():
    def leaning(time_s):
        return (0.3 * time_s, 0, 1.1), (0, 10 + 8 * time_s, 0)

    roof = world_of(ground=False, roof=((0, 0, -1), (10, 10, 2)))
    assert not Carried(roof, leaning, 2, sensor={"model": "mid360"}).has_found("rotors block")


def test_rotors_are_found_in_a_view_that_is_tilted_otherwise_than_declared():
    simulation = {"sees_itself": True, "mount_error_deg": [4, -5, 3]}
    assert Carried(WALL, weaving, 3, sensor={"model": "d435"}, simulation=simulation).has_found(
        "rotors block"
    )


def test_declared_rotors_are_masked_against_the_sky_too():
    found = Carried(world_of(), hovering, 0.5, sensor={"model": "d435", "mask_rotors": True})
    assert value_at(found.grid, BEHIND_A_ROTOR) == UNKNOWN
    assert value_at(found.grid, UNDER_THE_ROTORS) < UNKNOWN
    assert value_at(found.grid, BETWEEN_THE_ROTORS_FOR_BOTH_IMAGERS) < UNKNOWN


def test_what_returns_through_the_rotors_counts():
    found = Carried(WALL, straight, 0.5, sensor={"model": "d435", "mask_rotors": True})
    assert np.linalg.norm(found.occupied() - [5.9, 3.5, 3.7], axis=1).min() < 0.2
