import pytest

from offboard.pilot.landing.gate import LandingGate
from tests.support.states import state_at


def thrown(time_s, speed=0.8):
    return state_at(time_s, velocity=(speed, 0, 0))


@pytest.mark.parametrize(
    ("speed", "feet_m", "closed", "forced"),
    [
        (0.7, 0.5, False, False),
        (0.7, 0.1, False, False),
        (0.8, 0.9, False, False),
        (0.8, 0.5, True, False),
        (0.8, 0.2, False, True),
    ],
)
def test_it_closes_between_two_heights_and_below_them_the_touchdown_is_forced(speed, feet_m, closed, forced):
    gate = LandingGate()
    assert (gate.is_closed(thrown(0, speed), feet_m, False, may_wait=True), gate.forced) == (closed, forced)


@pytest.mark.parametrize(
    ("state", "feet_m", "may_wait", "closed"),
    [
        (thrown(1.9, 0), 0.5, True, True),
        (thrown(2.1, 0), 0.5, True, False),
        (thrown(2.1, 0), 0.3, True, True),
        (thrown(1), 0.3, False, False),
        (thrown(19.9), 0.5, True, True),
        (thrown(20.1), 0.5, True, False),
    ],
    ids=["not quiet yet", "quiet", "not clear yet", "must land", "patient", "out of patience"],
)
def test_once_closed_it_opens_when_quiet_and_clear_or_out_of_time(state, feet_m, may_wait, closed):
    gate = LandingGate()
    assert gate.is_closed(thrown(0), 0.5, False, True)
    assert gate.is_closed(state, feet_m, True, may_wait) is closed
