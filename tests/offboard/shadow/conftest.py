import pytest

from tests.support.flown_by_px4 import WALL, fly


@pytest.fixture(scope="session")
def in_the_open():
    return fly()


@pytest.fixture(scope="session")
def at_a_wall(tmp_path_factory):
    world = tmp_path_factory.mktemp("world") / "wall.sdf"
    world.write_text(WALL)
    return fly(world)
