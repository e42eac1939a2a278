"""A 3D lidar that spins, or scans as the Livox Mid-360 does, from a body that moves meanwhile."""

import math
from functools import cache

import numpy as np

from constraints.kernel import Array
from mapping.frames import PointCloud
from mapping.sensing.models import SENSOR_MODELS, SensorModel
from offboard.sensor_settings import Sensor
from sitl.geometry.ray_bundles import Singles
from sitl.sensor.mounting import Mounting
from sitl.sensor.surroundings import Surroundings

RAYS_PER_S = 200_000
_MODEL = SENSOR_MODELS["mid360"]
_BEAMS = 4
_TURNS_PER_S = -180.55
_NODS_PER_S = 9.94
_NOD_DEG = 24.5
_FAN_DEG = 4.2
_WOBBLE_DEG = 3.0
"""Four beams spin fast, and nod slowly through the view. Their fan opens and closes once in each turn."""
_FIRINGS_A_TURN = 900
_POSE_PERIOD_S = 0.005
_FARTHEST_M = 40.0
_NOISE_M = 0.02
_LOST_SHARE = 0.02
_STRAY_SHARE = 0.0005
_FARTHEST_STRAY_M = 10.0


def scan_pattern(start_s: float, duration_s: float) -> tuple[Singles, Singles]:
    """Unit rays in the sensor's frame, and how long after `start_s` each is fired."""
    delays_s = np.arange(round(duration_s * RAYS_PER_S / _BEAMS)) * (_BEAMS / RAYS_PER_S)
    azimuth = (math.tau * ((start_s + delays_s) * _TURNS_PER_S % 1)).astype(np.float32)[:, None]
    nod = (math.tau * ((start_s + delays_s) * _NODS_PER_S % 1)).astype(np.float32)[:, None]
    triangle = 0.85 * np.cos(nod) + 0.095 * np.cos(3 * nod) + 0.03 * np.cos(5 * nod)
    fan = _FAN_DEG * np.linspace(-1, 1, _BEAMS, dtype=np.float32) * np.sin(azimuth)
    swing_deg = (
        _NOD_DEG * triangle + fan + _WOBBLE_DEG * np.cos(azimuth + nod / 2 + np.float32(start_s % math.tau))
    )
    half_deg = _MODEL.vertical_fov_deg / 2
    elevation = np.radians(_MODEL.middle_deg + np.clip(swing_deg, -half_deg, half_deg))
    level = np.cos(elevation)
    rays = np.stack([level * np.cos(azimuth), level * np.sin(azimuth), np.sin(elevation)], axis=-1)
    return rays.reshape(-1, 3), np.repeat(delays_s.astype(np.float32), _BEAMS)


@cache
def spin_pattern(model: SensorModel, duration_s: float) -> tuple[Singles, Singles]:
    """The same for one clockwise turn of fixed beams, from behind. Those outside its view do not fire."""
    shares = (np.arange(_FIRINGS_A_TURN) + 0.5) / _FIRINGS_A_TURN
    shares = shares[np.abs(shares - 0.5) <= model.horizontal_fov_deg / 720]
    azimuth, elevation = (math.pi - math.tau * shares)[:, None], np.radians(model.beams_deg)
    level = np.cos(elevation)
    rays = np.stack(
        np.broadcast_arrays(level * np.cos(azimuth), level * np.sin(azimuth), np.sin(elevation)), -1
    )
    delays_s = np.repeat(shares * duration_s, len(elevation))
    return rays.reshape(-1, 3).astype(np.float32), delays_s.astype(np.float32)


class ScanningLidar:
    def __init__(self, around: Surroundings, sensor: Sensor, seed: int) -> None:
        self._around, self._mounting, self._random = around, Mounting(sensor), np.random.default_rng(seed)
        self._model = sensor.traits or _MODEL
        self._phase_s = self._random.uniform(0, 100)

    def scan(self, start_s: float, duration_s: float, trail: Array) -> PointCloud:
        """Each point is in the sensor's frame of its own moment, so motion smears the cloud."""
        if self._model.beams_deg:
            rays, delays_s = spin_pattern(self._model, duration_s)
        else:
            rays, delays_s = scan_pattern(start_s + self._phase_s, duration_s)
        parts = math.ceil(duration_s / _POSE_PERIOD_S)
        eyes = self._mounting.along(trail, start_s + (np.arange(parts) + 0.5) * duration_s / parts)
        ranges = np.concatenate(
            [
                self._around.cast(eye, some, _FARTHEST_M)
                for eye, some in zip(eyes, np.array_split(rays, parts), strict=True)
            ]
        )
        self._around.dust_in_rays(ranges)
        ranges += _NOISE_M * self._random.standard_normal(len(ranges), dtype=np.float32)
        chance = self._random.random(len(ranges), dtype=np.float32)
        strays = np.flatnonzero(chance < _STRAY_SHARE)
        ranges[strays] = self._random.random(len(strays)) * np.minimum(ranges[strays], _FARTHEST_STRAY_M)
        kept = np.flatnonzero((chance < 1 - _LOST_SHARE) & (ranges > self._model.blind_m) & (ranges < np.inf))
        return PointCloud(start_s, rays.take(kept, axis=0) * ranges[kept, None], delays_s[kept])
