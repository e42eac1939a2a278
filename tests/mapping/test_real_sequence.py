"""A hand-held Kinect's frames of a kitchen, with their poses: 7-Scenes, by Microsoft Research."""

import math

import numpy as np
import pytest
from PIL import Image
from scipy.spatial import KDTree
from scipy.spatial.transform import Rotation

from mapping.alignment.aligner import Aligner
from mapping.alignment.track import Track
from mapping.frames import DepthImage, Pinhole
from mapping.grid import OccupancyGrid, voxel_of
from mapping.intake import Conditions, Intake, IntakeSettings
from mapping.sensing.body_mask import Rotors
from mapping.sensing.models import SENSOR_MODELS
from mapping.sensing.mount import Mount
from mapping.sensing.picture import picture_of
from mapping.sensing.sighting import Sighting
from tests.support.paths import other_peoples
from tests.support.scenes import MARGIN

pytestmark = pytest.mark.slow
CAMERA, LENS, RATE_HZ = SENSOR_MODELS["d435"], Pinhole(585, 585, 320, 240), 30
AS_HELD = Mount((0, 0, 0), (0, 0, 0), 0.0)
OPTICAL_FROM_FLU = np.array([[0, -1, 0], [0, 0, -1], [1, 0, 0]])


@pytest.fixture(scope="module")
def track():
    """With up where the camera's is on average."""
    poses = np.array([np.loadtxt(path) for path in sorted(other_peoples("seven_scenes").glob("*.pose.txt"))])
    rotations = Rotation.from_matrix(poses[:, :3, :3] @ OPTICAL_FROM_FLU)
    upright = Rotation.align_vectors([0, 0, 1], rotations.as_matrix()[:, :, 2].mean(axis=0))[0]
    quaternions = (upright * rotations).as_quat(scalar_first=True)
    track = Track(math.inf)
    track.extend(
        np.column_stack([np.arange(len(poses)) / RATE_HZ, upright.apply(poses[:, :3, 3]), quaternions])
    )
    return track


def sighting_of(number, track, late_s=0.0):
    millimetres = np.asarray(Image.open(other_peoples("seven_scenes") / f"frame-{number:06d}.depth.png"))
    depth_m = np.where(millimetres == 65535, 0, millimetres / 1000).astype(np.float32)
    (position,), (rotation,) = track.at(np.array([number / RATE_HZ + late_s]))
    return Sighting(DepthImage(number / RATE_HZ + late_s, depth_m, LENS), position, rotation, position)


def test_surfaces_in_frames_that_the_map_was_not_given_are_not_free(track):
    """It gets the first second of every two, and is judged by the middle of the other."""
    grid = OccupancyGrid()
    grid.follow(np.zeros(3))
    intake = Intake(IntakeSettings(CAMERA, AS_HELD, 8.0, 0.1, Rotors(((0, 0, 1),), 0.01)), grid, track)
    for number in range(0, 1000, 3):
        if number % 60 < 30:
            intake.take(sighting_of(number, track), Conditions(MARGIN))
            assert intake.report.defect is None
    withheld = [sighting_of(number, track) for number in range(45, 1000, 60)]
    points = np.concatenate([seen.in_world(picture_of(seen, CAMERA, 8.0, 0.1).hits) for seen in withheld])
    in_free = points[grid.cells[tuple((voxel_of(points) - grid.origin).T)] < 0]
    gaps_m = KDTree(grid.occupied_points()).query(in_free)[0]
    print(
        f"{len(in_free)} of {len(points)} are in free voxels, {np.sum(gaps_m > 0.15)} beside no occupied one"
    )
    assert len(points) > 200_000 and len(in_free) < 0.01 * len(points)
    # A surface may cut the corner of a free voxel, but then the one beside it is occupied.
    assert np.count_nonzero(gaps_m > 0.15) < 0.0001 * len(points)


def test_a_tilt_and_a_delay_that_are_put_in_are_found(track):
    declared = Mount((0, 0, 0), (2, -3, 4), 0.0)
    aligner = Aligner(declared, 8.0, track)
    for number in range(0, 1000, 3):
        sighting = sighting_of(number, track, late_s=0.04)
        aligner.forget_before(sighting.frame.time_s)
        aligner.add(sighting, picture_of(sighting, CAMERA, 8.0, 0.1).hits, accuracy_m=0.0)
    mount = aligner.alignment.mount
    print(mount)
    assert math.hypot(*mount.rotation_deg) < 1.5 and mount.clock_offset_s == pytest.approx(-0.04, abs=0.008)
