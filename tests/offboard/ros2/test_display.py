import pytest

from offboard.causes import Cause
from offboard.ros2 import display, wire
from tests.safe_ogd.live.made_up import snapshot_of_a_step
from tests.support.ros_messages import over_the_wire


def marker_of(**changes):
    return over_the_wire(display._polytope(wire.header(5.25, "map"), snapshot_of_a_step(**changes)))


@pytest.mark.parametrize("causes", [Cause.NONE, Cause.STALL, Cause.HAND_OVER, Cause.NO_BARRIER])
@pytest.mark.parametrize("counted", [True, False])
def test_the_polytope_is_green_only_for_a_certified_step(causes, counted):
    marker = marker_of(causes=causes, counted=counted)
    is_green = marker.action == marker.ADD and marker.color.g > marker.color.r
    assert is_green == (counted and not causes)


def test_the_drop_has_no_polytope():
    marker = marker_of(causes=Cause.NO_BARRIER, counted=False)
    assert marker.action == marker.DELETE


def test_a_polytope_outlasts_its_period_but_not_a_second():
    lifetime = marker_of().lifetime
    assert 2 * 0.25 < lifetime.sec + lifetime.nanosec / 1e9 < 1
