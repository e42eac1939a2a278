"""The distance between two convex pieces, by the Gilbert–Johnson–Keerthi method.

A piece is a kind and four vectors: its centre and three half axes, or a triangle's corners.
"""

import math

from constraints.kernel import Array, kernel

BOX, CYLINDER, SPHERE, CAPSULE, PLANE, TRIANGLE = range(6)
KIND_CODES = {"box": BOX, "cylinder": CYLINDER, "sphere": SPHERE, "capsule": CAPSULE, "plane": PLANE}
TOLERANCE_M = 1e-5

Vector = tuple[float, float, float]


@kernel
def row(vectors: Array, index: int) -> Vector:
    return vectors[index, 0], vectors[index, 1], vectors[index, 2]


@kernel
def dot(a: Vector, b: Vector) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@kernel
def cross(a: Vector, b: Vector) -> Vector:
    return a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]


@kernel
def plus(a: Vector, factor: float, b: Vector) -> Vector:
    return a[0] + factor * b[0], a[1] + factor * b[1], a[2] + factor * b[2]


@kernel
def support(kind: int, piece: Array, direction: Vector) -> Vector:
    """The point of a bounded piece that lies furthest along `direction`."""
    point, x, y, z = row(piece, 0), row(piece, 1), row(piece, 2), row(piece, 3)
    along_x, along_y, along_z = dot(x, direction), dot(y, direction), dot(z, direction)
    if kind == TRIANGLE:
        return x if along_x >= max(along_y, along_z) else y if along_y >= along_z else z
    if kind != SPHERE:
        point = plus(point, math.copysign(1.0, along_z), z)
    if kind == BOX:
        return plus(plus(point, math.copysign(1.0, along_x), x), math.copysign(1.0, along_y), y)
    if kind == CYLINDER:
        size = max(math.sqrt(along_x * along_x + along_y * along_y), 1e-300)
        return plus(plus(point, along_x / size, x), along_y / size, y)
    return plus(point, math.sqrt(dot(x, x) / dot(direction, direction)), direction)


@kernel
def _nearest_in_triangle(a: Vector, b: Vector, c: Vector) -> tuple[Vector, bool]:
    """The point of the triangle's plane nearest to the origin, and whether it lies in the triangle."""
    normal = cross(plus(b, -1.0, a), plus(c, -1.0, a))
    size = dot(normal, normal)
    within = min(dot(cross(a, b), normal), dot(cross(b, c), normal), dot(cross(c, a), normal)) >= 0.0
    return plus((0.0, 0.0, 0.0), dot(a, normal) / max(size, 1e-300), normal), within and size > 1e-28


@kernel
def _holds_origin(a: Vector, b: Vector, c: Vector, d: Vector) -> bool:
    volumes = dot(a, cross(b, c)), dot(b, cross(d, c)), dot(a, cross(c, d)), dot(a, cross(d, b))
    return min(volumes) > 1e-14 or max(volumes) < -1e-14


@kernel
def separation(kind: int, piece: Array, other_kind: int, other: Array) -> tuple[float, Vector]:
    """The gap from a bounded piece to another, 0 if they overlap, and the vector that spans it."""
    zero = (0.0, 0.0, 0.0)
    if other_kind == PLANE:
        down = plus(zero, -1.0, row(other, 3))
        height = max(dot(plus(row(other, 0), -1.0, support(kind, piece, down)), down), 0.0)
        return height, plus(zero, height, down)
    # The simplex a, b, c of differences between the two pieces closes in on the origin. Corners may repeat.
    a = b = c = nearest = plus(row(other, 0), -1.0, row(piece, 0))
    size = dot(nearest, nearest)
    for _ in range(64):
        if size < TOLERANCE_M**2:
            return 0.0, zero
        back = plus(zero, -1.0, nearest)
        new = plus(support(other_kind, other, back), -1.0, support(kind, piece, nearest))
        if size - dot(nearest, new) < TOLERANCE_M * math.sqrt(size):
            break
        if _holds_origin(a, b, c, new):
            return 0.0, zero
        before = size
        for first, second in ((a, b), (b, c), (c, a)):
            edge = plus(first, -1.0, new)
            point = plus(new, min(max(-dot(new, edge) / max(dot(edge, edge), 1e-300), 0.0), 1.0), edge)
            if dot(point, point) < size:
                nearest, size, a, b, c = point, dot(point, point), new, first, first
            point, within = _nearest_in_triangle(new, first, second)
            if within and dot(point, point) < size:
                nearest, size, a, b, c = point, dot(point, point), new, first, second
        if size >= before:
            break
    return math.sqrt(size), nearest
