"""How the tracking error answers an offset to the base law. It is linear, so the loss is convex."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from constraints.kernel import Array, kernel

ACCELERATION, VELOCITY, AHEAD, POSITION = range(4)
"""A response's columns. The first three are predicted past the delay, and the last is the present error."""
_LONGEST_SUBSTEP_S = 0.0125


class Loop(NamedTuple):
    position_gain: float
    velocity_gain: float
    input_lag_s: float
    delay_s: float

    def response(self, frequencies_rad_s: Array) -> tuple[NDArray[np.complex128], NDArray[np.complex128]]:
        """The position error and the predicted velocity error, for each m/s² of a swinging offset."""
        s = 1j * frequencies_rad_s
        ahead = 1 / (s**2 * (1 + self.input_lag_s * s) + self.velocity_gain * s + self.position_gain)
        return ahead / (1 + self.delay_s * s), ahead * s


@kernel
def advance_responses(
    responses: Array,
    offsets: Array,
    position_gain: float,
    velocity_gain: float,
    input_lag_s: float,
    delay_s: float,
    dt_s: float,
) -> None:
    """Moves on the response to each of `offsets`, which have a row for each axis and were held for `dt_s`."""
    parts = int(dt_s / _LONGEST_SUBSTEP_S) + 1
    dt = dt_s / parts
    for axis in range(3):
        for index in range(offsets.shape[1]):
            x = responses[axis, index]
            for _ in range(parts):
                wanted = offsets[axis, index] - position_gain * x[AHEAD] - velocity_gain * x[VELOCITY]
                x[ACCELERATION] += (wanted - x[ACCELERATION]) * dt / (input_lag_s + dt / 2)
                x[VELOCITY] += dt * x[ACCELERATION]
                x[AHEAD] += dt * x[VELOCITY]
                x[POSITION] += (x[AHEAD] - x[POSITION]) * dt / (delay_s + dt)
