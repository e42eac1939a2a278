"""Dust is kept out of the map, small things are not, and too much dust is a fault."""

import numpy as np
import pytest

from tests.support.carrying import Carried, straight, world_of

OPEN = world_of()


def carried(model, dust, world=OPEN):
    return Carried(world, straight, 1.5, sensor={"model": model}, simulation={"dust": dust})


@pytest.mark.parametrize("model", ["ideal", "d435", "mid360"])
def test_dust_leaves_nothing_in_the_air(model):
    found = carried(model, dust=0.008)
    assert not len(found.occupied(above_m=0.8)) and not any(found.defects)
    assert len(found.occupied()) > 1000 and np.count_nonzero(found.free()[:, 2] > 2) > 1000


@pytest.mark.parametrize("model", ["d435", "mid360"])
def test_thick_dust_blinds_it_from_the_first_frame(model):
    found = carried(model, dust=0.08)
    assert set(found.defects) == {"dust or rain blinds it"} and not len(found.occupied())


def test_a_small_thing_that_stays_is_mapped_in_the_dust():
    found = carried("d435", dust=0.005, world=world_of(ball=((4, 0.3, 1.7), (0.08, 0.08, 0.08))))
    points = found.occupied(above_m=0.45)
    assert len(points) and np.linalg.norm(points - [4, 0.3, 1.7], axis=1).max() < 0.25
