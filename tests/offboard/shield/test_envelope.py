import math

import numpy as np
import pytest

from constraints.polytope import Polytope
from offboard.errors import InputError
from offboard.settings import Envelope, Limits, VehicleProfile
from offboard.shield.active_polytope import ActivePolytope
from offboard.shield.authority import check_envelope
from offboard.shield.envelope import EnvelopeMonitor
from offboard.shield.uncertainty import Uncertainty
from tests.support.flying import fly
from tests.support.states import SETTINGS


@pytest.mark.parametrize(
    ("vehicle", "limits", "fix"),
    [
        (VehicleProfile(hover_thrust=0.8), Limits(), "lighten"),
        (VehicleProfile(), Limits(tilt_deg=25), "tilt_deg"),
    ],
)
def test_an_envelope_that_thrust_cannot_meet_is_refused(vehicle, limits, fix):
    with pytest.raises(InputError, match=fix):
        check_envelope(vehicle, Envelope(), limits)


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
    monkeypatch.setattr(
        ActivePolytope, "offer", lambda self, *_, **__: self._take(Polytope.box(-99, [2, 99, 99])) or True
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


def test_the_monitor_tells_a_slow_turn_of_the_wind_from_a_reversal():
    slow, sudden = EnvelopeMonitor(Envelope()), EnvelopeMonitor(Envelope())
    for time_s in np.arange(0, 8, 0.01):
        slow.holds(time_s, np.array([4 - time_s, 0, 0]))
        sudden.holds(time_s, np.array([math.copysign(4, 4 - time_s), 0, 0]))
    assert (slow.held, sudden.held) == (True, False)


def test_the_swing_of_an_imu_in_a_hard_turn_is_no_gust():
    """As PX4's x500 with its lidar felt it in Gazebo, on top of a gust just inside its envelope."""
    monitor = EnvelopeMonitor(Envelope(gust=3, gust_step=3))
    for time_s in np.arange(0, 1, 0.01):
        swing = 0.4 * math.sin(math.tau * (time_s - 0.5) / 0.14) if 0.5 < time_s < 0.64 else 0.0
        monitor.holds(time_s, np.array([2.83 + swing, 0, 0]))
    assert monitor.held


def test_a_gust_that_stays_past_the_envelope_is_found_within_a_tenth_of_a_second():
    monitor = EnvelopeMonitor(Envelope(gust=3, gust_step=3))
    for time_s in np.arange(0, 0.6, 0.01):
        monitor.holds(time_s, np.array([3.23 if time_s > 0.5 else 2.83, 0, 0]))
    assert not monitor.held
