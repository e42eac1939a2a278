import numpy as np
import pytest

from constraints.polytope import Polytope
from offboard.ros2 import pictures, wire
from offboard.ros2.clouds import cloud_of
from offboard.sensor_settings import Sensor
from tests.support.ros_messages import over_the_wire

HEADER = wire.header(5.25, "map")
ORIGIN = np.zeros(3)


@pytest.mark.parametrize(
    ("low", "high", "volume"),
    [((-1, -1, -1), (1, 2, 3), 24), ((1, 1, 1), (2, 3, 4), 6), ((-1, -1, 0), (1, 1, np.inf), 40)],
    ids=["inside", "outside", "open"],
)
def test_the_triangles_enclose_the_polytope_and_face_outward(low, high, volume):
    corners = pictures.triangles(Polytope.box(low, high), ORIGIN)
    assert np.linalg.det(corners).sum() / 6 == pytest.approx(volume)


@pytest.mark.parametrize("polytope", [None, Polytope.box((1, 1, 1), (0, 2, 2))])
def test_with_no_room_the_marker_is_deleted(polytope):
    marker = over_the_wire(pictures.solid(HEADER, polytope, ORIGIN, True))
    assert (marker.action, marker.points) == (marker.DELETE, [])


@pytest.mark.parametrize(("count", "shown"), [(0, 0), (5, 5), (90_000, 30_000)])
def test_the_map_reads_back_and_a_large_one_is_thinned(count, shown):
    voxels = np.arange(1.0, 3 * count + 1).reshape(-1, 3)
    read = cloud_of(over_the_wire(pictures.cloud(HEADER, voxels)), Sensor(axes="flu")).points_m
    assert len(read) == shown and read[:1].tolist() == voxels[:1].tolist()
