import math

import numba
import numpy as np
import pytest

from constraints.input_limits import thrust_limits
from constraints.lifted_barrier import (
    STEP_S,
    Motion,
    Timing,
    barrier_rows,
    lift_faces,
    speed_faces,
    standoff_m,
)
from constraints.polytope import Polytope
from constraints.projection import project
from constraints.stopping import Stopping

RESIDUAL = 0.3
TIMING = Timing()
T = TIMING.lookahead_s
UP = np.array([0, 0, 9.8])
LIMITS = thrust_limits(math.radians(45), 3.4, 16.4)
SEEDS = 4 if numba.config.DISABLE_JIT else 12


def corner(rng, centre):
    normals = rng.normal(size=(8, 3))
    normals /= np.linalg.norm(normals, axis=1, keepdims=True)
    return Polytope(normals, normals @ centre + rng.uniform(0.1, 0.6, 8))


def corridor(rng, centre):
    axes = np.linalg.qr(rng.normal(size=(3, 3)))[0]
    normals = np.vstack([axes, -axes])
    return Polytope(normals, normals @ centre + np.tile([0.1, 0.12, 1.5], 2))


def worst_excursion(shape, seed, assumed_residual, switching=False):
    """Push outward with the worst noise. Returns how far the vehicle got out, over certified steps only."""
    rng = np.random.default_rng(seed)
    space, state, worst, switches = shape(rng, np.zeros(3)), np.zeros(9), -np.inf, 0
    for step in range(500):
        if step % 250 == 0:
            push = 8 * rng.normal(size=3)
        if switching and step % 20 == 0:
            offered = shape(rng, state[:3] + 0.2 * rng.normal(size=3))
            if all(
                offered.contains(point)
                for point in Stopping(T, 0.07, 4.0, 0.15).path(Motion(*state.reshape(3, 3)))
            ):
                space, switches = offered, switches + 1
        lifted, thrust = lift_faces(space, T), state[6:] + UP
        rows = Polytope(
            *barrier_rows(lifted.normals, lifted.offsets, state, thrust, assumed_residual, *TIMING[1:])
        )
        wanted, feasible = project(UP + push, LIMITS.intersect(rows), len(LIMITS.offsets))
        if not feasible:
            break
        state = state + STEP_S * np.concatenate([state[3:], (wanted - thrust) / TIMING.input_lag_s])
        nearest = lifted.normals[np.argmin(lifted.slack(state))]
        is_a_force = seed % 2  # Other noise moves the position directly, so only the barrier is promised.
        noise = nearest * np.repeat([0, 1, 0], 3) if is_a_force else nearest
        state += RESIDUAL * STEP_S * noise / np.linalg.norm(noise)
        worst = max(
            worst, -lifted.slack(state).min(), -space.slack(state[:3]).min() if is_a_force else -np.inf
        )
    return worst, step, switches


@pytest.mark.parametrize("shape", [corner, corridor])
@pytest.mark.parametrize("switching", [False, True])
def test_certified_steps_stay_inside_under_the_worst_noise(shape, switching):
    runs = [worst_excursion(shape, seed, RESIDUAL, switching) for seed in range(SEEDS)]
    assert max(worst for worst, _, _ in runs) <= 1e-6
    assert np.median([steps for _, steps, _ in runs]) == 499
    assert not switching or sum(switches for _, _, switches in runs) > 0


def test_without_the_tightening_the_same_noise_gets_out():
    assert min(worst_excursion(corner, seed, 0.0)[0] for seed in range(4)) > 0.02


def test_a_vehicle_at_rest_at_the_standoff_may_just_stay():
    wall = lift_faces(Polytope(np.array([[1.0, 0, 0]]), np.array([0.0])), T)
    state = np.zeros(9)
    state[0] = -standoff_m(RESIDUAL, TIMING)
    _, bounds = barrier_rows(wall.normals, wall.offsets, state, UP, RESIDUAL, *TIMING[1:])
    assert bounds == pytest.approx([0.0], abs=1e-12)


def test_speed_rows_hold_a_vehicle_that_is_pushed_for_ever():
    faces, state = speed_faces(2.0, 1.0, T), np.zeros(9)
    for _ in range(400):
        rows = Polytope(*barrier_rows(faces.normals, faces.offsets, state, state[6:] + UP, 0.0, *TIMING[1:]))
        wanted = project(np.array([6.0, 0, 14]), rows).point
        state = state + STEP_S * np.concatenate([state[3:], (wanted - state[6:] - UP) / TIMING.input_lag_s])
    assert state[3:6] == pytest.approx([2.0, 0.0, 1.0], abs=0.01)


@pytest.mark.parametrize("tilt_deg", [15, 45, 55])
def test_the_input_polytope_lies_just_inside_the_true_limits(tilt_deg):
    limits = thrust_limits(math.radians(tilt_deg), 3.4, 16.0)
    wanted = 30 * np.random.default_rng(0).normal(size=(300, 3))
    points = np.array([project(point, limits).point for point in wanted])
    length = np.linalg.norm(points, axis=1)
    assert np.degrees(np.arccos(points[:, 2] / length)).max() == pytest.approx(tilt_deg, abs=1e-4)
    assert length.max() == pytest.approx(16.0, abs=1e-4)
    assert points[:, 2].min() == pytest.approx(3.4)
