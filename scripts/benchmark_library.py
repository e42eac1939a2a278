"""Times the library's public API against cbfpy on the same problems, and prints a table.

OPENBLAS_NUM_THREADS=1 python -m scripts.benchmark_library
"""

import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from importlib.util import find_spec
from typing import Any

import numpy as np

from constraints.kernel import Array
from safe_ogd import Barrier, Controller, Lift, Polytope, System, quadratic_loss
from scripts.benchmark_peers import CBFPY_TOLERANCES

DT_S = 0.01
DECAY_PER_S = 5.0
BRAKING_PER_S = 2.0
INPUT_LIMIT = 10.0
STEPS = 1000
REPEATS = 9
AGREEMENT = 0.04
"""How far the inputs may differ, as a share of their limit. Only ours allows for the curve over a step."""

Filter = Callable[[Array, Array], Array]
"""From the state and the wanted input to the safe input."""


@dataclass(frozen=True)
class Problem:
    """A point that chases a target through its constraint. Its input is a force if `lifted`, or a speed."""

    name: str
    axes: int
    lifted: bool
    room: Polytope | None = None
    barrier: Barrier | None = None

    def dynamics(self) -> tuple[Array, Array]:
        """A and B of ẋ = A x + B u."""
        size = self.axes * (1 + self.lifted)
        return np.eye(size, k=self.axes), np.eye(size, self.axes, k=self.axes - size)

    def state_set(self) -> Polytope | None:
        if self.room is None or not self.lifted:
            return self.room
        return Polytope(np.pad(self.room.normals, ((0, 0), (0, self.axes))), self.room.offsets)

    def wanted(self, step: int, state: Array) -> Array:
        angle = 1.5 * DT_S * step
        target = 2.0 * np.array([np.sin(angle), 1.0 - np.cos(angle), np.sin(0.7 * angle)])[: self.axes]
        pull: Array = 4.0 * (target - state[: self.axes])
        return pull - 3.0 * state[self.axes :] if self.lifted else pull


def outside_disc(x: Any) -> Any:
    """The circle of the target runs through this disc. Both libraries call this very function."""
    return ((x[0] - 0.3) ** 2 + (x[1] - 3.3) ** 2) ** 0.5 - 2.0


def outside_disc_gradient(x: Array) -> Array:
    gradient, distance = np.zeros(len(x)), outside_disc(x) + 2.0
    gradient[0], gradient[1] = (x[0] - 0.3) / distance, (x[1] - 3.3) / distance
    return gradient


def problems() -> list[Problem]:
    normals = np.random.default_rng(0).normal(size=(30, 3))
    room = Polytope(normals / np.linalg.norm(normals, axis=1, keepdims=True), np.full(30, 2.0))
    plain = Barrier(outside_disc, curvature=0.0)
    with_gradient = Barrier(outside_disc, outside_disc_gradient, curvature=0.0)
    return [
        Problem("Polytope, 30 faces", 3, False, room=room),
        Problem("Lifted polytope, 30 faces", 3, True, room=room),
        Problem("Round obstacle", 2, False, barrier=with_gradient),
        Problem("Round obstacle, no gradient given", 2, False, barrier=plain),
        Problem("Lifted round obstacle", 2, True, barrier=with_gradient),
        Problem("Lifted round obstacle, no gradient given", 2, True, barrier=plain),
    ]


def our_system(problem: Problem) -> System:
    """Euler's step of the same model. cbfpy knows no noise, so the bound is zero, which saves no work."""
    a, b = problem.dynamics()
    transition, input_matrix = np.eye(len(a)) + DT_S * a, DT_S * b
    return System(
        f=lambda x: transition @ x,
        g=lambda x: input_matrix,
        start=np.zeros(len(a)),
        state_set=problem.state_set(),
        barriers=problem.barrier or (),
        input_set=Polytope.box([-INPUT_LIMIT] * problem.axes, INPUT_LIMIT),
        noise_bound=0.0,
        alpha=DECAY_PER_S * DT_S,
        lift=Lift(rate=BRAKING_PER_S * DT_S) if problem.lifted else None,
    )


