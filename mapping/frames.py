"""What a range sensor delivers. The sensor's frame is FLU: x along the optical axis, y left, z up."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray


@dataclass(frozen=True, slots=True)
class Pinhole:
    """Camera intrinsics in pixels. Pixel centres lie at whole numbers, from 0 at the top left."""

    fx: float
    fy: float
    cx: float
    cy: float

    @staticmethod
    def from_field_of_view(width: int, height: int, horizontal_deg: float, vertical_deg: float) -> "Pinhole":
        return Pinhole(
            fx=width / 2 / math.tan(math.radians(horizontal_deg) / 2),
            fy=height / 2 / math.tan(math.radians(vertical_deg) / 2),
            cx=(width - 1) / 2,
            cy=(height - 1) / 2,
        )


@dataclass(frozen=True, slots=True)
class DepthImage:
    """Depth along the optical axis. +inf is "nothing in range"; NaN, 0 and −inf are "no return"."""

    time_s: float
    """When it was captured, on PX4's clock."""
    depth_m: NDArray[np.float32]
    """Rows from the top, columns from the left."""
    pinhole: Pinhole
    sensor: int = 0
    """Its sensor's place in the list, from 0."""


@dataclass(frozen=True, slots=True)
class PointCloud:
    """Returns in the sensor's frame. A point beyond the sensor's range only clears space."""

    time_s: float
    """When it was captured, on PX4's clock."""
    points_m: NDArray[np.float32]
    """One row of x, y, z for each return. Rows that are zero or not finite are ignored."""
    delays_s: NDArray[np.float32] | None = None
    """For a scan: how long after `time_s` each point was measured."""
    sensor: int = 0
    """Its sensor's place in the list, from 0."""


Frame = DepthImage | PointCloud
