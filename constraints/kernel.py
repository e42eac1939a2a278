"""The array type, the compiler settings and the one small kernel that the numerical kernels share."""

import math
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
Function = TypeVar("Function", bound=Callable[..., Any])


def kernel(function: Function) -> Function:
    """Compile `function` on first use. It releases the GIL, so mapping never holds up control."""
    try:
        return cast(Function, numba.njit(cache=True, nogil=True, error_model="numpy")(function))
    except RuntimeError:  # Neither the install folder nor the home folder can hold the cache.
        return cast(Function, numba.njit(nogil=True, error_model="numpy")(function))


@kernel
def length(vector: Array, least: float = 0.0) -> float:
    """The norm of a 3-vector. With `least` above zero, it is safe to divide by."""
    return max(math.sqrt(vector[0] ** 2 + vector[1] ** 2 + vector[2] ** 2), least)
