"""The margin that the envelope needs, as the force estimate's bandwidth and PX4's accuracy stand."""

import math
from collections import deque

import numpy as np

from constraints.lifted_barrier import standoff_m
from mapping.margin import Drift, Margin
from offboard.settings import GRAVITY, Envelope, FlightSettings
from offboard.shield.authority import horizontal_authority
from offboard.shield.envelope import vertical_step
from offboard.shield.estimate.bandwidth import LONGEST_FILTER_S
from offboard.shield.law import MOST_TILT_RATE_RAD_S, setpoint_tilt_limit_rad
from offboard.shield.timing import timing_of

FRESH_S = 1.0
"""Routes and the basic margin allow for this much time since an obstacle was seen."""
_OVERSHOOT_STEP_S = 0.002
_OVERSHOOT_SPAN_S = 2.0


def drift_of(envelope: Envelope, accuracy_m: float) -> Drift:
    return Drift(min(accuracy_m, envelope.position_accuracy_m), envelope.state_error_m)


class Uncertainty:
    def __init__(self, settings: FlightSettings) -> None:
        envelope, shortest_s = settings.envelope, settings.control.estimator_filter_s
        self._settings, self._filters_s = settings, (shortest_s, max(shortest_s, LONGEST_FILTER_S))
        self._overshoots_m = [
            [_overshoot_m(settings, step, horizontal, filter_s) for filter_s in self._filters_s]
            for step, horizontal in ((envelope.gust_step, True), (vertical_step(envelope), False))
        ]
        self._standoff_m = standoff_m(envelope.residual, timing_of(settings.vehicle))
        self.least = self.before_flight(0.0)
        """With no vibration and a perfect position."""

    def before_flight(self, accuracy_m: float) -> Margin:
        """With no vibration yet."""
        return self.at((self._filters_s[0], self._filters_s[0]), accuracy_m)

    def at(self, filters_s: tuple[float, float], accuracy_m: float, misalignment_m: float = 0.0) -> Margin:
        """`filters_s` are the force estimate's, sideways and vertically."""
        drift = drift_of(self._settings.envelope, accuracy_m)
        error_m = float(drift.within_m(FRESH_S))
        gust_m, vertical_gust_m = (
            float(np.interp(filter_s, self._filters_s, overshoots_m))
            for filter_s, overshoots_m in zip(filters_s, self._overshoots_m, strict=True)
        )
        return Margin(
            body_m=self._settings.vehicle.radius_m + error_m + misalignment_m,
            gust_m=gust_m,
            vertical_gust_m=vertical_gust_m,
            standoff_m=self._standoff_m,
            state_error_m=error_m,
            accuracy_m=drift.accuracy_m,
        )


def _overshoot_m(settings: FlightSettings, step: float, horizontal: bool, filter_s: float) -> float:
    """How far a gust step pushes a vehicle that rests on a face, with the barrier acting on the estimate.

    It integrates the motion along the face's normal, with the estimate's filter, the latency, the rate
    loop's lag, and the limits on tilt and its rate. The step ends at the largest gust.
    """
    vehicle, envelope, dt = settings.vehicle, settings.envelope, _OVERSHOOT_STEP_S
    lookahead_s, decay_per_s, input_lag_s = timing_of(vehicle)
    lag_s = vehicle.attitude_delay_s if horizontal else vehicle.thrust_lag_s
    ahead_s = vehicle.attitude_delay_s + envelope.latency_s
    most = horizontal_authority(vehicle, settings.limits) if horizontal else math.inf
    gust = max(envelope.gust, step / 2)
    p = v = jerk = farthest = 0.0
    estimate = gust - step
    thrust = -estimate
    in_transit = deque([0.0] * round(envelope.latency_s / dt))
    for _ in range(round(_OVERSHOOT_SPAN_S / dt)):
        thrust_ahead = thrust + (lag_s + envelope.latency_s) * jerk
        v_ahead, a_ahead = v + ahead_s * (thrust + estimate), thrust_ahead + estimate
        lifted = p + ahead_s * v + 2 * lookahead_s * v_ahead + lookahead_s**2 * a_ahead
        wanted = -(decay_per_s * lifted + v_ahead + 2 * lookahead_s * a_ahead) / lookahead_s**2
        wanted = max(wanted, (-most - thrust_ahead) / input_lag_s)
        if horizontal:
            tilt = math.atan(thrust / GRAVITY)
            rate = min(
                MOST_TILT_RATE_RAD_S,
                (setpoint_tilt_limit_rad(settings.limits) + tilt) / vehicle.attitude_lag_s,
            )
            wanted = max(wanted, -GRAVITY * rate / math.cos(tilt) ** 2)
        in_transit.append(wanted)
        jerk += dt * (in_transit.popleft() - jerk) / lag_s
        thrust += dt * jerk
        v += dt * (thrust + gust)
        p += dt * v
        estimate += dt * (gust - estimate) / filter_s
        farthest = max(farthest, p)
    return farthest
