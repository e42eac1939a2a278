import pytest

from offboard.settings import VehicleProfile
from offboard.shield.thrust_curve import ThrustCurve


def test_the_thrust_curve_is_the_x500s_and_inverts():
    curve = ThrustCurve(VehicleProfile())
    for command in (0.3, 0.728, 1.0):
        assert curve.thrust_m_s2(command) == pytest.approx(
            4 * 8.54858e-6 * (150 + 850 * command) ** 2 / 2.064, rel=0.005
        )
        assert curve.command(curve.thrust_m_s2(command)) == pytest.approx(command)
    assert ThrustCurve(VehicleProfile(hover_thrust=0.4, thrust_slope=1)).command(4.9) == pytest.approx(0.2)
