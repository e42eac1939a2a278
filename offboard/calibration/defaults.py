"""Cautious values for what a flight does not determine."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

from offboard.calibration.samples import OFFBOARD_PATH_S
from offboard.settings import VehicleProfile

LAG_MARGIN = 1.1
"""On 1 / gain. A longer lag gives gentler gains, but the tilt is overdriven in proportion to it, so a lag
far above the true one is not cautious either."""
SHORTEST_LAG_S = 0.15
"""Quicker than this must be measured: a high gain does not show that the rate loop keeps up."""
SLOW_LAG_S = 0.3
"""The slow end of real vehicles, with the offboard path."""
LONG_DELAY_S = 0.1
"""A longer delay widens the margin round obstacles."""
MOST_DELAY_SHARE = 0.6
"""Of the lag."""
LINEAR_SLOPE = 1.0
TUNING_PARAMETERS = ("MC_ROLL_P", "MC_PITCH_P", "THR_MDL_FAC")


@dataclass(frozen=True, slots=True)
class Tuning:
    """What PX4's parameters say."""

    tilt_gains_per_s: tuple[float, float] | None = None
    """MC_ROLL_P and MC_PITCH_P."""
    thrust_model_factor: float = 0.0
    """THR_MDL_FAC, from 0 to 1."""

    @classmethod
    def of(cls, parameters: Mapping[str, float]) -> "Tuning":
        roll, pitch, factor = (parameters.get(name, 0.0) for name in TUNING_PARAMETERS)
        known = 0 < roll < math.inf and 0 < pitch < math.inf
        return cls((roll, pitch) if known else None, factor if 0 < factor <= 1 else 0.0)


@dataclass(frozen=True, slots=True)
class Default:
    value: float
    origin: str


def default_lag(tuning: Tuning) -> Default:
    if tuning.tilt_gains_per_s is None:
        return Default(SLOW_LAG_S, "that of a slow vehicle")
    lag_s = LAG_MARGIN / min(tuning.tilt_gains_per_s) + OFFBOARD_PATH_S
    return Default(max(lag_s, SHORTEST_LAG_S), "on the slow side of what MC_ROLL_P and MC_PITCH_P imply")


def default_delay(lag_s: float, rough_delay_s: float) -> Default:
    """It is longer still if an uncertain fit hints at that."""
    return Default(min(max(LONG_DELAY_S, rough_delay_s), MOST_DELAY_SHARE * lag_s), "a long one for this lag")


def default_slope(tuning: Tuning, hover_thrust: float) -> Default:
    """Real rotors are seldom steeper than the x500's. Too steep a slope only softens thrust corrections."""
    slope, factor = VehicleProfile().thrust_slope, tuning.thrust_model_factor
    if factor == 0:
        return Default(slope, "the x500's steep one, which makes thrust corrections gentle")
    # PX4 solves thrust = factor signal² + (1 - factor) signal for the motors' signal.
    flattening = (1 + (1 - factor) / math.sqrt((1 - factor) ** 2 + 4 * factor * hover_thrust)) / 2
    return Default(max(slope * flattening, LINEAR_SLOPE), "the x500's steep one, flattened by THR_MDL_FAC")
