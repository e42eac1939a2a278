"""`System.filter` on a recording of f, g and h, so that a step calls none of the user's Python."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from constraints.errors import InputError
from constraints.kernel import Array
from constraints.polytope import Polytope
from constraints.projection import meets
from constraints.safe_rows import first_departure, safe_input_rows
from constraints.tape import Code, replay
from constraints.taped_filter import search
from safe_ogd.library.checks import as_array
from safe_ogd.library.lift import Barriers, LocalModel
from safe_ogd.library.recording import Recording
from safe_ogd.library.safe_inputs import Filtered, Guarantee
from safe_ogd.library.tangents import LaggedBarrier


@dataclass(frozen=True)
class FixedProblem:
    """What the filter needs of a system whose polytopes do not change."""

    f: Callable[[Array], ArrayLike]
    g: Callable[[Array], ArrayLike]
    limits: Polytope
    faces: Barriers
    barriers: Sequence[LaggedBarrier]
    model: LocalModel
    alpha: float
    braking_rate: float
    at_best: Guarantee
    reads_time: bool
    probes: Sequence[Array]


class CompiledFilter:
    """Called like `System.filter`, to which it leaves each step that is not plainly safe, and each error."""

    def __init__(
        self, problem: FixedProblem, plain: Callable[[ArrayLike, ArrayLike, int | None], Filtered]
    ) -> None:
        self._problem, self._plain = problem, plain
        self._size, self._inputs = len(problem.model.constant), problem.limits.normals.shape[1]
        barriers = problem.barriers
        self._steps = 1 + max((lagged.deepest for lagged in barriers), default=0)
        self._curvature = np.vstack([np.zeros((0, self._size)), *(b.barrier.curvature for b in barriers)])
        self._bend = np.hstack([np.zeros(0), *(lagged.bend for lagged in barriers)])
        self._lags = np.hstack([np.zeros(0, np.int64), *(lagged.lags for lagged in barriers)])
        self._at_state, self._at_next_state = self._record_state(), self._record_next_state()
        self._check_recording()

    def __call__(self, state: ArrayLike, wanted: ArrayLike, time: int | None = None) -> Filtered:
        point = as_array("the wanted input", wanted, (self._inputs,))
        if (time is not None or not self._problem.reads_time) and self._solve(
            as_array("state", state, (self._size,)), point, float(time or 0)
        ):
            return Filtered(point, self._problem.at_best)
        return self._plain(state, wanted, time)

    def _solve(self, state: Array, point: Array, time: float) -> bool:
        problem, size, end = self._problem, self._size, self._size * (1 + self._inputs)
        barriers, model, limits = problem.faces, problem.model, problem.limits
        outputs = replay(*self._at_state, state, time, 0).ravel()
        if not math.isfinite(sum(outputs.tolist())):
            return False
        drift, input_matrix = outputs[:size], outputs[size:end].reshape(size, -1)
        if len(barriers.assumed) and (
            first_departure(barriers.assumed, model.transition, model.constant, state, drift, input_matrix)
            >= 0
            or not meets(barriers.beyond_reach, drift)
        ):
            return False
        if len(barriers.braked) and not model.fits(barriers.braked, state, drift):
            return False
        faces, radius, half_widths = barriers.faces, model.noise.radius, model.noise.half_widths
        normals, offsets = limits.normals, limits.offsets
        if len(faces.offsets):
            normals, offsets = safe_input_rows(
                normals, offsets, faces.normals, faces.offsets, barriers.decays, state, drift, input_matrix,
                radius, half_widths, problem.alpha,
            )  # fmt: skip
        now = outputs[end:].reshape(self._steps + 1, len(self._lags))
        return search(
            *self._at_next_state, time, state, drift, input_matrix, now, normals, offsets, self._curvature,
            self._bend, self._lags, radius, half_widths, problem.alpha, problem.braking_rate, point,
        )  # fmt: skip

    def _check_recording(self) -> None:
        problem = self._problem
        for time, probe in enumerate(problem.probes):
            answers = [problem.f(probe.copy()), problem.g(probe.copy())]
            answers += [lagged.barrier.values(time, probe) for lagged in problem.barriers]
            expected = np.concatenate([np.ravel(answer) for answer in answers])
            replayed = replay(*self._at_state, probe, float(time), 0)[: len(expected), 0]
            if not np.allclose(replayed, expected, rtol=1e-9, atol=1e-12):
                raise InputError(
                    f"the recording of f, g and h differs from them at x = {probe}: make them depend on "
                    "their arguments alone, or use System.filter"
                )

    def _record_state(self) -> tuple[Code, Array]:
        """f(x), g(x), and `search`'s `now`. A barrier with no curvature has no claim to check."""
        recording, problem = Recording(self._size), self._problem
        state, time = recording.state, recording.time
        outputs = [*_record(recording, "f", problem.f, state), *_record(recording, "g", problem.g, state)]
        outputs += self._coasting(recording, time)
        for lagged in problem.barriers:
            barrier = lagged.barrier
            beyond_any_bound = recording.symbols([1e200] * barrier.count)
            witness = _record(recording, barrier.name, barrier.unchecked, state, time + 1)
            outputs += [*(witness if barrier.is_bounded else beyond_any_bound)]
        return recording.finish(outputs)

    def _record_next_state(self) -> tuple[Code, Array]:
        recording = Recording(self._size)
        return recording.finish(self._coasting(recording, recording.time + 1))

    def _coasting(self, recording: Recording, time: Any) -> list[Any]:
        """Every h on each step, as the system coasts on from the recording's state at `time`."""
        state, outputs = recording.state, []
        for step in range(self._steps):
            state = _record(recording, "f", self._problem.f, state) if step else state
            for lagged in self._problem.barriers:
                outputs += [
                    *_record(recording, lagged.barrier.name, lagged.barrier.unchecked, state, time + step)
                ]
        return outputs


def _record(
    recording: Recording, name: str, function: Callable[..., object], state: NDArray[Any], *time: Any
) -> NDArray[Any]:
    try:
        return recording.symbols(function(*time, state.copy()))
    except (TypeError, ValueError, AttributeError, IndexError) as error:
        raise InputError(
            f"{name} cannot be recorded ({error}): write it with arithmetic and numpy's functions, without "
            "branches or arrays of floats to fill in, or use System.filter"
        ) from None
