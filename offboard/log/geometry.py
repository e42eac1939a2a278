"""What the log's pictures are made of: a polytope's edges, and the voxels that a frame hit."""

import numpy as np

from constraints.kernel import Array
from constraints.polytope import Polytope
from mapping.frames import DepthImage
from mapping.grid import VOXEL_M
from mapping.sensing.sighting import Sighting

_DRAWN_REACH_M = 10.0
_MOST_RAYS = 5000
_KEY_RANGE = 2**20


def polytope_edges(polytope: Polytope, centre: Array) -> Array:
    """(N, 2, 3) ends of the edges. An open polytope is cut off some way from `centre`."""
    closed = polytope.intersect(Polytope.box(centre - _DRAWN_REACH_M, centre + _DRAWN_REACH_M))
    normals, offsets = closed.normals, closed.offsets
    a, b = np.triu_indices(len(offsets), 1)
    along = np.cross(normals[a], normals[b])
    squared = (along**2).sum(axis=1, keepdims=True)
    meet = squared[:, 0] > 1e-10
    a, b, along, squared = a[meet], b[meet], along[meet], squared[meet]
    point = np.cross(offsets[a, None] * normals[b] - offsets[b, None] * normals[a], along) / squared
    along /= np.sqrt(squared)
    # Every face clips the line in which two of them meet.
    rate, slack = along @ normals.T, offsets - point @ normals.T
    parallel = np.abs(rate) < 1e-9
    reach = slack / np.where(parallel, 1.0, rate)
    first = np.where(~parallel & (rate < 0), reach, -np.inf).max(axis=1)
    last = np.where(~parallel & (rate > 0), reach, np.inf).min(axis=1)
    kept = (last - first > 1e-6) & ~(parallel & (slack < -1e-6)).any(axis=1)
    ends = np.column_stack([first, last])[kept]
    return np.asarray(point[kept, None] + ends[:, :, None] * along[kept, None])


def hit_voxels(sighting: Sighting, range_m: float, body_m: float) -> Array:
    """The centres, in the mission frame, of the voxels in which an even sample of the rays ended."""
    frame = sighting.frame
    if isinstance(frame, DepthImage):
        stride, lens = max(int(np.ceil((frame.depth_m.size / _MOST_RAYS) ** 0.5)), 1), frame.pinhole
        depth = frame.depth_m[::stride, ::stride]
        v, u = np.nonzero((depth > 0) & (depth <= range_m))
        x = depth[v, u]
        points = np.column_stack(
            [x, (lens.cx - stride * u) / lens.fx * x, (lens.cy - stride * v) / lens.fy * x]
        )
    else:
        points = frame.points_m[:: len(frame.points_m) // _MOST_RAYS + 1].astype(np.float64)
        points = points[np.linalg.norm(points, axis=1) <= range_m]
    points = points @ sighting.world_from_sensor.T + sighting.position
    points = points[np.linalg.norm(points - sighting.body_position, axis=1) > body_m]
    return np.asarray(np.rint(points[first_in_each_voxel(points, VOXEL_M)] / VOXEL_M) * VOXEL_M)


def first_in_each_voxel(points: Array, voxel_m: float) -> list[int]:
    """The row of the earliest point in each voxel, in rising order."""
    keys = np.rint(points / voxel_m).astype(np.int64) @ np.array([_KEY_RANGE**2, _KEY_RANGE, 1])
    rows: list[int] = np.sort(np.unique(keys, return_index=True)[1]).tolist()
    return rows
