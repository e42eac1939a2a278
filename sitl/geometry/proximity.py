"""What lies nearest to a moving body, among all the convex pieces of a world."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from constraints.kernel import Array, kernel
from sitl.geometry.convex import KIND_CODES, TRIANGLE, dot, row, separation, support
from sitl.geometry.shapes import Mesh, Primitive, Shape

Indices = NDArray[np.int64]
Mask = NDArray[np.bool_]


@dataclass(frozen=True, eq=False)
class Pieces:
    """Shapes in the form that `sitl.geometry.convex` takes. Each triangle of a mesh is one piece."""

    kinds: Indices
    vectors: Array
    """(N, 4, 3)."""
    owners: Indices
    """The index of each piece's shape."""
    bounds: Array
    """(N, 2, 3)."""

    @staticmethod
    def of(shapes: Sequence[Shape]) -> "Pieces":
        kinds, vectors, bounds = [], [np.empty((0, 4, 3))], [np.empty((0, 2, 3))]
        for shape in shapes:
            if isinstance(shape, Mesh):
                corners = shape.triangles
                vectors.append(np.concatenate([corners.mean(axis=1, keepdims=True), corners], axis=1))
                bounds.append(np.stack([corners.min(axis=1), corners.max(axis=1)], axis=1))
            else:
                axes = shape.rotation if shape.kind == "plane" else shape.rotation * shape.half_size
                vectors.append(np.vstack([shape.position, axes.T])[None])
                bounds.append(shape.bounds[None])
            kinds.append(KIND_CODES.get(shape.kind, TRIANGLE))
        owners = np.repeat(np.arange(len(shapes)), [len(block) for block in vectors[1:]])
        return Pieces(
            np.array(kinds, np.int64)[owners], np.concatenate(vectors), owners, np.concatenate(bounds)
        )


@dataclass(frozen=True, eq=False)
class Nearest:
    """For each pose of a body. Where nothing is in reach, the gap is the reach and the shape is −1."""

    gap_m: Array
    shape: Indices
    offset: Array
    """From the body to that shape."""


class PieceTree:
    """A balanced tree of bounding boxes, stored as a heap: node n has children 2n and 2n + 1."""

    def __init__(self, shapes: Sequence[Shape]) -> None:
        self.pieces = Pieces.of(shapes)
        count = len(self.pieces.kinds)
        leaves = 1 << max(count - 1, 0).bit_length()
        # Spare leaves repeat the last piece's centre while sorting, and hold an empty box afterwards.
        bounds = np.concatenate([self.pieces.bounds, [[[np.inf] * 3, [-np.inf] * 3]]])
        centres = self.pieces.vectors[:, 0].T if count else np.zeros((3, 1))
        order = np.minimum(np.arange(leaves), count)
        for level in range(leaves.bit_length() - 1):
            groups = order.reshape(1 << level, -1)
            places = centres.take(groups, axis=1, mode="clip")
            widest = places[np.ptp(places, axis=2).argmax(axis=0), np.arange(len(groups))]
            order = np.take_along_axis(groups, np.argpartition(widest, groups.shape[1] // 2), axis=1).ravel()
        levels = [bounds[order]]
        while len(levels[0]) > 1:
            left, right = levels[0][0::2], levels[0][1::2]
            levels.insert(0, np.stack([np.minimum(left, right)[:, 0], np.maximum(left, right)[:, 1]], axis=1))
        self._boxes, self._order = np.concatenate([levels[0], *levels]), order

    def nearest(
        self, body: Pieces, positions: Array, rotations: Array, among: Mask | None, reach_m: float
    ) -> Nearest:
        """The piece nearest to `body` at each of its poses, `among` those marked, or all."""
        count = len(positions)
        parts = (body.vectors.reshape(-1, 3) @ rotations.transpose(0, 2, 1)).reshape(
            count, len(body.kinds), 4, 3
        )
        parts[:, :, 0] += positions[:, None]
        gaps, found, offsets = np.full(count, reach_m), np.full(count, -1), np.zeros((count, 3))
        among = np.ones(len(self.pieces.kinds), bool) if among is None else among
        if count and among.any():
            tree = self._boxes, self._order, self.pieces.kinds, self.pieces.vectors, among
            _search(*tree, body.kinds, parts, gaps, found, offsets)
            found = np.where(found < 0, -1, self.pieces.owners[found])
        return Nearest(gaps, found, offsets)

    def nearest_to_points(self, points: Array) -> Nearest:
        point = Pieces.of([Primitive("point", "sphere", np.zeros(3), np.zeros(3))])
        return self.nearest(point, points, np.broadcast_to(np.eye(3), (len(points), 3, 3)), None, math.inf)


@kernel
def _box_gap(box: Array, other: Array) -> float:
    total = 0.0
    for axis in range(3):
        total += max(box[0, axis] - other[1, axis], other[0, axis] - box[1, axis], 0.0) ** 2
    return math.sqrt(total)


@kernel
def _fill_boxes(kinds: Indices, parts: Array, boxes: Array) -> None:
    """A bounding box for each part, and last, one for them all."""
    for axis in range(3):
        direction = (1.0 * (axis == 0), 1.0 * (axis == 1), 1.0 * (axis == 2))
        boxes[-1, 0, axis], boxes[-1, 1, axis] = math.inf, -math.inf
        for part in range(len(kinds)):
            high = dot(support(kinds[part], parts[part], direction), direction)
            low = 2 * dot(row(parts[part], 0), direction) - high
            boxes[part, 0, axis], boxes[part, 1, axis] = low, high
            boxes[-1, 0, axis], boxes[-1, 1, axis] = (
                min(low, boxes[-1, 0, axis]),
                max(high, boxes[-1, 1, axis]),
            )


@kernel
def _search(
    boxes: Array,
    order: Indices,
    kinds: Indices,
    vectors: Array,
    among: Mask,
    part_kinds: Indices,
    parts: Array,
    gaps: Array,
    found: Indices,
    offsets: Array,
) -> None:
    part_boxes = np.empty((len(part_kinds) + 1, 2, 3))
    body_box, stack = part_boxes[-1], np.empty(64, np.int64)
    for pose in range(len(parts)):
        _fill_boxes(part_kinds, parts[pose], part_boxes)
        stack[0], depth = 1, 1
        while depth:
            depth -= 1
            node = stack[depth]
            if _box_gap(boxes[node], body_box) >= gaps[pose]:
                continue
            if node < len(order):
                right_first = _box_gap(boxes[2 * node + 1], body_box) < _box_gap(boxes[2 * node], body_box)
                stack[depth], stack[depth + 1] = 2 * node + 1 - right_first, 2 * node + right_first
                depth += 2
                continue
            piece = order[node - len(order)]
            for part in range(len(part_kinds) if among[piece] else 0):
                if _box_gap(boxes[node], part_boxes[part]) < gaps[pose]:
                    gap, offset = separation(
                        part_kinds[part], parts[pose, part], kinds[piece], vectors[piece]
                    )
                    if gap < gaps[pose]:
                        gaps[pose], found[pose] = gap, piece
                        offsets[pose, 0], offsets[pose, 1], offsets[pose, 2] = offset
