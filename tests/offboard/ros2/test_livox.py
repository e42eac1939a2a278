import numpy as np
import pytest

from offboard.ros2 import wire
from offboard.ros2.clouds import cloud_of
from offboard.ros2.livox.message import PACKAGES
from offboard.ros2.livox.tags import specks
from offboard.ros2.wire import BadMessage
from offboard.sensor_settings import Sensor
from tests.support.ros_messages import cloud, livox, over_the_wire, points

MID360 = Sensor(model="mid360")
DUST, BETWEEN_OBJECTS, FIRST_RETURN = 0b1000, 0b0001, 0b010000
ROWS = [
    (1, 2, 3, 0, 0),
    (0, 0, 0, 0.01, 0),
    (2, 0, 1, 0.03, DUST),
    (4, 5, 6, 0.05, FIRST_RETURN),
    (7, 8, 9, 0.09, 0),
]


def fan(azimuths_deg, elevations_deg, ranges_m):
    around, up = np.radians(np.meshgrid(azimuths_deg, elevations_deg)).reshape(2, -1)
    rays = np.column_stack([np.cos(up) * np.cos(around), np.cos(up) * np.sin(around), np.sin(up)])
    return (rays * np.reshape(ranges_m, (-1, 1))).astype(np.float32)


@pytest.mark.parametrize("package", PACKAGES)
@pytest.mark.parametrize("frame_id", ["", "livox", "livox_frame", "uav1/livox_frame"])
def test_the_message_gives_its_points_and_their_times_from_bytes_as_from_a_bags_objects(package, frame_id):
    message = livox(ROWS, package, frame_id)
    for read in (cloud_of(message, MID360), cloud_of(over_the_wire(message), MID360)):
        assert read.points_m.tolist() == [[1, 2, 3], [4, 5, 6], [7, 8, 9]]
        np.testing.assert_allclose(read.delays_s, [0, 0.05, 0.09], atol=1e-7)


def test_an_empty_message_is_a_frame_and_one_that_is_cut_short_is_refused():
    assert cloud_of(over_the_wire(livox([])), MID360).points_m.shape == (0, 3)
    with pytest.raises(BadMessage, match="no valid livox_ros_driver2/msg/CustomMsg"):
        wire.decode(wire.encode(livox(ROWS))[:-8], "livox_ros_driver2/msg/CustomMsg")


def test_a_tagged_speck_in_a_point_cloud_with_no_times_leaves_its_place_empty():
    table = points(
        [*((name, "<f4") for name in "xyz"), ("tag", "u1")], x=[1, 2, 3], tag=[0, BETWEEN_OBJECTS, 0]
    )
    assert cloud_of(cloud(table), MID360).points_m[:, 0].tolist() == [1, 0, 3]


def test_of_tagged_points_rain_goes_but_a_dark_wall_and_a_wire_stay():
    wall = fan(np.arange(-20, 20), np.arange(20), 6.0)
    wire_m = fan(np.arange(-20, 20, 1.7), [10], 3.0)
    rain = fan(np.arange(-18, 60, 7), [2, 17], np.random.default_rng(0).uniform(0.5, 2.5, 24))
    everything = np.concatenate([wall, wire_m, rain])
    dropped = specks(everything, np.full(len(everything), DUST, np.uint8))
    assert not dropped[: len(wall)].any() and not dropped[len(wall) :][2 : len(wire_m) - 2].any()
    assert dropped[-len(rain) :].all()


def test_dust_that_hides_what_lies_behind_it_does_not_become_silence():
    dust = fan(
        np.arange(0.75, 24, 1.5), np.arange(0.75, 24, 1.5), np.random.default_rng(0).uniform(0.5, 4, 256)
    )
    assert specks(dust[::5], np.full(len(dust[::5]), DUST, np.uint8)).mean() > 0.9
    assert not specks(dust, np.full(len(dust), DUST, np.uint8)).any()
