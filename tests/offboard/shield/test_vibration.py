"""The force estimate on a frame that shakes, and the margin that follows it."""

import math

import numpy as np
import pytest

from offboard.messages import State
from offboard.shield.estimate.bandwidth import Bandwidth, follow_noise
from offboard.shield.estimate.dealiasing import Dealiaser
from offboard.shield.uncertainty import Uncertainty
from tests.support.states import SETTINGS


def state(time_s, climb, force, resets=0):
    return State(
        time_s,
        np.zeros(3),
        np.array([0, 0, climb]),
        np.eye(4)[0],
        np.zeros(3),
        np.array([0, 0, force]),
        resets,
    )


def test_a_tone_at_the_message_rate_is_no_gust():
    dealiaser, rate = Dealiaser(), math.tau * 100.3
    states = [
        state(t, 2 * t + 7 / rate * math.sin(rate * t), 11.8 + 7 * math.cos(rate * t))
        for t in np.arange(300) / 100
    ]
    forces = [dealiaser.specific_force(one)[2] for one in states]
    assert forces[1:] == pytest.approx([11.8] * 299, abs=0.03) and dealiaser.vibration_m_s2 > 3


def test_a_reset_of_the_velocity_is_no_force():
    dealiaser = Dealiaser()
    states = state(0, 0, 9.8), state(0.01, 0, 9.8), state(0.02, 1, 9.8, 1), state(0.03, 1, 9.8, 1)
    assert [dealiaser.specific_force(one)[2] for one in states] == pytest.approx([9.8] * 4)


@pytest.mark.parametrize(
    ("noise", "vibration", "filters_s"),
    [
        ((0, 0, 0), 5, (0.04, 0.04)),
        ((0, 0, 1), 5, (0.04, 0.08)),
        ((9, 0, 0), 5, (0.12, 0.04)),
        ((1, 1, 1), 0, (0.04, 0.04)),
    ],
    ids=["steps alone", "vertical noise", "sideways noise", "turbulence"],
)
def test_the_filter_lengthens_only_along_the_axes_that_vibration_makes_noisy(noise, vibration, filters_s):
    bandwidth, rng, history = Bandwidth(0.04), np.random.default_rng(0), []
    bandwidth.feel_vibration(vibration)
    for step in range(1000):
        follow_noise(bandwidth.rows, noise * rng.standard_normal(3) + [4.0 * (step // 150 % 2), 0, 0], 0.01)
        history.append(bandwidth.filters_s)
    assert np.mean(history[500:], axis=0) == pytest.approx(filters_s, rel=0.2)


def test_the_margin_follows_the_filter_and_the_reported_accuracy():
    margins = Uncertainty(SETTINGS)
    least, slow, adrift = margins.least, margins.at((0.08, 0.04), 0.03), margins.at((0.04, 0.04), 0.26)
    assert slow.gust_m > least.gust_m + 0.01 and (slow.vertical_gust_m, slow.body_m) == (
        least.vertical_gust_m,
        0.39 + 0.08,
    )
    assert adrift.body_m == pytest.approx(0.39 + 0.2, abs=0.001)
