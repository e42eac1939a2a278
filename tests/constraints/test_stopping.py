import math

import numpy as np
import pytest
from scipy.integrate import trapezoid
from scipy.optimize import linprog

from constraints.lifted_barrier import Motion
from constraints.stopping import (
    BRISK_M_S,
    SILENCE_S,
    Stopping,
    braking_room_m,
    distance_to_stop_m,
    speed_to_stop_m_s,
)

STOPPING = Stopping(lookahead_s=0.25, delay_s=0.07, braking_m_s2=4.0, swing_s=0.15)


def integrated_m(speed_m_s, braking_m_s2, reaction_s):
    time_s = np.linspace(0, 10, 100_001)
    return trapezoid(np.clip(speed_m_s - braking_m_s2 * (time_s - reaction_s), 0, speed_m_s), time_s)


@pytest.mark.parametrize(("speed_m_s", "reaction_s"), [(0.0, 0.2), (2.0, 0.0), (9.0, 0.3)])
def test_the_distance_and_the_speed_are_those_of_an_integrated_stop(speed_m_s, reaction_s):
    distance_m = integrated_m(speed_m_s, 4.0, reaction_s)
    assert distance_to_stop_m(speed_m_s, 4.0, reaction_s) == pytest.approx(distance_m, abs=1e-6)
    assert speed_to_stop_m_s(distance_m, 4.0, reaction_s) == pytest.approx(speed_m_s, abs=1e-6)


@pytest.mark.parametrize(("acceleration", "swings"), [(4.0, 2), (0.0, 1), (-2.0, 0.5), (-4.0, 0), (-9.0, 0)])
def test_the_thrust_swings_for_longer_the_farther_it_is_from_braking(acceleration, swings):
    expected_m = integrated_m(8.0, 4.0, SILENCE_S + swings * 0.15)
    assert braking_room_m(8.0, acceleration, 4.0, 0.15) == pytest.approx(expected_m, abs=1e-6)


@pytest.mark.parametrize("speed_m_s", [-8.0, BRISK_M_S])
def test_a_slow_or_receding_vehicle_needs_no_braking_room(speed_m_s):
    assert braking_room_m(speed_m_s, 0.0, 4.0, 0.15) == -math.inf


def test_the_paths_hull_holds_a_vehicle_whose_lifted_point_stands_still():
    p, v, a = np.random.default_rng(0).normal(size=(3, 3))
    lag_s, corners = STOPPING.lookahead_s, STOPPING.path(Motion(p, v, a))
    for _ in range(20):
        weights = linprog(np.zeros(3), A_eq=np.vstack([corners.T, np.ones(3)]), b_eq=np.append(p, 1))
        assert weights.success
        for _ in range(200):  # This jerk keeps p + 2T v + T² a where it is.
            p, v, a = p + 1e-3 * v, v + 1e-3 * a, a - 1e-3 * (v + 2 * lag_s * a) / lag_s**2
    assert p == pytest.approx(corners[-1], abs=1e-4)


def test_in_steady_flight_the_vehicle_trails_by_both_lags_and_the_delay():
    lifted = STOPPING.path(Motion(np.zeros(3), np.array([2.0, 0, 0]), np.zeros(3)))[-1]
    assert STOPPING.trailing_s == pytest.approx(lifted[0] / 2.0 + 0.07)
