"""Between the cells of a picture and points in the world. A pose is an eye and a rotation `r`."""

from constraints.kernel import Array, kernel
from mapping.sensing.evidence import Floats
from mapping.sensing.picture import project, ray_of

Triple = tuple[float, float, float]


@kernel
def point_at(lens: Array, eye: Array, r: Array, row: int, column: int, reading_m: float) -> Triple:
    x, y, z = ray_of(lens, row, column)
    return (
        eye[0] + reading_m * (r[0, 0] * x + r[0, 1] * y + r[0, 2] * z),
        eye[1] + reading_m * (r[1, 0] * x + r[1, 1] * y + r[1, 2] * z),
        eye[2] + reading_m * (r[2, 0] * x + r[2, 1] * y + r[2, 2] * z),
    )


@kernel
def seen_at(lens: Array, eye: Array, r: Array, point: Triple) -> Triple:
    """As `project`, for a point in the world."""
    x, y, z = point[0] - eye[0], point[1] - eye[1], point[2] - eye[2]
    return project(
        lens,
        r[0, 0] * x + r[1, 0] * y + r[2, 0] * z,
        r[0, 1] * x + r[1, 1] * y + r[2, 1] * z,
        r[0, 2] * x + r[1, 2] * y + r[2, 2] * z,
    )


@kernel
def is_inside(nearest: Floats, v: float, u: float) -> bool:
    return bool(0 <= v < nearest.shape[0] and 0 <= u < nearest.shape[1])
