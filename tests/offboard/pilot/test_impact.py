import numpy as np
import pytest

from offboard.pilot.impact import ImpactDetector
from tests.support.states import SETTINGS, state_at

HOVER = np.array([0, 0, 9.8])


@pytest.mark.parametrize(
    ("push", "steps", "reading", "vibration", "may_touch", "struck"),
    [
        (176, 1, 0, 0, False, True),
        (30, 2, 0, 0, False, True),
        (30, 1, 0, 0, False, False),
        (15, 500, 0, 0, False, False),
        (80, 1, 0, 0, True, False),
        (176, 1, 0, 0, True, True),
        (0, 1, 120, 2, False, True),
        (0, 1, 120, 9, False, False),
    ],
)
def test_a_blow_is_told_from_a_gale_a_footfall_and_vibration(
    push, steps, reading, vibration, may_touch, struck
):
    detector, west = ImpactDetector(SETTINGS), np.array([-1.0, 0, 0])
    strikes = [
        detector.strike(state_at(), push * west, HOVER + reading * west, vibration, 0.01, may_touch)
        for _ in range(steps)
    ]
    assert any(strikes) is struck and detector.in_blow is (push > 16)
    assert not struck or strikes[-1].point == pytest.approx([0.39, 0, 1], abs=0.04)


@pytest.mark.parametrize(("tilt_deg", "climb", "wrecked"), [(170, 0, True), (170, -5, False), (45, 0, False)])
def test_a_vehicle_that_lies_on_its_back_is_a_wreck(tilt_deg, climb, wrecked):
    detector = ImpactDetector(SETTINGS)
    cues = [
        detector.watch_wreck(state_at(t, velocity=(0, 0, climb), tilt_deg=tilt_deg)) for t in (0, 0.5, 0.7)
    ]
    assert [len(some) for some in cues] == [0, 0, wrecked]