def cbfpy_filter(problem: Problem, backend: str) -> Filter:
    """Jitted, with the problem's data as constants, and with the settings that cbfpy recommends for a CPU."""
    import cbfpy
    import jax
    import jax.numpy as jnp

    a, b = map(jnp.asarray, problem.dynamics())
    faces = problem.state_set()

    def h(z: Any) -> Any:
        return jnp.array([outside_disc(z)]) if faces is None else faces.offsets - jnp.dot(faces.normals, z)

    class Config(cbfpy.CBFConfig):  # type: ignore[misc]
        def f(self, z: Any) -> Any:
            return a @ z

        def g(self, z: Any) -> Any:
            return b

        def h_1(self, z: Any) -> Any:
            return jnp.array([]) if problem.lifted else h(z)

        def h_2(self, z: Any) -> Any:
            return h(z) if problem.lifted else jnp.array([])

        def alpha(self, h: Any) -> Any:
            return DECAY_PER_S * h

        def alpha_2(self, h: Any) -> Any:
            return BRAKING_PER_S * h

    most = np.full(problem.axes, INPUT_LIMIT)
    cbf = cbfpy.CBF.from_config(
        Config(len(a), problem.axes, -most, most, solver_tol=CBFPY_TOLERANCES[backend], backend=backend)
    )
    jitted = jax.jit(lambda state, wanted: cbf.safety_filter(state, wanted))
    return lambda state, wanted: np.asarray(jitted(state, wanted))


def chase(problem: Problem, system: System, steps: int) -> list[tuple[Array, Array]]:
    """The states and wanted inputs of a filtered run."""
    state, cases = system.start, []
    for step in range(steps):
        cases.append((state, problem.wanted(step, state)))
        safe = system.filter(*cases[-1])
        if not safe.certified:
            raise RuntimeError(f"{problem.name}: step {step} is not certified")
        state = system.f(state) + system.g(state) @ safe.input
    return cases


def time_filter(
    safety_filter: Callable[[Array, Array], object], cases: Sequence[tuple[Array, Array]]
) -> float:
    """The mean CPU time of a call, in µs."""
    started_s = time.process_time()
    for state, wanted in cases:
        safety_filter(state, wanted)
    return 1e6 * (time.process_time() - started_s) / len(cases)


def time_controller(problem: Problem, system: System, step_size: float | None, steps: int) -> float:
    """The mean CPU time of `act` and `observe`, in µs, as the loss pulls the state against the constraint."""
    target = np.pad([0.5, 3.0, 1.0][: problem.axes], (0, system.state_size - problem.axes))
    loss = quadratic_loss(system, 1.0, 1e-4, target_state=target * (1 + 2 * problem.lifted))
    rehearsal, state, states = Controller(system, loss, step_size=step_size), system.start, []
    for _ in range(steps):
        state = system.f(state) + system.g(state) @ rehearsal.act()
        states.append(rehearsal.observe(state).next_state)
    controller = Controller(system, loss, step_size=step_size)
    started_s = time.process_time()
    for state in states:
        controller.act()
        controller.observe(state)
    return 1e6 * (time.process_time() - started_s) / steps


def compare(problem: Problem, backends: Sequence[str]) -> str:
    """One row of the table. The contenders take turns, so that a busy spell slows them all."""
    system = our_system(problem)
    cases = chase(problem, system, STEPS)
    ours = np.array([system.filter(*case).input for case in cases])
    corrected = np.mean(np.abs(ours - [wanted for _, wanted in cases]).max(axis=1) > 1e-6)
    peers = [cbfpy_filter(problem, backend) for backend in backends]
    compiled = system.compiled_filter()
    others: list[Filter] = [*peers, lambda state, wanted: compiled(state, wanted).input]
    difference = max(np.abs(ours - np.array([other(*case) for case in cases])).max() for other in others)
    if difference > AGREEMENT * INPUT_LIMIT:
        raise RuntimeError(f"{problem.name}: the inputs differ by {difference:.3g}, so the problems do too")
    contenders = [
        partial(time_filter, compiled, cases),
        partial(time_filter, system.filter, cases),
        partial(time_controller, problem, system, 10.0, STEPS // 4),
        partial(time_controller, problem, system, None, STEPS // 4),
        *[partial(time_filter, peer, cases) for peer in peers],
    ]
    times_us = np.median([[contender() for contender in contenders] for _ in range(REPEATS)], axis=0)
    cells = [problem.name, f"{corrected:.0%}", f"{difference:.2f}", *(f"{us:.0f}" for us in times_us)]
    return "| " + " | ".join([*cells, f"{times_us[-len(peers) :].min() / times_us[0]:.1f}"]) + " |"


def main() -> None:
    backends = ["qpax", "elastiqp"] if find_spec("elastiqp") else ["qpax"]
    if len(backends) == 1:
        print('cbfpy lacks its faster solver, so the ratios flatter us: pip install "cbfpy[elastiqp]"')
    heads = [
        "problem",
        "steps corrected",
        "inputs differ by",
        "`compiled_filter`",
        "`filter`",
        "`Controller`",
    ]
    heads += ["tuning-free", *(f"cbfpy, {backend}" for backend in backends), "cbfpy's best / compiled"]
    print("The library's mean CPU time for a step, in µs:\n")
    print("| " + " | ".join(heads) + " |\n" + "|---" * len(heads) + "|")
    for problem in problems():
        print(compare(problem, backends), flush=True)


if __name__ == "__main__":
    main()
