"""The paper's three ways to turn learned parameters θ into an input. Each is u = base(x) + M θ."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cache

import numpy as np
from numpy.typing import ArrayLike

from constraints.errors import InputError
from constraints.kernel import Array
from safe_ogd.library.checks import as_array, check_callable, check_count, check_positive
from safe_ogd.library.domain import NormBound
from safe_ogd.library.system import System


@dataclass(frozen=True)
class Policy(ABC):
    initial: ArrayLike | None = field(default=None, kw_only=True)
    """The first parameters; zero if None. They are projected onto the first safe set."""
    base: Callable[[Array], ArrayLike] | None = field(default=None, kw_only=True)
    """A stabilising controller of the state, to which the learned input is added (Remark 1)."""

    @abstractmethod
    def shape(self, system: System) -> tuple[int, ...]:
        """The shape of the parameters."""

    @abstractmethod
    def features(self, system: System, state: Array, noises: Sequence[Array]) -> Array:
        """M, from the state and the latest noises, newest first."""

    @property
    def norm_bound(self) -> NormBound | None:
        return None

    @property
    def noises_needed(self) -> int:
        return 0

    def first_parameters(self, system: System) -> Array:
        if self.base is not None:
            check_callable("the policy's base", self.base, "state")
        if self.initial is None:
            return np.zeros(self.shape(system)).ravel()
        parameters = as_array("the policy's initial", self.initial, self.shape(system)).ravel()
        bound = self.norm_bound
        if bound is not None and not bound.holds(parameters):
            raise InputError(
                f"the policy's initial gain has norm {bound.norms(parameters).max():.4g}, "
                f"above kappa = {bound.kappa}: raise kappa or scale the gain down"
            )
        return parameters

    def base_input(self, system: System, state: Array) -> Array:
        if self.base is None:
            return np.zeros(system.input_size)
        return as_array("the policy's base(x)", self.base(state.copy()), (system.input_size,))


@dataclass(frozen=True)
class DirectInput(Policy):
    """Learn the input itself."""

    def shape(self, system: System) -> tuple[int, ...]:
        return (system.input_size,)

    def features(self, system: System, state: Array, noises: Sequence[Array]) -> Array:
        return _identity(system.input_size).copy()


@dataclass(frozen=True)
class StateFeedback(Policy):
    """u = −K x, with the Frobenius norm of K at most `kappa`."""

    kappa: float

    def __post_init__(self) -> None:
        check_positive("kappa", self.kappa)

    @property
    def norm_bound(self) -> NormBound:
        return NormBound(self.kappa, blocks=1)

    def shape(self, system: System) -> tuple[int, ...]:
        return (system.input_size, system.state_size)

    def features(self, system: System, state: Array, noises: Sequence[Array]) -> Array:
        return _times(-state, system.input_size)


@dataclass(frozen=True)
class DisturbanceAction(Policy):
    """u = Σᵢ K[i] w(t − 1 − i) over `memory` noises, with the Frobenius norm of each K[i] at most `kappa`."""

    kappa: float
    memory: int

    def __post_init__(self) -> None:
        check_positive("kappa", self.kappa)
        check_count("memory", self.memory)

    @property
    def norm_bound(self) -> NormBound:
        return NormBound(self.kappa, blocks=self.memory)

    @property
    def noises_needed(self) -> int:
        return self.memory

    def shape(self, system: System) -> tuple[int, ...]:
        return (self.memory, system.input_size, system.state_size)

    def features(self, system: System, state: Array, noises: Sequence[Array]) -> Array:
        return np.hstack([_times(noise, system.input_size) for noise in noises])


@cache
def _identity(size: int) -> Array:
    return np.eye(size)


def _times(vector: Array, inputs: int) -> Array:
    """The matrix M with M @ K.ravel() = K @ vector."""
    return (_identity(inputs)[:, :, None] * vector).reshape(inputs, -1)
