"""Dynamic regret (Definition 1) and the bound from the proof of Theorem 1."""

from collections.abc import Callable
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any

import numpy as np

from constraints.errors import InputError
from constraints.kernel import Array
from constraints.polytope import Polytope
from safe_ogd.library.domain import Domain
from safe_ogd.library.run import Run, Step


@dataclass(frozen=True)
class Regret:
    """The comparator knows each step's noise but looks one step ahead, from the run's own states."""

    regret: float
    bound: float | None
    """None if the domain was empty on some step, since the theorem then says nothing."""
    comparator_variation: float
    """C_T."""
    set_variation: float
    """S_T. Among several step sizes, this and G belong to the one with the least bound."""
    diameter: float
    """D: the diagonal of the box round zero and every decision that the proof compares."""
    gradient_bound: float
    """G: the largest gradient of the run."""
    per_step: Array = field(repr=False)
    comparators: Array = field(repr=False)
    """The best parameters in hindsight, flattened, one row for each step."""


def dynamic_regret(run: Run) -> Regret:
    steps = run.steps
    if not steps or any(after.time != before.time + 1 for before, after in pairwise(steps)):
        raise InputError("the run must hold one or more consecutive steps of one controller")
    comparators, per_step = _comparators(steps)
    comparator_variation = float(np.linalg.norm(np.diff(comparators, axis=0), axis=1).sum())

    # Axes: step, learner, parameter.
    decisions = np.array([step.lesson.decisions for step in steps])
    gradients = np.array([step.lesson.gradients for step in steps])
    step_sizes = np.array([step.lesson.step_sizes for step in steps])
    stepped = decisions - step_sizes[:, :, None] * gradients
    unchanged_domain = np.array(
        [[step.choice.domain.project(p).point for p in row] for step, row in zip(steps, stepped, strict=True)]
    )
    set_variation = np.linalg.norm(unchanged_domain[:-1] - decisions[1:], axis=2).sum(axis=0)
    size = comparators.shape[1]
    points = np.vstack([part.reshape(-1, size) for part in (np.zeros(size), comparators, decisions)])
    diameter = float(np.linalg.norm(np.ptp(points, axis=0)))
    gradient_norms = np.linalg.norm(gradients, axis=2)
    gradient_bound = gradient_norms.max(axis=0)

    if (step_sizes == step_sizes[0]).all():
        descent = step_sizes[0] * len(steps) * gradient_bound**2 / 2.0
    else:
        descent = (step_sizes * gradient_norms**2).sum(axis=0) / 2.0
    tracking = 7.0 * diameter**2 / 4.0 + diameter * (comparator_variation + set_variation)
    bounds = tracking / step_sizes[-1] + descent + 2.0 * sum(step.lesson.mixing_gap for step in steps)
    best = int(np.argmin(bounds))
    covered = all(step.choice.certified and not step.choice.overridden for step in steps)
    return Regret(
        regret=float(per_step.sum()),
        bound=float(bounds[best]) if covered else None,
        comparator_variation=comparator_variation,
        set_variation=float(set_variation[best]),
        diameter=diameter,
        gradient_bound=float(gradient_bound[best]),
        per_step=per_step,
        comparators=comparators,
    )


def _comparators(steps: list[Step]) -> tuple[Array, Array]:
    """The best parameters on each step, and what they would have saved. An empty domain has no better."""
    slope = max(float(np.linalg.norm(step.hindsight.gradient(step.choice.input))) for step in steps) or 1.0
    best = steps[0].choice.parameters.ravel()
    comparators, savings = [], []
    for step in steps:
        saving = 0.0
        if step.choice.certified and not step.choice.overridden:
            best = _best_parameters(step, best, slope)
            saving = step.loss - step.hindsight.value(step.choice.input_of(best))
        comparators.append(best)
        savings.append(saving)
    return np.array(comparators), np.array(savings)


def _best_parameters(step: Step, previous: Array, slope: float) -> Array:
    """Many gains give the best input. The one nearest to `previous` is tried first, to keep C_T small."""
    choice, loss = step.choice, step.hindsight
    best_input = _minimise(
        loss.value, loss.gradient, choice.input, Domain(choice.safe_inputs.rows, 0, None), slope
    )
    nearest: Array = previous + np.linalg.pinv(choice.features) @ (best_input - choice.input_of(previous))
    bound = choice.domain.bound
    if np.allclose(choice.input_of(nearest), best_input) and (bound is None or bound.holds(nearest)):
        return nearest
    if not choice.features.any():
        return previous
    return _minimise(
        lambda parameters: loss.value(choice.input_of(parameters)),
        lambda parameters: loss.gradient(choice.input_of(parameters)) @ choice.features,
        choice.parameters.ravel(),
        choice.domain,
        slope * float(np.linalg.norm(choice.features)),
    )


def _minimise(
    value: Callable[[Array], float],
    gradient: Callable[[Array], Array],
    feasible: Array,
    domain: Domain,
    slope: float,
) -> Array:
    """The minimiser over `domain`. Dividing by a typical `slope` frees the tolerance from the loss's unit."""
    from scipy.optimize import minimize

    lengths = np.linalg.norm(domain.rows.normals, axis=1)
    used = lengths > 0.0
    rows = Polytope(
        domain.rows.normals[used] / lengths[used, None], domain.rows.offsets[used] / lengths[used]
    )
    constraints: list[dict[str, Any]] = [{"type": "ineq", "fun": rows.slack, "jac": lambda _: -rows.normals}]
    if (bound := domain.bound) is not None:
        block_of = np.repeat(np.eye(bound.blocks), len(feasible) // bound.blocks, axis=1)
        constraints.append(
            {
                "type": "ineq",
                "fun": lambda point: (bound.kappa**2 - bound.norms(point) ** 2) / bound.kappa,
                "jac": lambda point: -2.0 * block_of * point / bound.kappa,
            }
        )
    result = minimize(
        lambda point: value(point) / slope,
        feasible,
        jac=lambda point: gradient(point) / slope,
        method="SLSQP",
        constraints=constraints,
        options={"ftol": 1e-13, "maxiter": 200},
    )
    found, inside = domain.project(np.ascontiguousarray(result.x))
    return found if inside and value(found) <= value(feasible) else feasible
