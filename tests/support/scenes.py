import numpy as np

from constraints.polytope import Polytope
from mapping.corridor import Corridor
from mapping.grid import OCCUPIED, VOXEL_M, OccupancyGrid, voxel_of
from mapping.margin import Margin
from sitl.geometry.outline import X500
from sitl.sensor.camera import RaycastCamera
from sitl.sensor.surroundings import Surroundings

MARGIN = Margin(body_m=0.47, gust_m=0.2, vertical_gust_m=0.1, standoff_m=0.03)


def box_corridor(lower, upper, made_s=0.0, margin=MARGIN, **more):
    return Corridor(Polytope.box(lower, upper), margin, made_s, **more)


def new_grid(fill=0, centre=(0, 0, 1)):
    grid = OccupancyGrid()
    grid.follow(np.array(centre, float))
    grid.cells[:] = fill
    return grid


def add_box(grid, low, high, value=4 * OCCUPIED):
    grid.view(voxel_of(np.array(low, float)), voxel_of(np.array(high, float)) + 1)[0][:] = value
    grid.clear_suspects()  # Marks the whole grid as changed.


def value_at(grid, point):
    return grid.cells[tuple(voxel_of(np.array(point, float)) - grid.origin)]


def centres(grid, mask):
    return (np.argwhere(mask) + grid.origin) * VOXEL_M


def ideal_camera(world, sensor, simulation, seed):
    return RaycastCamera(Surroundings(world, sensor, simulation, X500, seed), sensor, simulation, seed)
