import numpy as np
import pytest
import trimesh

from safe_ogd.report import obstacles
from sitl.geometry.shapes import Mesh, Primitive
from sitl.geometry.world import World

BALL = Mesh("ball", np.array(trimesh.creation.icosphere(4, 2.0).triangles))
CRATE = Primitive("crate", "box", np.array([9.0, 0, 1]), np.array([1.0, 0.5, 1]))
WORLD = World("yard", (BALL, CRATE))


def test_a_cut_gives_the_outlines_at_that_height():
    [crate], segments = obstacles.cross_section(WORLD, 1.2)
    x, y = crate.T
    assert (x @ np.roll(y, -1) - y @ np.roll(x, -1)) / 2 == pytest.approx(2.0)
    assert np.linalg.norm(segments, axis=2) == pytest.approx(1.6, abs=0.01)
    polygons, segments = obstacles.cross_section(WORLD, 2.5)
    assert len(polygons) == len(segments) == 0


def test_a_fine_mesh_is_coarsened_and_what_is_far_is_left_out(monkeypatch):
    monkeypatch.setattr(obstacles, "_MOST_TRIANGLES", 2000)
    vertices, faces = obstacles.surface(WORLD, np.full(3, -3), np.full(3, 3))
    assert 200 < len(faces) <= 2000
    assert np.linalg.norm(vertices[faces], axis=2) == pytest.approx(2.0, abs=0.5)
