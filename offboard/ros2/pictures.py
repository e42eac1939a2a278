"""The messages in which RViz is shown a flight."""

from typing import Any

import numpy as np
from scipy.optimize import linprog
from scipy.spatial import ConvexHull, HalfspaceIntersection, QhullError

from constraints.kernel import Array
from constraints.polytope import Polytope
from offboard.ros2 import wire
from offboard.ros2.wire import make

_UNTURNED = np.array([1.0, 0.0, 0.0, 0.0])
_MOST_VOXELS = 40_000
_DRAWN_REACH_M = 10.0
_WELL_INSIDE_M = 0.01
_FLOAT32 = 7
_TRIANGLE_LIST, _ADD, _DELETE = 11, 0, 2
_CERTIFIED_RGBA, _UNCERTIFIED_RGBA = (0.2, 0.8, 0.4, 0.2), (0.9, 0.2, 0.2, 0.2)
_LIFETIME_NS = 600_000_000
"""RViz drops a polytope that is not renewed, so none stays green while no step runs."""


def pose(header: Any, position: Array, attitude: Array = _UNTURNED) -> Any:
    return make(wire.POSE, header, _pose(position, attitude))


def transform(header: Any, child: str, position: Array, attitude: Array) -> Any:
    shift = make("geometry_msgs/msg/Vector3", *position.tolist())
    motion = make("geometry_msgs/msg/Transform", shift, _quaternion(attitude))
    return make(wire.TRANSFORMS, [make("geometry_msgs/msg/TransformStamped", header, child, motion)])


def path(header: Any, route: Array | None) -> Any:
    return make(wire.PATH, header, [pose(header, point) for point in (() if route is None else route)])


def cloud(header: Any, points: Array | None) -> Any:
    """Thinned evenly, if there are very many."""
    points = np.empty((0, 3)) if points is None else points[:: len(points) // _MOST_VOXELS + 1]
    data = np.ascontiguousarray(points, "<f4").reshape(-1).view(np.uint8)
    fields = [make("sensor_msgs/msg/PointField", name, 4 * n, _FLOAT32, 1) for n, name in enumerate("xyz")]
    return make(
        wire.POINT_CLOUD, header=header, height=1, width=len(points), fields=fields, is_bigendian=False,
        point_step=12, row_step=len(data), data=data, is_dense=True,
    )  # fmt: skip


def solid(header: Any, polytope: Polytope | None, position: Array, certified: bool) -> Any:
    """A translucent marker, which is deleted while there is no polytope."""
    corners = [] if polytope is None else triangles(polytope, position).reshape(-1, 3).tolist()
    nothing = np.empty(0, np.uint8)
    return make(
        wire.MARKER, header=header, ns="polytope", id=0, type=_TRIANGLE_LIST,
        action=_ADD if corners else _DELETE, pose=_pose(np.zeros(3), _UNTURNED),
        scale=make("geometry_msgs/msg/Vector3", 1.0, 1.0, 1.0),
        color=make("std_msgs/msg/ColorRGBA", *(_CERTIFIED_RGBA if certified else _UNCERTIFIED_RGBA)),
        lifetime=make("builtin_interfaces/msg/Duration", 0, _LIFETIME_NS), frame_locked=False,
        points=[make("geometry_msgs/msg/Point", *corner) for corner in corners], colors=[],
        texture_resource="", texture=make("sensor_msgs/msg/CompressedImage", wire.header(0, ""), "", nothing),
        uv_coordinates=[], text="", mesh_resource="",
        mesh_file=make("visualization_msgs/msg/MeshFile", "", nothing), mesh_use_embedded_materials=False,
    )  # fmt: skip


def triangles(polytope: Polytope, near: Array) -> Array:
    """(N, 3, 3) corners of its surface, anticlockwise from outside. It is cut off some way from `near`."""
    closed = polytope.intersect(Polytope.box(near - _DRAWN_REACH_M, near + _DRAWN_REACH_M))
    try:
        halfspaces = np.column_stack([closed.normals, -closed.offsets])
        hull = ConvexHull(HalfspaceIntersection(halfspaces, _point_inside(closed, near)).intersections)
    except QhullError:  # It is empty or flat.
        return np.empty((0, 3, 3))
    corners = hull.points[hull.simplices]
    facing = np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])
    outward = (facing * hull.equations[:, :3]).sum(axis=1) > 0
    return np.asarray(np.where(outward[:, None, None], corners, corners[:, ::-1]))


def _point_inside(closed: Polytope, guess: Array) -> Array:
    if closed.contains(guess, -_WELL_INSIDE_M):
        return guess
    with_depth = np.column_stack([closed.normals, np.ones(len(closed.offsets))])
    deepest = linprog([0, 0, 0, -1], with_depth, closed.offsets, bounds=(None, None))
    return np.asarray(deepest.x[:3]) if deepest.success else guess


def _pose(position: Array, attitude: Array) -> Any:
    point = make("geometry_msgs/msg/Point", *position.tolist())
    return make("geometry_msgs/msg/Pose", point, _quaternion(attitude))


def _quaternion(attitude: Array) -> Any:
    w, x, y, z = attitude.tolist()
    return make("geometry_msgs/msg/Quaternion", x, y, z, w)
