import numpy as np
import pytest

from constraints.lifted_barrier import Motion
from constraints.polytope import Polytope
from offboard.shield.active_polytope import ActivePolytope
from offboard.shield.authority import stopping_of
from offboard.shield.uncertainty import Uncertainty
from tests.support.states import SETTINGS


def test_a_polytope_that_the_state_is_outside_waits_and_is_then_not_certified():
    margin = Uncertainty(SETTINGS).least
    active = ActivePolytope(margin, np.zeros(3), stopping_of(SETTINGS))
    moving = Motion(np.zeros(3), np.array([0.4, 0, 0]), np.zeros(3))
    assert active.offer(0.0, Polytope.box(-np.ones(3), 1), margin, moving)
    assert active.assess(np.zeros(3), np.concatenate(moving)) == (pytest.approx(0.8), True)
    tight = Polytope.box(-np.ones(3), 0.1)
    assert [active.offer(time_s, tight, margin, moving) for time_s in (0.1, 0.2, 0.5)] == [False, False, True]
    assert active.assess(np.zeros(3), np.concatenate(moving)) == (pytest.approx(-0.1), False)
