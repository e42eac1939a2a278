import math

import numpy as np
import pytest

from offboard.pilot.landing.contact import Footfall, TouchdownDetector, may_be_touching
from tests.support.states import state_at


@pytest.mark.parametrize(
    ("feet_m", "climb", "felt", "expected"),
    [(0.3, 0, 20, False), (0.1, -0.45, 9.8, False), (0.1, -0.2, 9.8, True), (0.1, -0.45, 13, True)],
)
def test_near_the_ground_a_checked_descent_or_a_push_may_be_contact(feet_m, climb, felt, expected):
    assert may_be_touching(state_at(velocity=(0, 0, climb), force=(0, 0, felt)), feet_m, 9.8) is expected


@pytest.mark.parametrize(
    ("sends_attitude", "feet_m", "gap_m", "climb", "believed_s"),
    [
        (True, 0.1, 0.03, 0, 0.02),
        (True, 0.1, 0.01, 0, math.inf),
        (True, 0.1, 0.5, -0.2, math.inf),
        (True, 0.5, 0.3, 0, math.inf),
        (True, 0.5, 0.5, 0, 0.4),
        (False, 0.1, 0.5, 0, 0.4),
    ],
)
def test_a_touch_is_believed_soon_only_where_it_is_expected(sends_attitude, feet_m, gap_m, climb, believed_s):
    detector = TouchdownDetector(sends_attitude)
    touches = (
        t
        for t in np.arange(100) / 100
        if detector.touched(state_at(t, velocity=(0, 0, climb)), 1 - gap_m, feet_m)
    )
    assert next(touches, math.inf) == believed_s


@pytest.mark.parametrize(
    ("feet_m", "after", "expected"), [(0.1, 0.2, True), (0.5, 0.2, False), (0.1, -0.1, False)]
)
def test_a_jolt_near_the_ground_is_a_touch_however_biased_the_estimate(feet_m, after, expected):
    detector = TouchdownDetector(True)
    assert not detector.touched(state_at(0, velocity=(0, 0, -0.3)), 1, feet_m)
    assert detector.touched(state_at(0.03, velocity=(0, 0, after)), 1, feet_m) is expected


@pytest.mark.parametrize(("lift", "after_s"), [(20, 0), (7, 0.03), (5, math.inf)])
def test_a_footfall_is_a_push_from_below_that_no_updraught_gives(lift, after_s):
    footfall = Footfall()
    assert next((n / 100 for n in range(99) if footfall.touches(lift, 0.01)), math.inf) == after_s
    assert footfall.pushed is (after_s < math.inf)


def test_a_climb_that_quickens_after_going_round_is_no_jolt():
    detector = TouchdownDetector(True)
    assert not any(
        detector.touched(state_at(t, velocity=(0, 0, 0.2 + 6 * t)), 1, 0.05) for t in (0, 0.04, 0.08)
    )


def test_a_descent_that_starts_from_rest_low_down_must_get_under_way_before_it_can_stand():
    detector = TouchdownDetector(True)
    detector.start_from_rest()
    climbs = [0] * 30 + [-0.4] * 30 + [-0.2] * 30 + [0] * 4
    touches = [
        detector.touched(state_at(n / 100, velocity=(0, 0, v)), 0.9, -0.3) for n, v in enumerate(climbs)
    ]
    assert touches[-1] and not any(touches[:90])
