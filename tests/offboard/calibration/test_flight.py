import asyncio

import numpy as np
import pytest

from offboard.calibration.flight import calibration_flight
from offboard.calibration.manoeuvre import SHAKE_S, shake
from offboard.errors import FlightError
from offboard.px4.options import Hooks, LinkOptions
from sitl.model.px4_modes import SimulatedMode
from tests.support.bench import bench


def test_the_shake_is_a_consistent_trajectory_within_a_quarter_of_a_metre():
    time_s = np.arange(0, 3 * SHAKE_S, 0.001)
    offset, velocity, acceleration = np.array([shake(t) for t in time_s]).transpose(1, 0, 2)
    assert np.cumsum(acceleration, axis=0) * 0.001 == pytest.approx(velocity, abs=0.03)
    assert np.cumsum(velocity, axis=0) * 0.001 == pytest.approx(offset, abs=0.002)
    assert np.abs(offset).max(axis=0) == pytest.approx([0.24] * 3, abs=0.001)


def test_a_flight_finds_the_x500_within_ten_per_cent_and_lands():
    with bench(speed=5) as vehicle:
        profile = asyncio.run(calibration_flight(vehicle.url, LinkOptions(arm=True))).profile
    assert (profile.hover_thrust, profile.thrust_slope) == pytest.approx((0.728, 1.61), rel=0.1)
    assert (profile.attitude_lag_s, profile.attitude_delay_s) == pytest.approx((0.25, 0.07), rel=0.1)
    assert (vehicle.commander.armed, vehicle.commander.mode) == (False, SimulatedMode.HOLD)
    assert np.abs(vehicle.simulator.truth()[:, 1:3]).max() < 0.7


def test_it_waits_for_the_human_and_gives_up_in_hold_when_it_strays():
    def switch(_pilot, _now_s):
        if vehicle.setpoints > 20 and vehicle.commander.mode is SimulatedMode.POSITION:
            vehicle.choose(SimulatedMode.OFFBOARD)

    def shove(_time_s):
        with vehicle.lock:
            vehicle.simulator.vehicle.body["position"] += (2, 0, 0)

    with bench(speed=2) as vehicle, pytest.raises(FlightError, match="strayed"):
        vehicle.hover()
        asyncio.run(
            calibration_flight(vehicle.url, LinkOptions(), Hooks(before_step=switch, on_takeoff_end=shove))
        )
    assert (vehicle.commander.mode, vehicle.commander.armed) == (SimulatedMode.HOLD, True)
