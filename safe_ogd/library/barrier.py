"""Nonlinear barriers h(x) >= 0, as a user writes them and as the library evaluates them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import permutations
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from constraints.errors import InputError
from constraints.kernel import Array
from constraints.tangent_rows import DIFFERENCE_STEP, difference_slopes, first_below_bound
from safe_ogd.library.checks import as_array, takes_time_and_state

Tangent = tuple[Array, Array, Array]
"""For each barrier: h, ∇h, and a bound on the error of each element of ∇h."""


@dataclass(frozen=True)
class Barrier:
    """The states with h >= 0."""

    h: Callable[..., ArrayLike]
    """h(x) or h(t, x). It returns a number, or a vector for several barriers."""
    gradient: Callable[..., ArrayLike] | None = None
    """∂h/∂x, with a row for each barrier. Central differences stand in for None."""
    curvature: ArrayLike | None = None
    """M, a number or one for each axis, such that h(x) + ½ Σ Mᵢ xᵢ² is convex: 0 for a convex h.

    Without it nothing bounds what noise does to h, so no step of a noisy system is certified.
    """


class CheckedBarrier:
    """A `Barrier` as functions of time and state, whose every answer is checked."""

    def __init__(self, name: str, barrier: object, start: Array) -> None:
        if callable(barrier):
            barrier = Barrier(barrier)
        if not isinstance(barrier, Barrier):
            raise InputError(f"{name} must be a Barrier or a function h(x), not a {type(barrier).__name__}")
        self.name, self._h_name, self._gradient_name = name, f"h(x) of {name}", f"the gradient of {name}"
        self._h, self._gradient = barrier.h, barrier.gradient
        self.reads_time = takes_time_and_state(f"h of {name}", barrier.h, "x")
        self._gradient_reads_time = barrier.gradient is not None and takes_time_and_state(
            self._gradient_name, barrier.gradient, "x"
        )
        first = as_array(self._h_name, self.unchecked(0, start.copy()))
        if first.ndim > 1 or first.size == 0:
            raise InputError(f"{self._h_name} must be a number or a vector, but has shape {first.shape}")
        self.count, size = first.size, len(start)
        self.is_bounded = barrier.curvature is not None
        curvature = as_array(
            f"the curvature of {name}", 0.0 if barrier.curvature is None else barrier.curvature
        )
        if curvature.shape not in ((), (size,)) or (curvature < 0.0).any():
            raise InputError(
                f"the curvature of {name} must be a number of at least 0, or {size} of them, "
                f"one for each axis of the state, not {barrier.curvature}"
            )
        self.curvature: Array = np.ones((self.count, size)) * curvature
        self._no_error = np.zeros((self.count, size))
        self._stencil = DIFFERENCE_STEP * np.vstack([np.zeros(size), np.eye(size), -np.eye(size)])

    def unchecked(self, time: int, state: Array) -> ArrayLike:
        return self._h(time, state) if self.reads_time else self._h(state)

    def values(self, time: int, state: Array) -> Array:
        return as_array(self._h_name, self.unchecked(time, state.copy()), (self.count,))

    def tangent(self, time: int, state: Array) -> Tangent:
        if self._gradient is None:
            return self._by_differences(time, state)
        arguments = (time, state.copy()) if self._gradient_reads_time else (state.copy(),)
        slopes = as_array(self._gradient_name, self._gradient(*arguments))
        if slopes.shape != self.curvature.shape:
            if self.count > 1 or slopes.size != len(state):
                as_array(self._gradient_name, slopes, self.curvature.shape[self.count == 1 :])
            slopes = slopes.reshape(1, -1)
        return self.values(time, state), slopes, self._no_error

    def check_bound(self, state: Array, tangent: Tangent, other: Array, other_values: Array) -> None:
        """Refuse a curvature that h at `other` disproves."""
        if self.is_bounded and first_below_bound(*tangent, self.curvature, other - state, other_values) >= 0:
            gradient = "" if self._gradient is None else ", or correct its gradient"
            raise InputError(
                f"{self.name} bends down more than its curvature allows between x = {state} and {other}: "
                f"raise the curvature{gradient}"
            )

    def check_claims(self, probes: Sequence[Array]) -> None:
        """Try the gradient and the curvature at a few states."""
        tangents = [self.tangent(0, probe) for probe in probes]
        for probe, (values, slopes, _) in zip(probes, tangents, strict=True):
            _, expected, errors = self._by_differences(0, probe)
            allowed = errors + 1e-4 * np.abs(expected).max() + 1e-9 * (1.0 + np.abs(values[:, None]))
            if (np.abs(slopes - expected) > allowed).any():
                raise InputError(
                    f"{self._gradient_name} gives {slopes.squeeze()} at x = {probe}, but differences give "
                    f"{expected.squeeze()}: correct it, or leave it out"
                )
        for one, other in permutations(range(len(probes)), 2):
            self.check_bound(probes[one], tangents[one], probes[other], tangents[other][0])

    def _by_differences(self, time: int, state: Array) -> Tangent:
        h, points = self._h, state + self._stencil
        answers: list[Any] = (
            [h(time, point) for point in points] if self.reads_time else [h(point) for point in points]
        )
        samples = as_array(self._h_name, answers).reshape(len(points), -1)
        if samples.shape[1] != self.count:
            as_array(self._h_name, samples[0], (self.count,))
        return samples[0], *difference_slopes(samples, self.curvature)
