"""The pace of the whole controller, which follows from how quickly the vehicle tilts."""

from constraints.lifted_barrier import Timing
from offboard.settings import Envelope, VehicleProfile

_X500 = VehicleProfile()
_USUAL_LATENCY_S = Envelope().latency_s
_DELAY_WEIGHT = 2 / 3
"""The attitude law can make up for much of a lag, but for none of a delay."""
_BRISKEST = 0.75
"""The link's latency and PX4's limit on the tilt rate do not shrink with the vehicle."""


def slowness(vehicle: VehicleProfile) -> float:
    """The factor on the x500's times. A velocity gain is divided by it, and a position gain by its square."""
    delay = (vehicle.attitude_delay_s + _USUAL_LATENCY_S) / (_X500.attitude_delay_s + _USUAL_LATENCY_S)
    lag = vehicle.attitude_lag_s / _X500.attitude_lag_s
    return max(lag + _DELAY_WEIGHT * (delay - lag), _BRISKEST)


def timing_of(vehicle: VehicleProfile) -> Timing:
    factor, x500 = slowness(vehicle), Timing()
    return Timing(x500.lookahead_s * factor, x500.decay_per_s / factor, x500.input_lag_s * factor)
