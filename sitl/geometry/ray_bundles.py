"""Rays from one origin against boxes and cylinders, exactly. Neighbouring rays are culled together."""

import math

import numpy as np
from numpy.typing import NDArray

from constraints.kernel import Array, kernel

BUNDLE = 64
"""Rays in a row that are culled as one. It is fastest when they point nearly the same way."""

Singles = NDArray[np.float32]
Span = tuple[float, float]


@kernel
def _slab(span: Span, start: float, step: float, half: float) -> Span:
    """The part of a ray's span that lies within ±half on one axis."""
    inverse = 1.0 / (step if step != 0.0 else 1e-30)
    first, second = (-half - start) * inverse, (half - start) * inverse
    return max(span[0], min(first, second)), min(span[1], max(first, second))


@kernel
def _tube(span: Span, x: float, y: float, dx: float, dy: float, radius: float) -> Span:
    """The part of a ray's span that lies within `radius` of the z axis."""
    a, b, c = dx * dx + dy * dy, x * dx + y * dy, x * x + y * y - radius * radius
    if a == 0.0 and c <= 0.0:
        return span
    if b * b <= a * c:
        return 1.0, 0.0
    root = math.sqrt(b * b - a * c)
    return max(span[0], (-b - root) / a), min(span[1], (root - b) / a)


@kernel
def _may_reach(spread: Array, box: Array, limit: float) -> bool:
    """Whether any direction between the two rows of `spread` meets the box, which is about the origin."""
    enter, leave = 0.0, limit
    for axis in range(3):
        for rate, need in ((spread[1, axis], box[0, axis]), (-spread[0, axis], -box[1, axis])):
            if rate < 0.0:
                leave = min(leave, need / rate)
            elif need > 0.0:
                enter = max(enter, need / max(rate, 1e-30))
    return enter <= leave


@kernel
def shorten_rays(
    directions: Singles,
    lengths: Singles,
    boxes: Array,
    starts: Array,
    rotations: Array,
    half_sizes: Array,
    is_cylinder: NDArray[np.bool_],
) -> None:
    """Cut `lengths` at the first solid. `starts` is the rays' origin in each solid's own frame."""
    spread = np.empty((2, 3))
    for first in range(0, len(lengths), BUNDLE):
        last = min(first + BUNDLE, len(lengths))
        limit = 0.0
        for axis in range(3):
            low, high = math.inf, -math.inf
            for ray in range(first, last):
                low, high = min(low, directions[ray, axis]), max(high, directions[ray, axis])
                limit = max(limit, lengths[ray])
            spread[0, axis], spread[1, axis] = low, high
        for solid in range(len(boxes)):
            if not _may_reach(spread, boxes[solid], limit):
                continue
            turn, start, half = rotations[solid], starts[solid], half_sizes[solid]
            for ray in range(first, last):
                x, y, z = directions[ray, 0], directions[ray, 1], directions[ray, 2]
                dx = x * turn[0, 0] + y * turn[1, 0] + z * turn[2, 0]
                dy = x * turn[0, 1] + y * turn[1, 1] + z * turn[2, 1]
                dz = x * turn[0, 2] + y * turn[1, 2] + z * turn[2, 2]
                span = (0.0, lengths[ray] + 0.0)
                if is_cylinder[solid]:
                    span = _tube(span, start[0], start[1], dx, dy, half[0])
                else:
                    span = _slab(_slab(span, start[0], dx, half[0]), start[1], dy, half[1])
                span = _slab(span, start[2], dz, half[2])
                if span[0] <= span[1]:
                    lengths[ray] = span[0]
