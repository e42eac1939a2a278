"""Train DDPG on the pendulum with Stable-Baselines3, behind the same projection as in the experiment."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from constraints.kernel import Array
from safe_ogd.library import InputError
from scripts.pendulum_model import (
    NOISES,
    TORQUE_LIMIT_NM,
    draw_noise,
    paper_loss,
    pendulum,
    score_law,
)

FORMAT_VERSION = 1

_STATE_SCALE = np.array([0.2, 0.5])
"""Typical angle and rate, so that the networks see numbers near 1."""
_REWARD_SCALE = 5.0
_EPISODE_STEPS = 50
_CHECK_EVERY_STEPS = 1000
_TRAINING_SEEDS = 2_000_000
"""Training noise starts at this seed, apart from the tuning runs and the scored runs."""


@dataclass(frozen=True)
class Actor:
    """The trained policy in NumPy, so that scoring it needs no PyTorch."""

    layers: list[Array]
    """Each layer's weights, with its bias as the last column."""

    def __call__(self, state: Array) -> Array:
        signal = state / _STATE_SCALE
        for layer in self.layers:
            summed = layer[:, :-1] @ signal + layer[:, -1]
            signal = np.maximum(summed, 0.0)
        torque: Array = TORQUE_LIMIT_NM * np.tanh(summed)
        return torque

    def save(self, path: Path) -> None:
        path.parent.mkdir(parents=True, exist_ok=True)
        with path.open("wb") as file:
            np.savez(file, *self.layers, version=FORMAT_VERSION)

    @staticmethod
    def load(path: Path) -> "Actor":
        try:
            with np.load(path) as stored:
                if stored["version"] == FORMAT_VERSION:
                    return Actor([stored[f"arr_{index}"] for index in range(len(stored) - 1)])
        except Exception:  # NumPy has a different error for each kind of wrong file.
            pass
        raise InputError(f"{path} is not a DDPG actor of this version: name a new file to train one")


def train(steps: int, tuning_noises: list[Array]) -> Actor:
    """Train for `steps`, printing the learning curve, and keep the best actor on the tuning runs."""
    try:
        import torch
        from stable_baselines3 import DDPG
        from stable_baselines3.common.noise import NormalActionNoise
    except ImportError:
        raise InputError("training DDPG needs its extra: pip install -e '.[ddpg]'") from None

    torch.set_num_threads(1)
    model = DDPG(
        "MlpPolicy",
        _environment(),
        gamma=0.9,
        tau=0.02,
        batch_size=128,
        learning_starts=500,
        action_noise=NormalActionNoise(np.zeros(1), np.full(1, 0.3)),
        policy_kwargs={"net_arch": [64, 64]},
        seed=0,
        device="cpu",
    )
    system, checkpoints = pendulum(), []
    while model.num_timesteps < steps:
        model.learn(min(_CHECK_EVERY_STEPS, steps - model.num_timesteps), reset_num_timesteps=False)
        weights = [tensor.detach().numpy().astype(float) for tensor in model.actor.mu.parameters()]
        actor = Actor([np.column_stack(pair) for pair in zip(weights[::2], weights[1::2], strict=True)])
        loss = float(np.mean([score_law(system, actor, noise, True).loss for noise in tuning_noises]))
        print(f"DDPG after {model.num_timesteps} steps: loss {loss:.2f} on the tuning runs", flush=True)
        checkpoints.append((loss, actor))
    return min(checkpoints, key=lambda checkpoint: checkpoint[0])[1]


def _environment() -> Any:
    import gymnasium

    system = pendulum()

    class Pendulum(gymnasium.Env):  # type: ignore[misc]
        observation_space = gymnasium.spaces.Box(-np.inf, np.inf, (2,))
        action_space = gymnasium.spaces.Box(-1.0, 1.0, (1,))
        episodes = 0

        def reset(self, *, seed: int | None = None, options: Any = None) -> tuple[Any, dict[str, Any]]:
            super().reset(seed=seed)
            self.episodes += 1
            kind = NOISES[self.episodes % len(NOISES)]
            self.noise = draw_noise(kind, _TRAINING_SEEDS + self.episodes, _EPISODE_STEPS)
            self.time, self.state = 0, self.np_random.uniform(-1.0, 1.0, 2) * _STATE_SCALE
            return self.observation(), {}

        def step(self, action: Array) -> tuple[Any, float, bool, bool, dict[str, Any]]:
            safe = system.safe_inputs(self.time, self.state)
            torque = safe.project(TORQUE_LIMIT_NM * action.astype(float)).point
            self.state = safe.drift + safe.input_matrix @ torque + self.noise[self.time]
            self.time += 1
            # A fall cuts the episode short without ending its cost, so that falling never pays.
            cut = self.time == _EPISODE_STEPS or not system.state_set(0).contains(self.state)
            return self.observation(), -_REWARD_SCALE * paper_loss(self.state, torque), False, cut, {}

        def observation(self) -> Any:
            return (self.state / _STATE_SCALE).astype(np.float32)

    return Pendulum()
