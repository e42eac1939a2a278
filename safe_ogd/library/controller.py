"""Algorithm 1 of Zhou, Song and Tzoumas for a user's system, policy and loss."""

from collections import deque
from collections.abc import Callable
from typing import get_args

import numpy as np
from numpy.typing import ArrayLike

from constraints.errors import InputError
from constraints.kernel import Array
from constraints.polytope import Polytope
from constraints.projection import TOLERANCE, Solver
from safe_ogd.library.checks import as_array, check_count, check_positive
from safe_ogd.library.domain import Domain
from safe_ogd.library.experts import STEP_FACTORS, Experts
from safe_ogd.library.losses import HindsightLoss, Loss, check_loss
from safe_ogd.library.policies import DirectInput, Policy
from safe_ogd.library.run import Choice, Run, Step
from safe_ogd.library.system import System

_ROUNDING = 1e-12


class Controller:
    """Call `act`, apply its input, and pass the state that follows to `observe`.

    With no `step_size`, several are tried at once and mixed by how well each does.
    """

    def __init__(
        self,
        system: System,
        loss: Loss | Callable[[int, Array, Array], float],
        policy: Policy | None = None,
        *,
        step_size: float | None = None,
        solver: Solver = "daqp",
    ) -> None:
        if solver not in get_args(Solver):
            raise InputError(f"solver must be one of {', '.join(get_args(Solver))}, not {solver!r}")
        if policy is not None and not isinstance(policy, Policy):
            raise InputError(
                f"policy must be DirectInput(), StateFeedback(...) or DisturbanceAction(...), not {policy!r}"
            )
        self.system, self.solver = system, solver
        self.loss = loss if isinstance(loss, Loss) else Loss(loss)
        self.policy = policy or DirectInput()
        check_loss(self.loss, system)
        first = self.policy.first_parameters(system)
        if step_size is None:
            diameter = _diameter(system, self.policy)
            step_sizes = [factor * diameter for factor in STEP_FACTORS]
        else:
            check_positive("step_size", step_size)
            step_sizes = [step_size]
        self._experts = Experts(first, step_sizes, normalised=step_size is None, solver=solver)
        self.time = 0
        self.state = system.start.copy()
        memory = self.policy.noises_needed
        self._noises = deque([np.zeros(system.state_size)] * memory, maxlen=memory)
        self._last_input: Array | None = None
        self._choice: Choice | None = self._choose()

    @property
    def choice(self) -> Choice:
        """The present step's input, with whether it is certified."""
        if self._choice is None:
            self._choice = self._choose()
        return self._choice

    def act(self) -> Array:
        """The input to apply now. It stays the same until `observe` is called."""
        return self.choice.input.copy()

    def observe(self, next_state: ArrayLike) -> Step:
        """Recover the noise from the state that the input led to, and learn from the loss."""
        system, choice = self.system, self.choice
        reached = as_array("next_state", next_state, (system.state_size,))
        drift, input_matrix = choice.safe_inputs.drift, choice.safe_inputs.input_matrix
        noise = reached - drift - input_matrix.dot(choice.input)
        rounding = _ROUNDING * (1.0 + sum(map(abs, reached.tolist())))
        hindsight = HindsightLoss(self.loss, self.time, drift + noise, input_matrix)
        step = Step(
            time=self.time,
            state=self.state,
            choice=choice,
            next_state=reached,
            noise=noise,
            noise_exceeded=system.noise.exceeded_by(noise, rounding),
            safe=system.kept_constraints(self.time, choice.input, reached, self.state),
            loss=hindsight.value(choice.input),
            hindsight=hindsight,
            lesson=self._experts.learn(
                lambda parameters: hindsight.value(choice.input_of(parameters)),
                lambda parameters: hindsight.gradient(choice.input_of(parameters)).dot(choice.features),
            ),
        )
        self._noises.appendleft(noise)
        self._last_input = choice.input
        self.time, self.state, self._choice = self.time + 1, reached, None
        return step

    def _choose(self) -> Choice:
        system, policy = self.system, self.policy
        safe = system.safe_inputs(self.time, self.state, self._last_input)
        base = policy.base_input(system, self.state)
        features = policy.features(system, self.state, self._noises)
        bound = policy.norm_bound
        rows = Polytope(safe.rows.normals.dot(features), safe.rows.offsets - safe.rows.normals.dot(base))
        # A gain may be unable to meet even the input limits, as at x = 0, so none of its rows is hard.
        domain = Domain(rows, safe.limit_rows if bound is None else 0, bound)
        parameters, feasible = self._experts.decide(domain)
        wanted = base + features.dot(parameters)
        nearest = safe.nearest(wanted, self.solver)
        refused = safe.tangents is not None and bool(np.abs(nearest.input - wanted).max() > TOLERANCE)
        return Choice(
            input=nearest.input,
            certified=nearest.certified,
            guarantee=nearest.guarantee,
            overridden=refused or (bound is not None and not feasible),
            parameters=parameters.reshape(policy.shape(system)),
            safe_inputs=safe,
            domain=domain,
            base_input=base,
            features=features,
        )


def simulate(
    controller: Controller,
    steps: int,
    noise: ArrayLike | Callable[[int, Array, Array], ArrayLike] | None = None,
) -> Run:
    """Run the controller on its own model. `noise` has a row for each step, or is noise(t, state, input)."""
    check_count("steps", steps)
    size = controller.system.state_size
    rows = np.zeros((steps, size))
    if noise is not None and not callable(noise):
        rows = as_array("noise", noise, rows.shape)
    record = []
    for row in rows:
        applied, safe = controller.act(), controller.choice.safe_inputs
        if callable(noise):
            row = as_array(
                "noise(t, x, u)", noise(controller.time, controller.state.copy(), applied), (size,)
            )
        record.append(controller.observe(safe.drift + safe.input_matrix @ controller.choice.input + row))
    return Run(record)


def _diameter(system: System, policy: Policy) -> float:
    """The size of the parameters' range, which is the unit of the tuning-free step sizes."""
    if policy.norm_bound is not None:
        return 2.0 * policy.norm_bound.kappa * float(np.sqrt(policy.norm_bound.blocks))
    from scipy.optimize import linprog

    limits = system.input_set(0, system.start)
    axes = np.eye(system.input_size)
    ends = [linprog(axis, limits.normals, limits.offsets, bounds=(None, None)) for axis in (*axes, *-axes)]
    widths = -np.array([end.fun if end.success else -np.inf for end in ends]).reshape(2, -1).sum(axis=0)
    diameter = float(np.linalg.norm(widths))
    if not 0.0 < diameter < np.inf:
        raise InputError("input_set at t = 0 is unbounded or a single point: bound it, or give a step_size")
    return diameter
