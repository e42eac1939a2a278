"""Vibration as PX4 meets it: one IMU sample every 5 ms or so, each of which it also integrates.

Messages carry the newest sample unfiltered, so a stream at 100 Hz aliases it. Velocity and attitude hold its
integral.
"""

import functools
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from constraints.kernel import Array
from sitl.model.vibration_file import read_vibration

CHANNELS = 12
"""Specific force, body rates, and the integrals of both."""
_SAMPLE_S = 0.005
_SHORTEST_SAMPLE_S = 0.004
"""A faster recording is averaged down to PX4's default IMU_INTEG_RATE."""
_CORRECTED_S = 1.0
"""The estimator removes what builds up in the integrals over longer than this."""
_SYNTHETIC_S = 30.0


@dataclass(frozen=True, slots=True)
class _Recipe:
    """Rotors whose speeds wander, over broad noise. Sizes are rms: m/s² on three axes, then rad/s."""

    sample_s: float
    rotors_hz: tuple[float, ...]
    wander_hz: float
    tones: tuple[float, ...]
    noise: tuple[float, ...]


_RECIPES = {
    "moderate": _Recipe(
        0.00505, (47.0, 56.0, 62.0, 66.0), 3.0,
        (2.15, 1.55, 1.42, 0.02, 0.022, 0.02), (0.2, 0.25, 0.2, 0.03, 0.03, 0.012),
    ),
    "loud": _Recipe(
        0.00452, (87.0, 97.0, 103.0, 108.0), 4.0,
        (1.28, 1.93, 5.0, 0.145, 0.16, 0.06), (0.3, 0.42, 1.0, 0.085, 0.065, 0.025),
    ),
}  # fmt: skip


@dataclass(frozen=True, eq=False)
class Vibration:
    sample_s: float
    rows: Array

    def at(self, times_s: Array) -> Array:
        """The newest sample at each time. The record loops."""
        return self.rows[(times_s / self.sample_s).astype(np.int64) % len(self.rows)]


def load_vibration(name: str) -> Vibration:
    """`name` is the scenario's `simulation.vibration`."""
    if name == "none":
        return Vibration(_SAMPLE_S, np.zeros((1, CHANNELS)))
    return _load(name, 0 if name in _RECIPES else Path(name).stat().st_mtime_ns)


@functools.lru_cache(maxsize=4)
def _load(name: str, modified_ns: int) -> Vibration:
    from scipy.signal import lfilter

    sample_s, samples = _synthesise(_RECIPES[name]) if name in _RECIPES else read_vibration(Path(name))
    if sample_s < _SHORTEST_SAMPLE_S:
        group = round(_SAMPLE_S / sample_s)
        samples = samples[: len(samples) // group * group].reshape(-1, group, samples.shape[1]).mean(axis=1)
        sample_s *= group
    samples = samples - samples.mean(axis=0)
    # The second pass through the loop starts where the first ends, so the integrals join up.
    twice = lfilter([sample_s], [1, sample_s / _CORRECTED_S - 1], np.tile(samples, (2, 1)), axis=0)
    return Vibration(sample_s, np.hstack([samples, twice[len(samples) :]]))


def _synthesise(recipe: _Recipe) -> tuple[float, Array]:
    from scipy.ndimage import gaussian_filter1d

    rng, count = np.random.default_rng(0), round(_SYNTHETIC_S / recipe.sample_s)
    wander = gaussian_filter1d(
        rng.standard_normal((count, len(recipe.rotors_hz))), 0.1 / recipe.sample_s, axis=0
    )
    speeds_hz = recipe.rotors_hz + recipe.wander_hz * wander / wander.std(axis=0)
    angles = 2 * np.pi * recipe.sample_s * np.cumsum(speeds_hz, axis=0)
    tones = np.sin(angles[:, :, None] + rng.uniform(0, 2 * np.pi, (len(recipe.rotors_hz), 6))).sum(axis=1)
    # Recordings have little at low frequencies, where the vehicle's real motion lies.
    noise = rng.standard_normal((count, 6))
    noise -= gaussian_filter1d(noise, 0.03 / recipe.sample_s, axis=0)
    return recipe.sample_s, recipe.tones * tones / tones.std(axis=0) + recipe.noise * noise / noise.std(
        axis=0
    )
