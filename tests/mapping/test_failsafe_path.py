import numpy as np
import pytest

from mapping.failsafe.path import Failsafe


@pytest.mark.parametrize(("speed_m_s", "point_m"), [(0, 0), (3.5, 4.14), (5, 7.17), (10, 22.67), (15, 46.5)])
def test_with_px4s_defaults_it_coasts_for_1_1_s_and_stops_at_holds_point(speed_m_s, point_m):
    assert Failsafe().travel_m(speed_m_s) == pytest.approx(1.1 * speed_m_s + point_m, abs=0.01)


def test_a_high_acceleration_gains_nothing_that_the_jerk_does_not_allow():
    hard = Failsafe(loss_timeout_s=0.2, acceleration_m_s2=15)
    assert hard.hold_point_m(4) < hard.braking_m(4) == pytest.approx(4)  # 1 s up to 4 m/s², and 1 s down.
    assert hard.travel_m(4) == pytest.approx(1.2 + 4)


@pytest.mark.parametrize("acceleration_m_s2", [2, 5, 15])
def test_the_travel_grows_with_the_speed_and_has_no_step(acceleration_m_s2):
    failsafe = Failsafe(acceleration_m_s2=acceleration_m_s2)
    steps_m = np.diff([failsafe.travel_m(speed) for speed in np.arange(0, 20, 0.01)])
    assert steps_m.min() > 0 and steps_m.max() < 0.15


def test_it_gives_way_no_less_than_px4_in_gazebo():
    assert 2.19 <= Failsafe().give_way_m(np.hypot(3, 3)) < 2.3
