"""The vehicle as docs/guarantee.md models it, for all steps at once. Forces are per unit mass."""

import math
from typing import NamedTuple

import numpy as np

from offboard.audit.records import Array, Records
from offboard.settings import GRAVITY, FlightSettings, VehicleProfile

SILENCE_S = 0.05
"""A setpoint that comes later than this is late, and a stop may begin this late."""
WEIGHT = np.array([0.0, 0.0, GRAVITY])
_UP = np.array([0.0, 0.0, 1.0])
_LEAST_THRUST_M_S2 = 0.35 * GRAVITY
_TILT_RATE_RAD_S = math.radians(220)
_WITHOUT_GUST = ("no-estimator", "geometric", "px4")
"""Under these controllers the pilot leaves the gust out of its prediction. The guardian never does."""
_FACET_SHARE = math.cos(math.pi / 12)
"""A polygon of twelve sides reaches this share of its circle's radius."""


class Times(NamedTuple):
    lookahead_s: float
    """T."""
    decay_per_s: float
    """α / dt."""
    input_lag_s: float
    delay_s: float
    """D."""


class Prediction(NamedTuple):
    """Each step's state, D ahead."""

    position: Array
    velocity: Array
    acceleration: Array
    thrust: Array
    up: Array


def dot(first: Array, second: Array) -> Array:
    """Row by row, as a column."""
    return np.asarray((first * second).sum(axis=-1, keepdims=True))


def length(vectors: Array) -> Array:
    return np.asarray(np.sqrt(np.einsum("...i,...i", vectors, vectors)))


def unit(vectors: Array) -> Array:
    return np.asarray(vectors / np.maximum(length(vectors), 1e-300)[..., None])


def rotate(attitudes: Array, vectors: Array) -> Array:
    """From the body's frame to the world's, by Rodrigues' formula."""
    quaternions = unit(attitudes)
    twist = 2 * np.cross(quaternions[..., 1:], vectors)
    return np.asarray(vectors + quaternions[..., :1] * twist + np.cross(quaternions[..., 1:], twist))


def times_of(settings: FlightSettings) -> Times:
    """The x500's, times a factor that weighs the delay twice as much as the lag."""
    vehicle = settings.vehicle
    factor = max((vehicle.attitude_lag_s / 0.25 + 2 * (vehicle.attitude_delay_s + 0.02) / 0.09) / 3, 0.75)
    return Times(
        lookahead_s=0.25 * factor,
        decay_per_s=5.0 / factor,
        input_lag_s=0.1 * factor,
        delay_s=vehicle.attitude_delay_s + settings.envelope.latency_s,
    )


def thrust_of(vehicle: VehicleProfile, relative_command: Array) -> Array:
    """For a command over that of the hover. The curve is a line at a slope of 1, and a square from 1.5."""
    line = vehicle.thrust_slope * (relative_command - 1)
    squareness = np.clip(2 * vehicle.thrust_slope - 2, 0, 1)
    return np.asarray(GRAVITY * ((1 - squareness) * (1 + line) + squareness * (1 + line / 2) ** 2))


def drag_of(records: Records, vehicle: VehicleProfile) -> Array:
    """It opposes the velocity across the rotor plane."""
    up = rotate(records.state.attitude, _UP)
    return np.asarray(vehicle.drag_per_s * np.cross(up, np.cross(up, records.state.velocity)))


def predict(records: Records, settings: FlightSettings, thrust_scale: Array) -> Prediction:
    state, estimate, delay_s = records.state, records.estimate, times_of(settings).delay_s
    gust = estimate.gust
    if settings.control.controller in _WITHOUT_GUST:
        gust = np.where(records.step.by_guardian[:, None], gust, 0.0)
    others = gust + drag_of(records, settings.vehicle) - WEIGHT
    present = (thrust_scale * estimate.delivered_m_s2)[:, None] * rotate(state.attitude, _UP)
    up = rotate(state.attitude, unit(_UP + delay_s * np.cross(state.body_rates, _UP)))
    thrust = (thrust_scale * estimate.commanded_m_s2)[:, None] * up
    return Prediction(
        position=state.position + delay_s * state.velocity,
        velocity=state.velocity + delay_s * (present + others),
        acceleration=thrust + others,
        thrust=thrust,
        up=up,
    )


def input_of(records: Records, settings: FlightSettings, predicted_up: Array) -> Array:
    """The input u that each setpoint stands for, given that the thrust vector follows u with the input lag.

    Its part along the predicted axis comes from the change of the thrust command. Its part across comes from
    the angle by which the setpoint leads the attitude, which PX4 closes with the attitude lag.
    """
    estimate, setpoint, input_lag_s = records.estimate, records.setpoint, times_of(settings).input_lag_s
    before = estimate.commanded_m_s2
    change = thrust_of(settings.vehicle, setpoint.thrust / estimate.hover_thrust) - before
    along = estimate.thrust_scale * (before + change * input_lag_s / np.minimum(estimate.dt_s, input_lag_s))
    # In no time, no input changes the thrust. So any input fits such a setpoint if it keeps the thrust.
    is_held = (estimate.dt_s == 0) & (np.abs(change) < 1e-9)
    along = np.where(is_held, dot(estimate.input, predicted_up)[:, 0], along)
    up, wanted_up = rotate(records.state.attitude, _UP), rotate(setpoint.attitude, _UP)
    hinge = np.cross(up, wanted_up)
    tilt_rate = np.arctan2(length(hinge), dot(up, wanted_up)[:, 0]) / settings.vehicle.attitude_lag_s
    across = input_lag_s * tilt_rate * np.maximum(estimate.thrust_scale * before, _LEAST_THRUST_M_S2)
    return np.asarray(along[:, None] * predicted_up + across[:, None] * unit(np.cross(hinge, predicted_up)))


def stopping_distance_m(settings: FlightSettings, speed: Array, acceleration: Array) -> Array:
    """With what thrust and tilt leave in the envelope's gust, once the thrust has swung round to that."""
    vehicle = settings.vehicle
    most = _FACET_SHARE * float(thrust_of(vehicle, np.array(1 / vehicle.hover_thrust)))
    tilt_rad = min(math.radians(settings.limits.tilt_deg), math.acos(min(GRAVITY / most, 1.0)))
    braking = _FACET_SHARE * GRAVITY * math.tan(tilt_rad) - settings.envelope.gust
    swing_s = times_of(settings).input_lag_s + braking / GRAVITY / _TILT_RATE_RAD_S / 2
    reaction_s = SILENCE_S + swing_s * np.maximum(1 + acceleration / braking, 0.0)
    return np.asarray(speed * (reaction_s + speed / braking / 2))
