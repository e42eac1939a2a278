import pytest

from offboard.commands.orders import Sticks
from offboard.px4.sticks import sticks_of
from offboard.px4.versions import RELEASES


@pytest.mark.parametrize(("release", "z"), [(RELEASES[0], 500), (RELEASES[-1], 750)])
def test_right_is_negative_and_each_release_has_its_own_throttle(release, z):
    assert sticks_of({"x": 1000, "y": 250, "z": z, "r": 100}, release) == Sticks(1, -0.25, 0.5, -0.1)


def test_an_axis_that_is_absent_is_centred():
    assert sticks_of(dict.fromkeys("xyzr", 32767), RELEASES[-1]) == Sticks(0, 0, 0, 0)
