import math

import numpy as np
import pytest

from offboard.rotations import attitude_from_axis
from offboard.shield.estimate.saturation import ThrustLoss, YawTorque
from tests.support.cases import Flown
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
    assert not pilot.envelope_held


@pytest.mark.parametrize("gust", [(2.83, 0, 0), (2.39, -1.52, 0), (-2.62, 1.06, 0), (-1.2, -2.56, 0)])
def test_a_side_wind_turns_a_nose_heavy_vehicle_and_does_not_bring_it_down(gust):
    flown = Flown("heavy_lidar", gust=[{"acceleration": gust, "x": [1, 30]}])
    assert flown.lands() and flown.summary.envelope_held
    assert flown.summary.tracking_error_max_m < 0.3


@pytest.mark.parametrize("gain_per_s", [1.5, 2.8, 6.0])
@pytest.mark.parametrize("twist", [0.0, 0.4])
def test_the_yaw_integral_is_followed_through_long_turns_with_any_gain(gain_per_s, twist):
    """The vehicle is a rigid disc under PX4's yaw loops. It turns three times round, and then stops."""
    torque, yaw_rad, rate, integral, dt_s = YawTorque(gain_per_s), 0.0, 0.0, 0.0, 0.01
    for step in range(2500):
        wanted_rad = min(1.2 * step * dt_s, 6 * math.pi)
        attitude, rates = attitude_from_axis(np.eye(3)[2], yaw_rad), np.array([0, 0, rate])
        torque.expect(attitude_from_axis(np.eye(3)[2], wanted_rad))
        torque.update(attitude, rates, dt_s)
        error = gain_per_s * (wanted_rad - yaw_rad) - rate
        integral += 0.5 * error * dt_s
        rate += 5 * (error + integral - twist) * dt_s
        yaw_rad += rate * dt_s
    assert torque.integral == pytest.approx(twist, abs=0.15)
