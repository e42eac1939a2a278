"""Reads a depth Image and its CameraInfo."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mapping.frames import Pinhole
from offboard.ros2.wire import BadMessage

_PIXEL_TYPES = {"16UC1": "u2", "mono16": "u2", "32FC1": "f4"}
_SATURATED_MM = 2**16 - 1
_NOTABLE_DISTORTION = 0.1


def depth_of(image: Any) -> NDArray[np.float32]:
    """In metres. 0, NaN and the infinities mean in a DepthImage what they mean in REP 117 and 118."""
    if image.encoding not in _PIXEL_TYPES:
        raise BadMessage(
            f"its images are encoded as {image.encoding!r}, which is no depth; "
            "set sensor.topic to a depth image in 16UC1, mono16 or 32FC1"
        )
    pixel = np.dtype((">" if image.is_bigendian else "<") + _PIXEL_TYPES[image.encoding])
    width, height, step = image.width, image.height, image.step
    if min(width, height) < 2 or step < width * pixel.itemsize or len(image.data) < step * height:
        raise BadMessage(
            f"{len(image.data)} bytes in rows of {step} are no {image.encoding} image of {width} × {height}; "
            "check its driver"
        )
    pixels = np.ndarray((height, width), pixel, image.data, strides=(step, pixel.itemsize))
    depth_m = pixels.astype(np.float32)
    if pixel.kind == "u":
        depth_m[pixels == _SATURATED_MM] = 0.0
        depth_m *= np.float32(0.001)
    return depth_m


def pinhole_of(info: Any, width: int, height: int) -> Pinhole:
    """The lens of a rectified image of this size, after the info's region of interest and binning."""
    fx, fy, cx, cy = (info.p[[0, 5, 2, 6]] if info.p[0] else info.k[[0, 4, 2, 5]]).tolist()
    if not (0 < fx < math.inf and 0 < fy < math.inf):
        raise BadMessage("its CameraInfo has no focal length; calibrate the camera")
    roi, across, down = info.roi, max(info.binning_x, 1), max(info.binning_y, 1)
    described = (roi.width or info.width) // across, (roi.height or info.height) // down
    if described != (width, height):
        raise BadMessage(
            f"its images are {width} × {height}, and its CameraInfo is for {described[0]} × {described[1]}; "
            "set sensor.info_topic to the depth camera's own"
        )
    # A binned pixel's centre lies in the middle of the pixels that it joins.
    cx, cy = (cx - roi.x_offset + 0.5) / across - 0.5, (cy - roi.y_offset + 0.5) / down - 0.5
    if not (0 <= cx < width and 0 <= cy < height):
        raise BadMessage("its CameraInfo puts the optical axis outside the image; check the calibration")
    return Pinhole(fx / across, fy / down, cx, cy)


def is_distorted(info: Any) -> bool:
    """Whether the lens needs its images rectified. The info does not say whether they have been."""
    return info.distortion_model == "equidistant" or bool(np.any(np.abs(info.d) > _NOTABLE_DISTORTION))
