"""A vehicle that cannot be flown is refused with the true cause."""

import asyncio
import socket

import pytest

from offboard.errors import InputError
from offboard.preflight.checks import CHECK_OPTIONS, check_vehicle
from offboard.process.main import fly_vehicle
from offboard.px4 import link as link_module
from offboard.px4.link import connect
from offboard.px4.options import Hooks
from offboard.px4.rates import SET_MESSAGE_INTERVAL, STREAMS
from sitl.process.handle import free_port
from tests.support.bench import BLIND, HopPilot, bench

ODOMETRY_ID = STREAMS["ODOMETRY"][0]


@pytest.mark.parametrize(("signs", "cause"), [(True, "has MAVLink signing on"), (False, "wire to its RX")])
def test_a_vehicle_that_talks_and_does_not_listen(signs, cause, monkeypatch):
    monkeypatch.setattr(link_module, "FIRST_ANSWER_ATTEMPTS", 2)
    with bench() as vehicle, pytest.raises(InputError, match=cause):
        with vehicle.lock:
            vehicle.server.receive = lambda _: None
            signing = vehicle.server._codec.signing
            signing.secret_key, signing.sign_outgoing = bytes(range(32)), signs
        asyncio.run(check_vehicle(vehicle.url, BLIND))


def test_a_firmware_without_odometry_is_not_told_to_upgrade_or_to_get_a_faster_link():
    with bench() as vehicle:
        with vehicle.lock:
            del vehicle.server._telemetry.streams[ODOMETRY_ID]
        findings = asyncio.run(check_vehicle(vehicle.url, BLIND))
        with pytest.raises(InputError, match=r"no ODOMETRY stream.*little flash"):
            asyncio.run(fly_vehicle(vehicle.url, lambda *_: HopPilot(), BLIND.sensor, CHECK_OPTIONS, Hooks()))
    (failure,) = (finding for finding in findings if finding.level == "fail")
    assert "CONSTRAINED_FLASH" in failure.fix


def test_a_throttled_link_gets_advice_that_holds_for_ethernet():
    with bench() as vehicle:
        odometry = vehicle.server._telemetry.streams[ODOMETRY_ID]
        odometry.set_rate(6)
        vehicle.server._commands._handlers[SET_MESSAGE_INTERVAL] = lambda _: 0
        found = {finding.name: finding for finding in asyncio.run(check_vehicle(vehicle.url, BLIND))}
    assert found["state rate"].level == "fail"
    assert "Ethernet with MAV_n_RATE = 100000" in found["state rate"].fix


def test_a_silent_port_names_the_parameter_that_starts_mavlink_on_it():
    async def attempt():
        async with connect(f"udpin://:{free_port(socket.SOCK_DGRAM)}", 0.1, simulated=False):
            pass

    with pytest.raises(InputError, match="MAV_n_CONFIG"):
        asyncio.run(attempt())
