"""Checks each certified step against its corridor: the barrier's rows, the stop and the position."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from offboard.audit.estimates import Condition, before, follows_of
from offboard.audit.model import (
    SILENCE_S,
    Prediction,
    input_of,
    length,
    predict,
    stopping_distance_m,
    times_of,
)
from offboard.audit.records import Array, Corridor, Records, claimed_corridors
from offboard.settings import FlightSettings

_ROUNDING = 1e-6
_ROW_ROUNDING_M_S2 = 1e-5
_OLDEST_STATE_S = 0.1
_LONGEST_CORRIDOR_S = 5.0
_DRIFT_PER_ROOT_S = 0.77
_MOST_DRIFT = 2.8
"""Times the reported accuracy."""
_BRISK_M_S = 3.5
"""Up to this speed toward a face, the barrier's own lookahead leaves the room to stop."""
_UNKNOWN_SCALE_SHARE = 0.1
"""The prediction uses the thrust scale of the step before. Where that step is unknown, the scale may have
adapted since by this share of the vertical gust, in m/s² of thrust."""


class StepChecks:
    """Each array holds a step's worst value over the faces, and NaN if the step was not claimed."""

    def __init__(self, records: Records, settings: FlightSettings) -> None:
        self._records, self._settings, self._times = records, settings, times_of(settings)
        self._follows, scale = follows_of(records), records.estimate.thrust_scale
        self._predicted = predict(records, settings, np.where(self._follows, before(scale), scale))
        self._input = input_of(records, settings, self._predicted.up)
        self._worst = _Worst(*np.full((len(_Worst._fields), len(scale)), np.nan))
        for corridor, rows in claimed_corridors(records):
            for column, values in zip(self._worst, self._under(corridor, rows), strict=True):
                column[rows] = values

    def conditions(self) -> Iterator[Condition]:
        records, worst, follows = self._records, self._worst, self._follows
        step, state = records.step, records.state
        doubt = np.where(follows, 0.0, _UNKNOWN_SCALE_SHARE * np.abs(step.gust_estimate[:, 2]))
        yield Condition(
            check="barrier",
            words="the setpoint broke a face's row by {:.3g} m/s²",
            value=worst.row_excess_m_s2,
            most=_ROW_ROUNDING_M_S2 + doubt,
        )
        yield Condition(
            check="setpoint",
            words="the setpoint stands for an input that is {:.3g} m/s² from the logged one",
            value=length(self._input - records.estimate.input),
        )
        yield Condition(
            check="barrier",
            words="the logged barrier value is wrong by {:.3g} m",
            value=np.abs(worst.barrier_m - step.barrier_m),
            most=_ROUNDING + doubt,
        )
        yield Condition("inside", "the vehicle was {:.3g} m beyond the gust allowance", worst.outside_m)
        yield Condition("stop", "a stop needed {:.3g} m more room", worst.overrun_m, _ROUNDING + doubt)
        yield Condition("corridor", "the corridor had expired {:.3g} s before", worst.overdue_s)
        yield Condition("corridor", "the corridor held unseen space", worst.assumed)
        age_s = step.now_s - records.estimate.measured_s
        yield Condition("state", "the state was {:.3g} s old", age_s, _OLDEST_STATE_S)
        accuracy_m = np.maximum(state.horizontal_accuracy_m, state.vertical_accuracy_m)
        declared_m = self._settings.envelope.position_accuracy_m
        yield Condition("state", "PX4's position was accurate to only {:.3g} m", accuracy_m, declared_m)
        obeys = records.status.armed & records.status.offboard
        yield Condition("state", "PX4 was not armed in offboard mode", np.where(obeys, 0.0, 1.0))
        silence_s = np.where(follows, step.now_s - before(step.now_s), 0.0)
        yield Condition("late", "the step came {:.3g} s after the last", silence_s, SILENCE_S + _ROUNDING)

    def lemma_shares(self) -> tuple[float, float] | tuple[None, None]:
        """How often w was over W, and h fell too fast, between two certified steps in one corridor.

        Only the position's and the velocity's part of w are taken, so the first is a lower bound.
        """
        records, (position, velocity, acceleration, *_) = self._records, self._predicted
        certified, dt_s = records.claimed & ~records.step.by_guardian, records.estimate.dt_s[:, None]
        pairs = certified & before(certified) & self._follows
        pairs &= records.corridor_of == before(records.corridor_of)
        if not pairs.any():
            return None, None
        motion, rates = np.hstack([position, velocity]), np.hstack([velocity, acceleration])
        noise = length(motion - before(motion) - dt_s * before(rates))
        too_noisy = noise > self._settings.envelope.residual * dt_s[:, 0]
        return float(too_noisy[pairs].mean()), float((self._worst.excess_fall_m[pairs] > 0).mean())

    def _under(self, corridor: Corridor, rows: NDArray[np.int64]) -> "_Worst":
        """Lemma 2's row, divided by the time step, is  ḣ + (α / dt) h ≥ ‖L‖ W  with h = b − n·y."""
        records, settings, normals = self._records, self._settings, corridor.normals.T
        lookahead_s, decay_per_s, input_lag_s, _ = self._times
        p, v, a, thrust, _ = Prediction(*(part[rows] @ normals for part in self._predicted))
        jerk = (self._input[rows] @ normals - thrust) / input_lag_s
        h = corridor.offsets - (p + 2 * lookahead_s * v + lookahead_s**2 * a)
        h_rate = -(v + 2 * lookahead_s * a + lookahead_s**2 * jerk)
        tightening = math.hypot(1, 2 * lookahead_s, lookahead_s**2) * settings.envelope.residual
        row_excess = (tightening - h_rate - decay_per_s * h) * input_lag_s / lookahead_s**2
        bounds_m = corridor.offsets + corridor.allowance_m
        overrun_m = np.where(
            v > _BRISK_M_S + _ROUNDING, p + stopping_distance_m(settings, v, a) - bounds_m, 0.0
        )
        least_h = (1 - decay_per_s * records.estimate.dt_s[rows, None]) * before(h)
        return _Worst(
            row_excess_m_s2=row_excess.max(axis=1),
            barrier_m=h.min(axis=1),
            outside_m=(records.state.position[rows] @ normals - bounds_m).max(axis=1),
            overrun_m=overrun_m.max(axis=1),
            overdue_s=records.step.now_s[rows] - corridor.made_s - _lifetime_s(corridor),
            assumed=np.full(len(rows), float(corridor.assumed)),
            excess_fall_m=(least_h - h).max(axis=1),
        )


class _Worst(NamedTuple):
    row_excess_m_s2: Array
    barrier_m: Array
    outside_m: Array
    overrun_m: Array
    overdue_s: Array
    assumed: Array
    excess_fall_m: Array


def _lifetime_s(corridor: Corridor) -> float:
    """Until the position may have drifted by more than the margin's part for that."""
    assert corridor.margin is not None
    accuracy_m, allowed_m = float(corridor.margin.accuracy_m), float(corridor.margin.state_error_m)
    if _MOST_DRIFT * accuracy_m <= allowed_m:
        return _LONGEST_CORRIDOR_S
    return min((allowed_m / accuracy_m / _DRIFT_PER_ROOT_S) ** 2, _LONGEST_CORRIDOR_S)
