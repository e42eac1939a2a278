import math
from dataclasses import replace

import numpy as np
import pytest

from constraints.polytope import Polytope
from offboard.causes import Cause
from offboard.settings import Envelope
from offboard.shield.envelope import GustMonitor
from offboard.shield.shield import Shield
from offboard.shield.uncertainty import Uncertainty
from tests.support.flying import fly
from tests.support.states import SETTINGS


@pytest.mark.parametrize(
    ("before", "after", "filter_s"),
    [(0.0, 4.9, 0.04), (-2.4, 2.5, 0.04), (-4.24, 4.24, 0.04), (0.0, 4.9, 0.12)],
)
def test_the_margin_covers_the_largest_step_on_a_vehicle_pressed_against_a_face(
    monkeypatch, before, after, filter_s
):
    from mapping.reference import Reference

    advance, everywhere = Reference.advance, Polytope.box([-99] * 3, [99] * 3)
    monkeypatch.setattr(Reference, "advance", lambda self, dt, _, *rest: advance(self, dt, everywhere, *rest))
    wall = Polytope.box(-99, [2, 99, 99])
    monkeypatch.setattr(
        Shield, "offer", lambda self, corridor, _: self.declare(replace(corridor, faces=wall)) or Cause.NONE
    )
    _, steps, pilot = fly(
        world="open", goal=[2.2, 0, 2], hold_s=8, timeout_s=10, sensor={"source": "none"},
        map={"unseen": "free"}, envelope={"gust": abs(after), "gust_step": after - before},
        control={"estimator_filter_s": filter_s},
        gust=[{"acceleration": [before, 0, 0], "t": [0.5, 5]}, {"acceleration": [after, 0, 0], "t": [5, 8]}],
    )  # fmt: skip
    through_m = max(step.position[0] for step in steps) - 2
    assert 0.2 * pilot.margin.gust_m < through_m < pilot.margin.gust_m


def test_the_margin_grows_with_each_part_of_the_envelope():
    def total(**envelope):
        return Uncertainty(SETTINGS.model_copy(update={"envelope": Envelope(**envelope)})).least.route_m

    assert total() < min(
        total(gust_step=7), total(latency_s=0.06), total(residual=0.4), total(state_error_m=0.1)
    )


def held(envelope, span_s, east_m_s2):
    monitor = GustMonitor(envelope)
    return all(monitor.holds(t, np.array([east_m_s2(t), 0, 0])) for t in np.arange(0, span_s, 0.01))


def test_the_monitor_tells_a_slow_turn_of_the_wind_from_a_reversal():
    assert held(Envelope(), 8, lambda t: 4 - t)
    assert not held(Envelope(), 8, lambda t: math.copysign(4, 4 - t))


def test_the_swing_of_an_imu_in_a_hard_turn_is_no_gust():
    """As PX4's x500 with its lidar felt it in Gazebo, on top of a gust just inside its envelope."""

    def felt(t):
        return 2.83 + (0.4 * math.sin(math.tau * (t - 0.5) / 0.14) if 0.5 < t < 0.64 else 0.0)

    assert held(Envelope(gust=3, gust_step=3), 1, felt)


def test_a_gust_that_stays_past_the_envelope_is_found_within_a_tenth_of_a_second():
    assert not held(Envelope(gust=3, gust_step=3), 0.6, lambda t: 3.23 if t > 0.5 else 2.83)
