import pytest

from offboard.causes import Cause
from safe_ogd.drone.messages import state_of
from tests.safe_ogd.live.made_up import snapshot_of_a_step


@pytest.mark.parametrize(
    ("causes", "names"), [(Cause.NONE, ()), (Cause.STALL | Cause.GUST, ("gust", "stall"))]
)
def test_the_state_names_why_its_step_is_not_certified(causes, names):
    state = state_of(snapshot_of_a_step(causes=causes))
    assert (state.certified, state.uncertified_causes) == (not names, names)
