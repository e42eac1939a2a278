"""All that a way is chosen from."""

from typing import NamedTuple

from constraints.kernel import Array
from mapping.clearance_field import ClearanceField
from mapping.grid import OccupancyGrid
from mapping.margin import Margin
from mapping.sensing.view import Sight


class Scene(NamedTuple):
    grid: OccupancyGrid
    field: ClearanceField
    least_m: float
    """The least clearance of a route."""
    box: tuple[Array, Array]
    margin: Margin
    sight: Sight
    unseen_blocked: bool
