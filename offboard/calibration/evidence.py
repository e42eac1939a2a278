"""Whether a flight determines a quantity."""

from dataclasses import dataclass

import numpy as np

from constraints.kernel import Array
from offboard.calibration.samples import STEP_S, Mask, averaged

LEAST_FLIGHT_S = 5.0
"""Of lively movement, for a response to be fitted."""
LIVELY_WINDOW_S = 2.0
MOST_UNEXPLAINED = 0.35
"""The fit's rms error, as a share of the rms of what it has to explain. Beyond it the commands are largely
PX4's answers to gusts, which bias a fit however long the flight is."""
LEAST_RESPONSE_SHARE = 0.1
"""A vehicle that moves by less than this share of its commands is not in free flight."""
JACKKNIFE_BLOCKS = 10
MORE_MOVEMENT = "fly brisk stick movements in roll, pitch and throttle, or use calibrate --connect"
CALMER_FLIGHT = "tune PX4's rate and attitude loops, and fly in calm air"
FREE_FLIGHT = "the vehicle was held or on the ground, so give a free flight"


@dataclass(frozen=True, slots=True)
class Unknown:
    """Stands in for a quantity that the flight does not determine."""

    cause: str
    fix: str


def liveliness(changes: Array, kept: Mask) -> Array:
    """A command's rms round each kept time. Fits use the lively times, which a long hover would drown."""
    power = (changes**2).reshape(len(changes), -1).sum(axis=1)
    return np.sqrt(np.maximum(averaged(power, LIVELY_WINDOW_S), 0)) * kept


def sustained(levels: Array) -> float:
    """The highest of `liveliness` that is reached for LEAST_FLIGHT_S in all."""
    return float(np.sort(levels)[-round(LEAST_FLIGHT_S / STEP_S)])


def standard_errors(jacobian: Array, residuals: Array) -> Array:
    """Of each parameter of a least-squares fit, from how far it moves when a part of the flight is left out.

    Neighbouring residuals are alike, so the usual formula would give far too little.
    """
    shifts = [
        np.linalg.lstsq(np.delete(jacobian, block, axis=0), np.delete(residuals, block), rcond=None)[0]
        for block in np.array_split(np.arange(len(residuals)), JACKKNIFE_BLOCKS)
    ]
    return np.asarray(np.sqrt((JACKKNIFE_BLOCKS - 1) * np.var(shifts, axis=0)))
