import math

import numpy as np
import pytest

from offboard.pilot.landing.gate import Gate
from offboard.pilot.landing.style import RUN_ON, SURE
from offboard.pilot.landing.wind_memory import WindMemory
from tests.support.states import state_at

GATE = np.array([0, 0, 1.0])
DIAGONAL = np.array([3.0, 3.0, 0])


def openings(wind, until_s, state=lambda time_s: state_at(time_s), must_land=False, from_s=0):
    """The times at which a vehicle at the gate might drop."""
    gate, times = Gate(), []
    for time_s in np.arange(0, until_s, 0.05):
        gate.feel(state(time_s), wind(time_s), SURE)
        if time_s >= from_s and gate.opens(state(time_s), GATE, 0.25, 0.05, must_land):
            times.append(time_s)
    return np.array(times), gate


def test_in_a_wind_that_has_proved_steady_it_drops_from_downwind_with_the_wind_on_a_corner():
    times, gate = openings(lambda _: DIAGONAL, 5)
    assert times[0] == pytest.approx(3.5) and not gate.has_rhythm
    assert gate.run_up(SURE, 0.6) == pytest.approx([0.33, 0.33], abs=0.01)
    assert gate.heading_rad(1.3) == pytest.approx(math.pi / 2)
    assert not len(openings(lambda _: np.array([4.0, 0, 0]), 5, from_s=0.1)[0])
    assert Gate().heading_rad(1.3) == 1.3


def test_a_descent_that_begins_at_the_gate_first_reads_the_wind():
    gate = Gate()
    for time_s, style, opens in (
        (-4, None, False),
        (0, None, False),
        (0.01, SURE, False),
        (0.05, SURE, True),
        (0.06, SURE, True),
    ):
        gate.feel(state_at(time_s), DIAGONAL, style)
        assert gate.opens(state_at(time_s), GATE, 0.25, 0.01, False) is opens


def test_a_slow_drop_from_higher_up_begins_in_the_pulse_and_touches_late_in_the_lull():
    gate, touches_s = Gate(), []
    for time_s in np.arange(0, 12, 0.05):
        gate.feel(state_at(time_s), DIAGONAL * (time_s % 3 < 1), RUN_ON, feet_m=0.85)
        if gate.opens(state_at(time_s), GATE, 1.0, 0.05, must_land=False):
            touches_s.append((time_s + RUN_ON.drop_s(0.85)) % 3)
    assert touches_s and min(touches_s) > 2.35 and max(touches_s) < 2.7


def test_between_pulses_it_first_learns_their_rhythm_and_then_touches_in_a_lull():
    times, gate = openings(lambda time_s: DIAGONAL * (time_s % 3 < 1), 12, from_s=1.5)
    touches = (times + SURE.drop_s(0.6)) % 3
    assert times[0] > 5.9 and touches.min() > 1.5 and touches.max() < 2.7
    assert gate.run_up(SURE, 0.6) == pytest.approx([0, 0])


@pytest.mark.parametrize(
    ("position", "speed", "must_land", "first_s"),
    [
        ((-0.3, 0, 1), 1, False, 20),
        ((-0.3, 0, 1), 1, True, 4),
        ((0.235, 0, 1), 0, False, 6.5),
        ((0, 0, 1.3), 0, False, None),
    ],
)
def test_it_waits_until_it_is_steady_and_in_place_but_not_for_ever(position, speed, must_land, first_s):
    times, _ = openings(lambda _: np.zeros(3), 21, lambda t: state_at(t, position, (speed, 0, 0)), must_land)
    assert (times[0] if len(times) else None) == pytest.approx(first_s, abs=0.1)


@pytest.mark.parametrize(
    ("place", "windy", "way"),
    [
        (lambda t: t - 1, lambda t: t < 1, [1, 0]),
        (lambda t: t - 1, lambda t: t < 0.4, None),
        (lambda t: 0, lambda t: t < 1, None),
        (lambda t: t - 1, lambda t: True, None),
        (lambda t: -0.3 * (t > 0.8), lambda t: t > 0.75, None),
    ],
    ids=["an edge at the site", "an edge farther off", "a change in time", "no edge", "a gust that moves it"],
)
def test_only_an_edge_at_the_site_calls_for_a_step_into_the_calm(place, windy, way):
    memory = WindMemory()
    for time_s in np.arange(0, 1.5, 0.01):
        memory.feel(time_s, np.array([place(time_s), 0, 1]), DIAGONAL * windy(time_s))
    assert memory.way_to_calm(np.zeros(3)) == (way and pytest.approx(way))
