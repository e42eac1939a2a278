import pytest

from offboard.errors import InputError
from sitl.gazebo.installation import find_installation


@pytest.fixture(scope="session")
def installation():
    try:
        return find_installation()
    except InputError as error:
        pytest.skip(f"needs PX4 and Gazebo. {error}")


@pytest.fixture(scope="session")
def gazebo_stack(installation):
    """PX4's source folder."""
    return installation.px4_build.parents[1]
