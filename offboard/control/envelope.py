"""The declared envelope: the margin that it needs, whether thrust can meet it, and whether it holds."""

import math
from collections import deque

import numpy as np

from constraints.kernel import Array
from constraints.lifted_barrier import DECAY_PER_S, INPUT_LAG_S, LOOKAHEAD_S, standoff_m
from mapping.margin import Margin
from offboard.control.attitude_law import LEAST_THRUST_M_S2, MOST_TILT_RATE_RAD_S, setpoint_tilt_limit_rad
from offboard.control.thrust_curve import ThrustCurve
from offboard.errors import InputError
from offboard.settings import GRAVITY, Envelope, FlightSettings, Limits, VehicleProfile

_POLYTOPE_LOSS = math.cos(math.pi / 12)
_HORIZONTAL_RESERVE_M_S2 = 1.5
_VERTICAL_RESERVE_M_S2 = 0.5
"""What must be left over for manoeuvring in the largest gust."""
_WINDOW_S = 1.5
_SLICE_S = 0.1
_OVERSHOOT_STEP_S = 0.002
_OVERSHOOT_SPAN_S = 2.0


def horizontal_authority(vehicle: VehicleProfile, limits: Limits) -> float:
    """The largest level acceleration that tilt and thrust allow, m/s²."""
    most = _POLYTOPE_LOSS * ThrustCurve(vehicle).thrust_m_s2(1.0)
    by_thrust = math.sqrt(max(most**2 - GRAVITY**2, 0.0))
    return _POLYTOPE_LOSS * min(GRAVITY * math.tan(math.radians(limits.tilt_deg)), by_thrust)


def check_envelope(vehicle: VehicleProfile, envelope: Envelope, limits: Limits) -> None:
    """Refuse an envelope whose gust, from any side, would leave too little to fly with."""
    most = _POLYTOPE_LOSS * ThrustCurve(vehicle).thrust_m_s2(1.0)
    level = horizontal_authority(vehicle, limits) - _HORIZONTAL_RESERVE_M_S2
    vertical = min(most - GRAVITY, GRAVITY - LEAST_THRUST_M_S2) - _VERTICAL_RESERVE_M_S2
    if envelope.gust > min(level, vertical):
        raise InputError(
            f"envelope.gust is {envelope.gust:g} m/s², but a vehicle that hovers at thrust "
            f"{vehicle.hover_thrust:g} and tilts at most {limits.tilt_deg:g}° can meet only "
            f"{max(min(level, vertical), 0):.1f} m/s²; lower envelope.gust, or "
            + ("raise limits.tilt_deg" if level < vertical else "lighten the vehicle")
        )


def derive_margin(settings: FlightSettings) -> Margin:
    envelope = settings.envelope
    return Margin(
        body_m=settings.vehicle.radius_m + envelope.state_error_m,
        gust_m=_overshoot_m(settings, envelope.gust_step, horizontal=True),
        vertical_gust_m=_overshoot_m(settings, _vertical_step(envelope), horizontal=False),
        standoff_m=standoff_m(envelope.residual),
    )


def _vertical_step(envelope: Envelope) -> float:
    declared = envelope.vertical_gust_step
    return min(envelope.gust, envelope.gust_step) if declared is None else declared


def _overshoot_m(settings: FlightSettings, step: float, horizontal: bool) -> float:
    """How far a gust step pushes a vehicle that rests on a face, with the barrier acting on the estimate.

    It integrates the motion along the face's normal, with the estimate's filter, the latency, the rate
    loop's lag, and the limits on tilt and its rate. The step ends at the largest gust.
    """
    vehicle, envelope, dt = settings.vehicle, settings.envelope, _OVERSHOOT_STEP_S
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
        lifted = p + ahead_s * v + 2 * LOOKAHEAD_S * v_ahead + LOOKAHEAD_S**2 * a_ahead
        wanted = -(DECAY_PER_S * lifted + v_ahead + 2 * LOOKAHEAD_S * a_ahead) / LOOKAHEAD_S**2
        wanted = max(wanted, (-most - thrust_ahead) / INPUT_LAG_S)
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
        estimate += dt * (gust - estimate) / settings.control.estimator_filter_s
        farthest = max(farthest, p)
    return farthest


class EnvelopeMonitor:
    """Compares the force estimate with the declared gust and gust step."""

    def __init__(self, envelope: Envelope) -> None:
        self._most = envelope.gust + envelope.residual
        self._most_step = envelope.gust_step + 2 * envelope.residual
        self._most_vertical_step = _vertical_step(envelope) + 2 * envelope.residual
        self._recent: deque[tuple[float, float, float]] = deque(maxlen=round(_WINDOW_S / _SLICE_S))
        self._sampled_s = -math.inf
        self._stepped_too_far = False
        self.largest_gust = 0.0
        self.held = True

    def note_breach(self) -> None:
        """For a breach that the force estimate cannot show, such as an upset touchdown."""
        self.held = False

    def holds(self, time_s: float, gust: Array) -> bool:
        x, y, z = gust.tolist()
        size = math.hypot(x, y, z)
        if time_s - self._sampled_s >= _SLICE_S - 1e-6:
            self._sampled_s = time_s
            self._recent.append((x, y, z))
            change = np.array(self._recent) - gust
            self._stepped_too_far = bool(
                np.hypot(change[:, 0], change[:, 1]).max() > self._most_step
                or np.abs(change[:, 2]).max() > self._most_vertical_step
            )
        self.largest_gust = max(self.largest_gust, size)
        inside = size <= self._most and not self._stepped_too_far
        self.held &= inside
        return inside
