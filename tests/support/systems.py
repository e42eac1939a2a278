"""Small systems that the library's tests share."""

import numpy as np

from safe_ogd.library import Lift, Polytope, System

DT_S = 0.1


def integrator(size=2, **changes):
    """x⁺ = x + u / 2 + w in the unit box."""
    arguments = {
        "f": lambda x: x,
        "g": lambda x: 0.5 * np.eye(size),
        "start": np.zeros(size),
        "state_set": Polytope.box(-np.ones(size), np.ones(size)),
        "input_set": Polytope.box(-2 * np.ones(size), 2 * np.ones(size)),
        "noise_bound": 0.1,
    }
    return System(**arguments | changes)


def cart(**changes):
    """A position and a speed, with a force that reaches only the speed."""
    arguments = {
        "f": lambda x: [x[0] + DT_S * x[1], x[1]],
        "g": lambda x: [[0.0], [DT_S]],
        "start": [0.0, 0.0],
        "state_set": Polytope.box([-1, -2], [1, 2]),
        "input_set": Polytope.box(-5, 5),
        "noise_bound": 0.01,
        "alpha": 0.5,
        "lift": Lift(rate=0.2),
    }
    return System(**arguments | changes)


def ball_noise(seed, steps, size, bound):
    noise = np.random.default_rng(seed).normal(size=(steps, size))
    return bound * noise / np.maximum(np.linalg.norm(noise, axis=1, keepdims=True), 1.0)
