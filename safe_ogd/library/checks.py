"""Turn what a user passes into arrays of the right shape, or an error that names it."""

import inspect
import math
from numbers import Integral, Real

import numpy as np
from numpy.typing import ArrayLike

from constraints.errors import InputError
from constraints.kernel import Array
from constraints.polytope import Polytope


def as_array(name: str, value: ArrayLike, shape: tuple[int, ...] | None = None) -> Array:
    """A finite copy of `value` in floats. A number passes for any shape of one element."""
    try:
        array = np.array(value, float, order="C")
    except (TypeError, ValueError):
        raise InputError(f"{name} must be an array of numbers, not this {type(value).__name__}") from None
    if shape is not None and array.shape != shape:
        if array.size != 1 or math.prod(shape) != 1:
            raise InputError(f"{name} has shape {array.shape}, but must have shape {shape}")
        array = array.reshape(shape)
    # For the small arrays of a step, Python's sum is several times quicker than numpy's test.
    if (array.size > 100 or not math.isfinite(sum(array.ravel().tolist()))) and not np.isfinite(array).all():
        raise InputError(f"{name} must be finite, but holds None, NaN or infinity")
    return array


def check_polytope(name: str, value: object, dimension: int | None = None) -> Polytope:
    if not isinstance(value, Polytope):
        raise InputError(f"{name} must be a Polytope, such as Polytope.box(lower, upper)")
    normals = as_array(f"{name}.normals", value.normals)
    if normals.ndim != 2 or dimension not in (None, normals.shape[1]):
        wanted = f"(faces, {dimension or 'dimension'})"
        raise InputError(f"{name}.normals has shape {normals.shape}, but must have shape {wanted}")
    return Polytope(normals, as_array(f"{name}.offsets", value.offsets, (len(normals),)))


def check_positive(name: str, value: object) -> None:
    if not (isinstance(value, Real) and 0.0 < float(value) < math.inf):
        raise InputError(f"{name} must be a positive number, not {value!r}")


def check_fraction(name: str, value: object) -> None:
    if not (isinstance(value, Real) and 0.0 < float(value) <= 1.0):
        raise InputError(f"{name} must lie in (0, 1], not {value!r}")


def check_count(name: str, value: object) -> None:
    if not (isinstance(value, Integral) and int(value) >= 1):
        raise InputError(f"{name} must be a whole number of at least 1, not {value!r}")


def check_callable(name: str, value: object, *arguments: str) -> None:
    wanted = f"{name} must be a function of ({', '.join(arguments)})"
    if not callable(value):
        raise InputError(f"{wanted}, not a {type(value).__name__}")
    try:
        signature = inspect.signature(value)
    except (TypeError, ValueError):  # Compiled functions may not declare one.
        return
    try:
        signature.bind(*arguments)
    except TypeError:
        raise InputError(f"{wanted}, but takes {signature}") from None


def takes_time_and_state(name: str, function: object, alone: str) -> bool:
    """Whether `function` needs (t, x). One that can be called with the argument `alone` is called so."""
    try:
        check_callable(name, function, alone)
    except InputError as refusal:
        try:
            check_callable(name, function, "t", "x")
        except InputError:
            raise InputError(str(refusal).replace(f"({alone})", f"({alone}) or (t, x)", 1)) from None
        return True
    return False
