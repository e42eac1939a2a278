"""Whether points lie in a sensor's view."""

import numpy as np

from constraints.kernel import Array
from mapping.frames import DepthImage
from mapping.fusion import Sighting
from mapping.grid import Mask
from mapping.sensing.models import SensorModel


def within_view(sighting: Sighting, model: SensorModel | None, points: Array) -> tuple[Mask, Mask]:
    """For points in the world: whether the view is wide enough for each, and whether it is tall enough.

    The view of a lidar with no `model` is unknown, and is taken to hold everything.
    """
    x, y, z = ((points - sighting.position) @ sighting.world_from_sensor).T
    frame, all_round = sighting.frame, np.ones(len(x), bool)
    if isinstance(frame, DepthImage):
        lens = frame.pinhole
        return np.abs(y) * lens.fx < x * lens.cx, np.abs(z) * lens.fy < x * lens.cy
    if model is None or not model.scans:
        return all_round, all_round
    return all_round, model.scan_covers(x, y, z)
