"""A lidar with fixed beams frees only what they have come near."""

import numpy as np
import pytest
from scipy.spatial import KDTree

from tests.support.carrying import Carried, world_of

VLP_16 = {"model": "lidar", "elevation_deg": [-15, 15], "position": [0, 0, 0]}
EYE = np.array([0.013, 0.021, 1.007])


def one_scan(sure_m, path=lambda _: (EYE, (0, 0, 0)), **sensor):
    found = Carried(world_of(), path, 0.25, sure_m=sure_m, sensor=VLP_16 | sensor)
    assert len(found.sightings) == 1
    return found


@pytest.mark.parametrize("sure_m", [1.5, 4.0])
def test_no_voxel_is_free_that_no_beam_came_near(sure_m):
    lines = one_scan(sure_m).free() - EYE
    ranges_m = np.linalg.norm(lines, axis=1)
    elevations = np.arcsin(lines[:, 2] / ranges_m)
    gaps_m = ranges_m * np.abs(elevations[:, None] - np.radians(np.linspace(-15, 15, 16))).min(axis=1)
    assert gaps_m.max() < 0.09 and ranges_m.max() > 8.5
    # Within the sure range the gaps are filled, and beyond it each beam clears its own line.
    near = KDTree(lines).query(np.array([[sure_m - 0.2, 0, 0], [8, 0, 8 * np.tan(np.radians(7))]]))[0]
    assert near.max() < 0.09
    assert KDTree(lines).query([8, 0, 8 * np.tan(np.radians(8))])[0] > 0.05


def test_beams_are_followed_from_the_poses_at_which_they_were_fired():
    def nodding(time_s):
        return EYE, (0, 100 * (time_s - 0.15), 0)

    found = one_scan(1.0, path=nodding)
    sighting, lines = found.sightings[0], found.free() - EYE
    lines = lines[np.linalg.norm(lines, axis=1) > 4]
    # It turns clockwise from behind, so a voxel's bearing tells when it was passed.
    shares = (np.pi - np.arctan2(lines[:, 1], lines[:, 0])) / (2 * np.pi)
    kept = (shares > 0.03) & (shares < 0.97)
    pitches = np.radians(100 * (sighting.frame.time_s + 0.1 * shares[kept] - 0.15))
    x, y, z = lines[kept].T
    elevations = np.arcsin((np.sin(pitches) * x + np.cos(pitches) * z) / np.sqrt(x * x + y * y + z * z))
    gaps = np.abs(elevations[:, None] - np.radians(np.linspace(-15, 15, 16))).min(axis=1)
    assert len(gaps) > 10_000 and (gaps * np.linalg.norm(lines[kept], axis=1)).max() < 0.11


def test_a_lidar_that_sees_only_ahead_frees_nothing_else():
    lines = one_scan(5.0, horizontal_fov_deg=70, elevation_deg=[-35, 35], beams=64).free() - EYE
    far = lines[np.linalg.norm(lines, axis=1) > 2]
    assert 30 < np.degrees(np.abs(np.arctan2(far[:, 1], far[:, 0]))).max() < 37
