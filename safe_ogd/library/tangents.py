"""The rows that nonlinear barriers put on the input at one state, around any trial input."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from constraints.errors import InputError
from constraints.kernel import Array
from constraints.polytope import Polytope
from constraints.tangent_rows import tangent_rows
from safe_ogd.library.barrier import CheckedBarrier
from safe_ogd.library.lag import delays_and_lags
from safe_ogd.library.lift import Lift, LocalModel, out_of_reach


@dataclass(frozen=True)
class LaggedBarrier:
    barrier: CheckedBarrier
    lags: NDArray[np.int64]
    """How many times each element of h is lifted."""
    deepest: int
    bend: Array
    """The most that curvature adds to the worst noise."""


def measure_lag(
    barrier: CheckedBarrier, model: LocalModel, probes: Sequence[Array], lift: Lift | None
) -> LaggedBarrier:
    """Find how late the input acts on h near the start, and refuse an h that it does not reach."""
    slopes = np.array([barrier.tangent(0, probe)[1] for probe in probes])
    effects = np.einsum("pcn,knpm->kcpm", slopes, model.responses)
    delays, lags = delays_and_lags(effects.reshape(len(effects), barrier.count, -1))
    depth = lift.depth if lift else 0
    flat = ~slopes.any(axis=(0, 2))  # Nothing can be told of an h that is constant near the start.
    delays[flat] = lags[flat] = depth
    if (delays > depth).any():
        element = f"element {np.argmax(delays > depth)} of " if barrier.count > 1 else ""
        raise InputError(out_of_reach(element + barrier.name, depth + 1, "it"))
    lags = lags if lift else delays
    return LaggedBarrier(barrier, lags, int(lags.max()), model.noise.worst_bend(barrier.curvature))


class Tangents:
    """The barriers at one time and state."""

    def __init__(
        self,
        barriers: Sequence[LaggedBarrier],
        model: LocalModel,
        f: Callable[[Array], Array],
        rates: tuple[float, float],
        time: int,
        motion: tuple[Array, Array, Array],
    ) -> None:
        """`rates` is α and the braking rate, and `motion` is x, f(x) and g(x)."""
        self._barriers, self._model, self._f, self._rates, self._time = barriers, model, f, rates, time
        self._state, self._drift, self._input_matrix = motion
        self._deepest = max([lagged.deepest for lagged in barriers])
        coasting = [self._state, self._drift]
        while len(coasting) <= self._deepest:
            coasting.append(f(coasting[-1]))
        self._now = [
            np.array([lagged.barrier.values(time + k, coasting[k]) for k in range(lagged.deepest + 1)])
            for lagged in barriers
        ]
        self._witnesses = [
            lagged.barrier.values(time + 1, self._state) if lagged.barrier.reads_time else now[0]
            for lagged, now in zip(barriers, self._now, strict=True)
        ]

    def around(self, trial: Array, caution: float = 0.0) -> tuple[Polytope, bool]:
        """The rows, and whether `trial` itself keeps every true barrier."""
        reached = self._drift + self._input_matrix.dot(trial)
        coasting = self._coast(reached) if self._deepest else []
        noise, rows, all_met = self._model.noise, None, True
        for lagged, now, witness in zip(self._barriers, self._now, self._witnesses, strict=True):
            barrier = lagged.barrier
            tangent = barrier.tangent(self._time + 1, reached)
            barrier.check_bound(reached, tangent, self._state, witness)
            values, slopes = np.empty(now.shape), np.empty((len(now), barrier.count, len(reached)))
            values[0], slopes[0], errors = tangent
            for k, (state, sensitivity) in enumerate(coasting[: lagged.deepest], start=1):
                values[k], slope, _ = barrier.tangent(self._time + 1 + k, state)
                slopes[k] = slope.dot(sensitivity)
            normals, offsets, met = tangent_rows(
                now.copy(),
                values,
                slopes,
                errors,
                lagged.bend,
                lagged.lags,
                self._input_matrix,
                trial,
                noise.radius,
                noise.half_widths,
                *self._rates,
                caution,
            )
            rows = Polytope(normals, offsets) if rows is None else rows.intersect(Polytope(normals, offsets))
            all_met &= met
        assert rows is not None
        return rows, all_met

    def _coast(self, state: Array) -> list[tuple[Array, Array]]:
        """The states that follow with no input, each with its derivative in `state`."""
        coasting: list[tuple[Array, Array]] = []
        for _ in range(self._deepest):
            following = self._f(state)
            slope = self._model.slope_at(self._f, state, following)
            coasting.append((following, slope.dot(coasting[-1][1]) if coasting else slope))
            state = following
        return coasting
