"""The peers of scripts.benchmark, each behind a plain function. They come with the extra `bench`."""

import os
from collections.abc import Callable
from typing import Any

import numpy as np

from constraints.kernel import Array
from constraints.lifted_barrier import Timing, lift_faces
from constraints.polytope import Polytope
from mapping.frames import DepthImage, PointCloud
from mapping.grid import VOXEL_M
from mapping.sensing.scan import without_motion
from mapping.sensing.sighting import Sighting
from offboard.settings import GRAVITY

# The settings that cbfpy recommends for a CPU. JAX reads them when it is imported.
os.environ.update(JAX_ENABLE_X64="1", JAX_PLATFORMS="cpu", OPENBLAS_NUM_THREADS="1")
os.environ.update(XLA_FLAGS="--xla_cpu_multi_thread_eigen=false")
CBFPY_TOLERANCES = {"qpax": 1e-3, "elastiqp": 1e-5}
"""For each of its solvers, the loosest that it advises. The first is its default."""


def cbfpy_filter(faces: int, backend: str) -> Callable[[Polytope, Array], Callable[[], object]]:
    """A safety filter on the same lifted barriers. Lifting the faces is not timed."""
    import cbfpy
    import jax.numpy as jnp

    class Config(cbfpy.CBFConfig):  # type: ignore[misc]
        def f(self, z: Any, *_: Any) -> Any:
            return jnp.concatenate([z[3:], -z[6:] / Timing().input_lag_s])

        def g(self, z: Any, *_: Any) -> Any:
            return jnp.vstack([jnp.zeros((6, 3)), jnp.eye(3) / Timing().input_lag_s])

        def h_1(self, z: Any, normals: Any, offsets: Any) -> Any:
            return offsets - normals @ z

        def alpha(self, h: Any, *_: Any) -> Any:
            return Timing().decay_per_s * h

    most = np.array([GRAVITY, GRAVITY, 6.0])
    shapes = np.ones((faces, 9)), np.ones(faces)
    cbf = cbfpy.CBF.from_config(
        Config(9, 3, -most, most, init_args=shapes, backend=backend, solver_tol=CBFPY_TOLERANCES[backend])
    )

    def prepare(free_space: Polytope, state: Array) -> Callable[[], object]:
        lifted = lift_faces(free_space, Timing().lookahead_s)
        arguments = state, state[6:], jnp.asarray(lifted.normals), jnp.asarray(lifted.offsets)
        return lambda: np.asarray(cbf.safety_filter(*arguments))

    return prepare


def octomap_fusion(range_m: float) -> Callable[[Sighting], Callable[[], object]]:
    """One tree for the whole flight, in its faster, discretised mode. Making the points is not timed."""
    import pyoctomap

    tree = pyoctomap.OcTree(VOXEL_M)

    def prepare(sighting: Sighting) -> Callable[[], object]:
        assert isinstance(sighting.frame, DepthImage)
        depth, lens = sighting.frame.depth_m, sighting.frame.pinhole
        v, u = np.indices(depth.shape)
        rays = np.stack([np.ones(depth.shape), (lens.cx - u) / lens.fx, (lens.cy - v) / lens.fy], axis=-1)
        points = (rays * np.minimum(depth, 2 * range_m)[..., None])[depth > 0]
        points = points @ sighting.world_from_sensor.T + sighting.position
        return lambda: tree.insertPointCloud(points, sighting.position, max_range=range_m, discretize=True)

    return prepare


def octomap_scan(range_m: float) -> Callable[[Sighting], Callable[[], object]]:
    """The same for a lidar. It clears only along the returns, and so does less than we do."""
    import pyoctomap

    tree = pyoctomap.OcTree(VOXEL_M)

    def prepare(sighting: Sighting) -> Callable[[], object]:
        assert isinstance(sighting.frame, PointCloud)
        none = np.zeros(len(sighting.frame.points_m), bool)
        points = without_motion(
            sighting.frame, none, sighting.sweep, sighting.position, sighting.world_from_sensor
        )
        points = points @ sighting.world_from_sensor.T + sighting.position
        return lambda: tree.insertPointCloud(points, sighting.position, max_range=range_m, discretize=True)

    return prepare


def pydecomp_polytope(points: Array, segment: Array, reach_m: float) -> Polytope:
    import _pydecomp  # The package itself also loads plotting libraries.

    normals, offsets = _pydecomp.convex_decomposition_3D(points, segment, np.full((1, 3), reach_m))
    return Polytope(normals[0], offsets[0].ravel())
