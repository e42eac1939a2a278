import struct

import numpy as np
import pytest
import trimesh
from numpy.testing import assert_allclose

from offboard.errors import InputError
from offboard.mission.prior_map import read_prior_points
from tests.support.builders import collada

ROWS = np.array([[0, 1, 2, 3], [0, 4, 5, 6], [0, np.nan, 0, 0]], "<f4")
HEADER = b"# .PCD\nFIELDS intensity x y z\nSIZE 4 4 4 4\nTYPE F F F F\nCOUNT 1 1 1 1\nPOINTS 3\nDATA "
# One literal zero, an overlapping copy of eleven more, then three literal columns.
PACKED = b"\x00\x00\xe0\x02\x00" + b"".join(b"\x0b" + column.tobytes() for column in ROWS.T[1:])
CLOUDS = {
    "ascii.pcd": HEADER + b"ascii\r\n0 1 2 3\r\n0 4 5 6\r\n0 nan 0 0\r\n",
    "binary.pcd": HEADER + b"binary\n" + ROWS.tobytes(),
    "packed.PCD": HEADER + b"binary_compressed\n" + struct.pack("<II", len(PACKED), 48) + PACKED,
    "binary.ply": trimesh.PointCloud(ROWS[:2, 1:]).export(file_type="ply"),
    "ascii.ply": b"ply\nformat ascii 1.0\nelement vertex 2\nproperty float x\nproperty float y\n"
    b"property float z\nend_header\n1 2 3\n4.00 5 6.00\n",
}


@pytest.mark.parametrize("name", CLOUDS)
def test_each_form_of_cloud_gives_its_finite_points_unless_cut_short(tmp_path, name):
    (tmp_path / name).write_bytes(CLOUDS[name])
    assert_allclose(read_prior_points(tmp_path / name, 0.1), [[1, 2, 3], [4, 5, 6]])
    (tmp_path / name).write_bytes(CLOUDS[name][:-12])
    with pytest.raises(InputError, match="not a readable point cloud"):
        read_prior_points(tmp_path / name, 0.1)


@pytest.mark.parametrize("suffix", ["stl", "obj", "ply", "off", "glb"])
def test_a_mesh_is_sampled_all_over(tmp_path, suffix):
    trimesh.creation.box((2, 2, 2)).export(tmp_path / f"cube.{suffix}")
    points = read_prior_points(tmp_path / f"cube.{suffix}", 0.05)
    assert_allclose(np.abs(points).max(axis=1), 1)
    assert len(np.unique(np.floor(points * 9.999), axis=0)) == 20**3 - 18**3


def test_a_collada_map_is_turned_upright(tmp_path):
    (tmp_path / "sheet.dae").write_text(collada(unit=0.01, up_axis="Y_UP"))
    points = read_prior_points(tmp_path / "sheet.dae", 0.1)
    assert_allclose([points.min(axis=0), points.max(axis=0)], [[0, -3, 0], [1, -3, 2]], atol=1e-6)


@pytest.mark.parametrize(
    ("name", "text", "cause"),
    [
        ("map.las", "", "format is not read"),
        ("map.stl", "nothing", "no triangles"),
        ("map.dae", collada(unit=50), "in metres"),
    ],
)
def test_an_unusable_map_is_refused(tmp_path, name, text, cause):
    (tmp_path / name).write_text(text)
    with pytest.raises(InputError, match=cause):
        read_prior_points(tmp_path / name, 0.05)


def octomap(*nodes):
    header = f"# Octomap OcTree binary file\n# a remark\nid OcTree\nsize {len(nodes) + 1}\nres 0.2\ndata\n"
    return header.encode() + struct.pack(f"<{len(nodes)}H", *nodes)


def test_an_octomap_gives_the_surface_of_its_occupied_cubes(tmp_path):
    # Into the upper octant, down along its lowest corner, and then: one cube pruned, one free and one split.
    nodes = 3 << 14, *[3] * 13, 2 << 2 | 1 << 4 | 3 << 8, 2 << 4
    (tmp_path / "m.bt").write_bytes(octomap(*nodes))
    points = read_prior_points(tmp_path / "m.bt", 0.05)
    large, small = points[points[:, 0] > 0.3], points[points[:, 0] < 0.3]
    assert_allclose([large.min(axis=0), large.max(axis=0)], [[0.4, 0, 0], [0.8, 0.4, 0.4]], atol=0.001)
    assert_allclose([small.min(axis=0), small.max(axis=0)], [[0, 0.2, 0.4], [0.2, 0.4, 0.6]], atol=0.001)
    (tmp_path / "m.bt").write_bytes(octomap(*nodes)[:-2])
    with pytest.raises(InputError, match=r"not a readable OctoMap .*cut short"):
        read_prior_points(tmp_path / "m.bt", 0.05)
