"""The defects of a stereo camera such as the RealSense D435, laid over a clean depth image.

The sizes are fitted to real frames: docs/simulator.md names them.
"""

import math

import numpy as np

from constraints.kernel import Array, kernel
from mapping.frames import DepthImage
from mapping.sensing.models import SENSOR_MODELS
from sitl.geometry.ray_bundles import Singles
from sitl.sensor.mounting import Eye

FARTHEST_M = 16.0
_FADING_FROM_M = 10.0
"""Beyond this ever fewer pixels find a match, and beyond the farthest none."""
_BASELINE_M = SENSOR_MODELS["d435"].baseline_m
_LEAST_NOISE_M = 0.001
_NOISE_BLOCK = 4
"""Half of the noise's variance is shared by blocks of this many pixels a side, like a matching window."""
_BLANK_M = 0.25
_BLANK_LEVEL = 0.80
"""Patches of about that size, fixed on surfaces, never match: where a random field passes this level."""
_FLICKER_RAD = 0.06
_FLICKER_LEVEL = 0.87
"""The same for patches of the picture that fail in one frame only."""
_SPECKLE_SHARE = 0.006
_OUTLIER_SHARE = 0.002
_FARTHEST_OUTLIER_M = 10.0
_EDGE_SHARE = 0.15
_FLYING_SHARE = 0.25
"""Where depth jumps by the first share of itself, the second share of the pixels lands in between."""


class StereoDefects:
    def __init__(self, noise_per_m: float, seed: int) -> None:
        """The depth's noise is `noise_per_m` times its square."""
        self._noise_per_m, self._random = noise_per_m, np.random.default_rng(seed)
        self._surfaces = self._random.uniform(0, 1000, 3)

    def over(self, clean: DepthImage, eye: Eye) -> DepthImage:
        """In `clean`, anything that is not a finite depth returns nothing."""
        lens, shape, random = clean.pinhole, clean.depth_m.shape, self._random
        shared = random.standard_normal([size // _NOISE_BLOCK + 1 for size in shape], dtype=np.float32)
        depth = _spoil(
            np.require(clean.depth_m, np.float32, ["C", "W"]), np.array([lens.fx, lens.fy, lens.cx, lens.cy]),
            eye.position + self._surfaces, eye.world_from_sensor, random.uniform(0, 1000),
            random.random((2, *shape), dtype=np.float32), random.standard_normal(shape, dtype=np.float32),
            shared, self._noise_per_m, SENSOR_MODELS["d435"].blind_m,
        )  # fmt: skip
        return DepthImage(clean.time_s, depth, lens)


@kernel
def _spoil(
    clean: Singles,
    lens: Array,
    eye: Array,
    r: Array,
    moment: float,
    chances: Singles,
    noise: Singles,
    shared_noise: Singles,
    noise_per_m: float,
    blind_m: float,
) -> Singles:
    rows, columns = clean.shape
    depth = np.zeros_like(clean)
    for v in range(rows):
        # The picture is the left imager's. The right one sees each point shifted left by its disparity, so a
        # point has no match where a nearer one to its right covers it, or where it leaves that picture.
        covered_from = np.inf
        for u in range(columns - 1, -1, -1):
            x, chance, draw = clean[v, u], chances[0, v, u], chances[1, v, u]
            if not 0 < x < FARTHEST_M:
                if chance < _OUTLIER_SHARE:
                    depth[v, u] = blind_m + draw * (_FARTHEST_OUTLIER_M - blind_m)
                continue
            in_right_picture = u - lens[0] * _BASELINE_M / x
            shadowed = in_right_picture < -0.5 or in_right_picture > covered_from
            covered_from = min(covered_from, in_right_picture)
            fading = max(x - _FADING_FROM_M, 0.0) / (FARTHEST_M - _FADING_FROM_M)
            if shadowed or x < blind_m or chance > 1 - _SPECKLE_SHARE - fading:
                continue
            left, up = (lens[2] - u) / lens[0], (lens[3] - v) / lens[1]
            if _field(left / _FLICKER_RAD, up / _FLICKER_RAD, math.floor(moment)) > _FLICKER_LEVEL:
                continue
            east = eye[0] + x * (r[0, 0] + r[0, 1] * left + r[0, 2] * up)
            north = eye[1] + x * (r[1, 0] + r[1, 1] * left + r[1, 2] * up)
            height = eye[2] + x * (r[2, 0] + r[2, 1] * left + r[2, 2] * up)
            if _field(east / _BLANK_M, north / _BLANK_M, height / _BLANK_M) > _BLANK_LEVEL:
                continue
            beside = min(
                clean[v, max(u - 1, 0)], clean[v, min(u + 1, columns - 1)], clean[min(v + 1, rows - 1), u]
            )
            if chance < _OUTLIER_SHARE:
                x = blind_m + draw * (_FARTHEST_OUTLIER_M - blind_m)
            elif chance < _FLYING_SHARE and 0 < beside < (1 - _EDGE_SHARE) * x:
                x += draw * (beside - x)
            wobble = math.sqrt(0.5) * (noise[v, u] + shared_noise[v // _NOISE_BLOCK, u // _NOISE_BLOCK])
            millimetres = round(1000 * (x + max(noise_per_m * x * x, _LEAST_NOISE_M) * wobble))
            depth[v, u] = max(millimetres, 0) / 1000
    return depth


@kernel
def _field(x: float, y: float, z: float) -> float:
    """A smooth random field from 0 to 1, whose features are one unit wide."""
    i, j, k = math.floor(x), math.floor(y), math.floor(z)
    total = 0.0
    for corner in range(8):
        a, b, c = corner & 1, corner >> 1 & 1, corner >> 2
        mixed = ((i + a) * 374761393 + (j + b) * 668265263 + (k + c) * 1274126177) & 0xFFFFFFF
        mixed = ((mixed ^ mixed >> 13) * 1103515245) & 0xFFFFFFFF
        weight = (1 - abs(x - i - a)) * (1 - abs(y - j - b)) * (1 - abs(z - k - c))
        total += weight * ((mixed ^ mixed >> 16) & 0xFFFF)
    return total / 0xFFFF
