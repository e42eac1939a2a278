"""Steps of dead reckoning lie between the states of a slow link. They must take no time from a reading."""

import pytest

from offboard.pilot.pilot import Pilot
from tests.support.cases import Flown
from tests.support.flying import fly

BLIND_HOVER = {"sensor": {"source": "none"}, "map": {"unseen": "free"}, "hold_s": 2}


def reckon_between_states(monkeypatch):
    """After each state, one more step carries the pilot through most of the time to the next."""
    step = Pilot.step

    def step_twice(pilot, state, status, now_s):
        answer = step(pilot, state, status, now_s)
        if state is not None:
            step(pilot, None, status, state.time_s + pilot.settings.envelope.latency_s / 2 + 0.008)
        return answer

    monkeypatch.setattr(Pilot, "step", step_twice)


def gust_rise_s():
    _, steps, _ = fly("hover", **BLIND_HOVER, gust=[{"acceleration": [3, 0, 0], "t": [1, 9]}])
    began_s, risen_s = (next(s.time_s for s in steps if s.gust_estimate[0] > level) for level in (0.4, 2.7))
    return risen_s - began_s


def test_a_gust_is_estimated_as_soon(monkeypatch):
    quick_s = gust_rise_s()
    reckon_between_states(monkeypatch)
    assert gust_rise_s() == pytest.approx(quick_s, abs=0.015)


def test_a_side_wind_does_not_bring_a_nose_heavy_vehicle_down(monkeypatch):
    reckon_between_states(monkeypatch)
    flown = Flown("heavy_lidar", gust=[{"acceleration": (2.39, -1.52, 0), "x": [1, 30]}])
    assert flown.lands() and flown.summary.envelope_held
    assert flown.summary.tracking_error_max_m < 0.3
