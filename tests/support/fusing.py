"""Fuses one frame with no memory of those before it."""

import math

from mapping.fusion import fuse_picture, fuse_points
from mapping.sensing.picture import picture_of


def fuse(grid, sighting, range_m, body_m, column_m=0.0, model=None, sure_m=math.inf, floor_m=-math.inf):
    if (picture := picture_of(sighting, model, range_m, body_m)) is None:
        fuse_points(grid, sighting, range_m, body_m, column_m, floor_m)
    else:
        fuse_picture(grid, picture, range_m, model, sure_m)
