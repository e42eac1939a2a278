"""The signals that the policy weighs, on each axis. None of them lasts in a steady state."""

import numpy as np
from numpy.typing import NDArray

from constraints.kernel import Array, kernel, length

GUST_SPANS_S = (0.06, 0.15, 0.35, 0.8)
"""The first features are the gust's change over these times: the gust less its mean over each."""
SLIP, JERK = len(GUST_SPANS_S), len(GUST_SPANS_S) + 1
"""Then come the speed at which the position moves beyond what the velocity says, and the reference's jerk."""
FEATURES = JERK + 1
SMOOTHING_S = 0.03
"""The gust is smoothed for this long first. A lead would otherwise treble the jitter of the tilt setpoint."""
SLIP_SPAN_S = 0.25
_MOST_SLIP_M_S = 0.3
"""More than this is a jump of the estimate."""
_MOST_CHANGE_M_S2 = 3.0
"""The gust features fade out as the longest of them grows from this to twice this. The base law alone then
turns the vehicle as fast as it can, and a lead would only saturate the motors."""
_STRAINED, _SPENT = 0.78, 0.88
"""They also fade out between these shares of the thrust that the base law may use. A quick turn of the body
then costs thrust, which passes for a gust. A lead would answer it by turning faster still."""
_RETURN_S = 3.0
_SMOOTH, MEMORIES = SLIP + 1, SLIP + 2
"""An axis's memory holds the gust's means, where the velocity says that it is, and the smooth gust."""


def gust_response(frequencies_rad_s: Array) -> NDArray[np.complex128]:
    """A row for each gust feature: its size and phase in a gust that swings."""
    turns = 1j * np.outer(GUST_SPANS_S, frequencies_rad_s)
    return np.asarray(turns / (1 + turns) / (1 + 1j * SMOOTHING_S * frequencies_rad_s))


@kernel
def restart_features(memory: Array, disturbance: Array, position: Array) -> None:
    for axis in range(3):
        memory[axis] = disturbance[axis]
        memory[axis, SLIP] = position[axis]


@kernel
def advance_features(
    features: Array,
    memory: Array,
    disturbance: Array,
    position: Array,
    velocity: Array,
    jerk: Array,
    dt_s: float,
) -> None:
    for axis in range(3):
        memory[axis, _SMOOTH] += (disturbance[axis] - memory[axis, _SMOOTH]) * dt_s / (SMOOTHING_S + dt_s)
        for index, span_s in enumerate(GUST_SPANS_S):
            memory[axis, index] += (memory[axis, _SMOOTH] - memory[axis, index]) * dt_s / (span_s + dt_s)
            features[axis, index] = memory[axis, _SMOOTH] - memory[axis, index]
        slip_m_s = (position[axis] - memory[axis, SLIP] - dt_s * velocity[axis]) / (SLIP_SPAN_S + dt_s)
        features[axis, SLIP] = min(max(slip_m_s, -_MOST_SLIP_M_S), _MOST_SLIP_M_S)
        memory[axis, SLIP] = position[axis] - SLIP_SPAN_S * features[axis, SLIP]
        features[axis, JERK] = jerk[axis]


@kernel
def fade(features: Array, faded: float, thrust_share: float, dt_s: float) -> float:
    """Takes a share off the gust features, and returns it. The share rises at once, and falls slowly."""
    excess = length(features[:, SLIP - 1]) / _MOST_CHANGE_M_S2 - 1
    strain = (thrust_share - _STRAINED) / (_SPENT - _STRAINED)
    faded = min(max(excess, strain, faded - dt_s / _RETURN_S, 0.0), 1.0)
    features[:, :SLIP] *= 1 - faded
    return faded
