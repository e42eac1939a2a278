"""Derivatives of a user's functions, by central differences."""

from collections.abc import Callable

import numpy as np

from constraints.kernel import Array

_RELATIVE_STEP = 1e-5


def jacobian(function: Callable[[Array], Array | float], point: Array) -> Array:
    """One column for each element of `point`; for a scalar function, the gradient."""
    steps = _RELATIVE_STEP * np.maximum(np.abs(point), 1.0)
    columns = [
        (function(point + shift) - function(point - shift)) / (2.0 * step)
        for step, shift in zip(steps, np.diag(steps), strict=True)
    ]
    return np.ascontiguousarray(np.array(columns).T)
