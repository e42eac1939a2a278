"""Checks that each step's estimate follows from PX4's state, and from the step and the setpoint before it."""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from offboard.audit.model import SILENCE_S, WEIGHT, dot, drag_of, length, rotate, thrust_of
from offboard.audit.records import Array, Mask, Records
from offboard.settings import GRAVITY, FlightSettings

_LONGEST_STEP_S = 0.1
_JUMP_M = 0.5
_JUMP_RAD = math.radians(15)
"""A reset that PX4 does not announce is at least one of these."""
_HARDEST_M_S2 = 3 * GRAVITY
"""No dead reckoning accelerates by more."""
_AVERAGING_S = 0.005
"""The specific force is a mean over a step, which has this lag."""
_ADAPTATION_S = 1.5


class Condition(NamedTuple):
    """It fails on a step whose `value` is over `most`, or is NaN."""

    check: str
    words: str
    """The value is formatted into these."""
    value: Array
    most: Array | float = 1e-6


def before(values: NDArray[Any]) -> NDArray[Any]:
    """For each row, the one before it. The first has its own."""
    return np.concatenate([values[:1], values[:-1]])


def follows_of(records: Records) -> Mask:
    """Whether the step before in the log is the one that this step went on from, and has an estimate.

    The guardian goes on from a briefing, so each of its turns begins afresh, after a silence.
    """
    step = records.step
    follows: Mask = np.isfinite(before(records.estimate.dt_s)) & ~records.after_gap[:-1]
    follows &= step.by_guardian == before(step.by_guardian)
    follows &= ~step.by_guardian | (step.now_s - before(step.now_s) <= SILENCE_S)
    follows[0] = False
    return follows


def estimate_conditions(records: Records, settings: FlightSettings) -> Iterator[Condition]:
    estimate, state, follows = records.estimate, records.state, follows_of(records)
    reading_s = estimate.measured_s - before(estimate.measured_s)
    is_new = np.where(follows, reading_s != 0, records.px4.time_s == state.time_s)
    yield _condition("the state is not PX4's, by {:.3g}", _apart_from_px4(records), is_new)

    dt_s = state.time_s - before(state.time_s)
    coasted = before(state.position) + dt_s[:, None] * before(state.velocity)
    moved_m = length(estimate.offset - before(estimate.offset))
    is_turned = np.abs(dot(state.attitude, before(state.attitude))[:, 0]) < math.cos(_JUMP_RAD / 2)
    is_reset = (state.reset_counter != before(state.reset_counter)) | (moved_m > _JUMP_M) | is_turned
    yield _condition(
        "the frame moved by {:.3g} m more than a reset explains",
        np.where(is_reset, length(state.position - coasted), moved_m),
        follows & (moved_m != 0),
    )
    strayed = np.maximum(
        length(state.velocity - before(state.velocity)) - _HARDEST_M_S2 * dt_s,
        length(state.position - coasted) - _HARDEST_M_S2 * dt_s**2 / 2,
    )
    yield _condition("dead reckoning strayed by {:.3g}", strayed, follows & ~is_new)
    newest_s = np.fmax.accumulate(state.time_s)
    step_s = np.clip(state.time_s - before(newest_s), 0, _LONGEST_STEP_S)
    is_in_order = before(newest_s == state.time_s)
    yield _condition(
        "the time step is wrong by {:.3g} s", np.abs(estimate.dt_s - step_s), follows & is_in_order
    )
    yield from _thrust_conditions(records, settings, follows)
    yield from _gust_conditions(records, settings, follows, reading_s)


def _condition(words: str, value: Array, applies: Mask) -> Condition:
    return Condition("estimate", words, np.where(applies, value, 0.0))


def _apart_from_px4(records: Records) -> Array:
    state, px4, estimate = records.state, records.px4, records.estimate
    same = ("time_s", "velocity", "attitude", "body_rates", "horizontal_accuracy_m", "vertical_accuracy_m")
    differences = [state[name] - px4[name] for name in same]
    differences += [state.position - estimate.offset - px4.position, estimate.measured_s - px4.time_s]
    return length(np.column_stack([*differences, state.position - records.step.position]))


def _thrust_conditions(records: Records, settings: FlightSettings, follows: Mask) -> Iterator[Condition]:
    estimate, command = records.estimate, before(records.setpoint.thrust)
    commanded = np.where(command > 0, thrust_of(settings.vehicle, command / estimate.hover_thrust), 0.0)
    yield _condition(
        "the thrust that it starts from is {:.3g} m/s² from that of the setpoint before",
        np.abs(estimate.commanded_m_s2 - commanded),
        follows & np.isfinite(command),
    )
    lag_s = settings.vehicle.thrust_lag_s + settings.envelope.latency_s / 2 + _AVERAGING_S
    owed = (estimate.commanded_m_s2 - before(estimate.delivered_m_s2)) * np.exp(-estimate.dt_s / lag_s)
    yield _condition(
        "the delivered thrust is {:.3g} m/s² from what the motors' lag gives",
        np.abs(estimate.commanded_m_s2 - owed - estimate.delivered_m_s2),
        follows,
    )


def _gust_conditions(
    records: Records, settings: FlightSettings, follows: Mask, reading_s: Array
) -> Iterator[Condition]:
    """The gust is the filtered part of the felt force that is neither thrust nor drag, or else it is held."""
    estimate, state, px4 = records.estimate, records.state, records.px4
    felt = np.diff(px4.velocity, axis=0, prepend=np.nan) / reading_s[:, None] + WEIGHT
    inverse = px4.attitude * [1, -1, -1, -1]
    in_body = (rotate(inverse, felt) + rotate(before(inverse), felt)) / 2
    is_pair = follows & (reading_s > 0) & (reading_s <= _LONGEST_STEP_S) & (before(reading_s) > 0)
    yield _condition(
        "the specific force is {:.3g} m/s² from the change of PX4's velocity",
        length(state.specific_force - in_body),
        is_pair & before(follows) & (px4.reset_counter == before(px4.reset_counter)),
    )
    reading_s = np.minimum(reading_s, _LONGEST_STEP_S)
    thrust = np.outer(before(estimate.thrust_scale) * estimate.delivered_m_s2, [0, 0, 1])
    residual = rotate(state.attitude, state.specific_force - thrust) - drag_of(records, settings.vehicle)
    kept = np.exp(-reading_s[:, None] / (before(estimate.filters_s)[:, [0, 0, 1]] - _AVERAGING_S))
    filtered = residual + kept * (before(estimate.gust) - residual)
    yield _condition(
        "the gust is {:.3g} m/s² from what the felt force gives",
        np.minimum(length(estimate.gust - filtered), length(estimate.gust - before(estimate.gust))),
        follows,
    )
    adapted = np.abs(records.step.gust_estimate[:, 2]) / GRAVITY * reading_s / _ADAPTATION_S
    yield _condition(
        "the thrust scale changed by {:.3g} more than it may adapt",
        np.abs(estimate.thrust_scale - before(estimate.thrust_scale)) - adapted,
        follows,
    )
