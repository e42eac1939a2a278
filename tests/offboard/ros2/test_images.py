import numpy as np
import pytest

from mapping.frames import Pinhole
from offboard.ros2 import wire
from offboard.ros2.images import depth_of, is_distorted, pinhole_of
from offboard.ros2.wire import BadMessage
from tests.support.ros_messages import camera_info, image


@pytest.mark.parametrize("padding", [0, 3])
@pytest.mark.parametrize("order", "<>")
@pytest.mark.parametrize("encoding", ["16UC1", "mono16"])
def test_millimetres_become_metres_and_a_saturated_pixel_is_no_return(encoding, order, padding):
    pixels = np.array([[0, 1500, 258], [65535, 20000, 1]], f"{order}u2")
    depth_m = depth_of(image(pixels, encoding, padding))
    assert depth_m.dtype == np.float32
    np.testing.assert_allclose(depth_m, [[0, 1.5, 0.258], [0, 20, 0.001]], rtol=1e-6)


@pytest.mark.parametrize("padding", [0, 5])
@pytest.mark.parametrize("order", "<>")
def test_floats_keep_the_special_values_of_rep_117(order, padding):
    pixels = np.array([[np.inf, -np.inf, np.nan], [0, 2.5, 30]], f"{order}f4")
    np.testing.assert_array_equal(depth_of(image(pixels, padding=padding)), pixels)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"encoding": "rgb8"}, "'rgb8', which is no depth"),
        ({"step": 8}, "rows of 8"),
        ({"height": 2**31}, "no 32FC1 image"),
        ({"width": 0}, "0 × 4"),
    ],
)
def test_an_image_that_is_no_depth_or_contradicts_itself_is_refused(changes, words):
    with pytest.raises(BadMessage, match=words):
        depth_of(image(np.ones((4, 4), "f4"), **changes))


def test_bytes_that_are_cut_short_anywhere_are_refused():
    data = wire.encode(image(np.ones((2, 2), "f4")))
    for length in range(len(data)):
        with pytest.raises(BadMessage):
            depth_of(wire.decode(data[:length], wire.IMAGE))


def test_the_rectified_lens_is_preferred_to_the_raw_one():
    assert pinhole_of(camera_info(), 8, 6) == Pinhole(5, 5, 3.5, 2.5)
    projection = np.array([6.0, 0, 3, 0, 0, 7, 2, 0, 0, 0, 1, 0])
    assert pinhole_of(camera_info(p=projection), 8, 6) == Pinhole(6, 7, 3, 2)


def test_a_binned_pixel_of_a_region_looks_through_the_middle_of_the_pixels_that_it_joins():
    info = camera_info(640, 480, 400.0, roi=(100, 40, 400, 320), binning_x=2, binning_y=4)
    lens = pinhole_of(info, 160, 100)
    assert (10 - lens.cx) / lens.fx == pytest.approx((120.5 - 319.5) / 400)
    assert (10 - lens.cy) / lens.fy == pytest.approx((81.5 - 239.5) / 400)


@pytest.mark.parametrize(
    ("info", "words"),
    [
        ({"focal": 0.0}, "no focal length"),
        ({"focal": np.nan}, "no focal length"),
        ({"width": 16}, "is for 16 × 6"),
        ({"width": 80, "roi": (0, 0, 6, 8)}, "outside the image"),
    ],
)
def test_an_info_that_does_not_fit_the_image_is_refused(info, words):
    with pytest.raises(BadMessage, match=words):
        pinhole_of(camera_info(**info), 8, 6)


def test_only_a_strong_distortion_counts():
    assert not is_distorted(camera_info(d=np.array([-0.05, 0.06, 0, 0, 0])))
    assert is_distorted(camera_info(d=np.array([-0.3, 0.1, 0, 0, 0])))
