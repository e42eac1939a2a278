import pytest

from offboard.control.saturation import ThrustLoss
from tests.support.flying import fly


def lost(*steps):
    """Each step is the thrust at risk, and then the vertical force that is felt."""
    loss = ThrustLoss()
    for at_risk, force in steps:
        loss.expect(at_risk)
        loss.update(force, up_z=1.0, dt_s=0.01)
    return loss.lost


def test_only_a_push_that_grows_while_thrust_is_at_risk_is_put_down_to_the_mixer():
    assert lost((3, 0), (3, -2)) == pytest.approx(2)
    assert lost((1, 0), (1, -2)) == pytest.approx(1)
    assert lost((0, -2), (3, -2)) == lost((3, 0), (3, 2)) == 0
    assert lost((3, 0), *[(0, -2)] * 100) < 0.01


def test_a_downward_gust_still_breaks_the_envelope_that_it_exceeds():
    blind = {"sensor": {"source": "none"}, "map": {"unseen": "free"}, "hold_s": 3}
    gust = [{"acceleration": [0, 0, -4], "t": [1, 9]}]
    _, _, pilot = fly("hover", **blind, gust=gust, envelope={"gust": 3, "gust_step": 3})
    assert not pilot.envelope.held
