"""The names and types of the failsafes' parameters, on real PX4."""

import asyncio

import pytest

from offboard.preflight.checks import check_vehicle
from tests.support.bench import BLIND
from tests.support.failsafes import EVERY_FAILSAFE
from tests.support.sih import sih

pytestmark = pytest.mark.sih


def test_the_checks_read_every_failsafe_and_the_way_to_a_stop(tree, tmp_path):
    stopping = {"COM_OBL_RC_ACT": 5, "COM_OF_LOSS_T": 0.2, "MPC_ACC_HOR": 5.0}
    with sih(tree, tmp_path, EVERY_FAILSAFE | stopping | {"COM_LOW_BAT_ACT": 3}) as px4:
        px4.throttle = 500
        found = {finding.name: finding for finding in asyncio.run(check_vehicle(px4.url, BLIND))}
    print(*found.values(), sep="\n")
    assert sum("PX4 takes the vehicle" in finding.detail for finding in found.values()) >= 10
    assert "at a tilt over 50°" in found["flight termination"].detail
    assert "10 m from home or 3 m above home" in found["geofence"].detail
    assert "about 4.4 m" in found["lost companion"].detail and not found["lost companion"].fix
