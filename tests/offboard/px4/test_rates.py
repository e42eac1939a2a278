import asyncio
import signal
from contextlib import contextmanager

import pytest
from pymavlink.dialects.v20 import development as mavlink

from offboard.calibration.flight import calibration_flight
from offboard.errors import InputError
from offboard.preflight.checks import check_vehicle
from offboard.process.main import fly_vehicle
from offboard.px4.link import connect
from offboard.px4.options import Hooks, LinkOptions
from offboard.px4.rates import STREAMS
from sitl.mavlink.commands import Commands
from tests.support.bench import BLIND, HopPilot, bench, played

ARM = LinkOptions(arm=True)


def stream(vehicle, name):
    return vehicle.server._telemetry.streams[STREAMS[name][0]]


def rates_hz(vehicle):
    return {name: 1 / stream(vehicle, name).period_s for name in STREAMS}


@contextmanager
def left_as_it_was():
    """Another program has chosen rates that are not PX4's defaults."""
    with bench(played(radio=True), speed=2) as vehicle:
        stream(vehicle, "ODOMETRY").set_rate(20)
        stream(vehicle, "ESTIMATOR_STATUS").set_rate(0)
        before = rates_hz(vehicle)
        yield vehicle
        assert rates_hz(vehicle) == pytest.approx(before)


def interrupt():
    signal.raise_signal(signal.SIGINT)


def test_rates_are_raised_and_never_lowered():
    async def look():
        async with connect(vehicle.url, 30, simulated=True):
            return rates_hz(vehicle)

    with left_as_it_was() as vehicle:
        needed = {name: rate_hz for name, (_, rate_hz) in STREAMS.items()}
        assert asyncio.run(look()) == pytest.approx(needed | {"GLOBAL_POSITION_INT": 50})


def test_a_stream_without_a_limit_is_not_taken_for_one_that_is_off(monkeypatch):
    def report(commands, message_id):
        commands._send(mavlink.MAVLink_message_interval_message(message_id, -1))
        return 0

    async def look():
        async with connect(vehicle.url, 30, simulated=True):
            return rates_hz(vehicle)["HIGHRES_IMU"]

    honest = Commands._report_interval
    monkeypatch.setattr(
        Commands, "_report_interval", lambda c, id_: (report if id_ == 105 else honest)(c, id_)
    )
    with left_as_it_was() as vehicle:
        assert asyncio.run(look()) == 50


def test_a_request_that_is_lost_on_the_way_out_is_repeated():
    async def leave():
        async with connect(vehicle.url, 30, simulated=True) as link:
            send, lost = link.send_command, iter(range(4))
            link.send_command = lambda *command: next(lost, None) is None and send(*command)

    with left_as_it_was() as vehicle:
        asyncio.run(leave())


def test_a_check_puts_them_back():
    with left_as_it_was() as vehicle:
        asyncio.run(check_vehicle(vehicle.url, BLIND))


def test_ctrl_c_while_they_are_being_raised_puts_them_back():
    async def check():
        checking = asyncio.create_task(check_vehicle(vehicle.url, BLIND))
        while rates_hz(vehicle)["ODOMETRY"] < 99:
            await asyncio.sleep(0.001)
        interrupt()
        await checking

    with left_as_it_was() as vehicle, pytest.raises(KeyboardInterrupt):
        asyncio.run(check())


def test_a_flight_by_sticks_that_ctrl_c_ends_puts_them_back():
    def stop(_):
        during.update(rates_hz(vehicle))
        interrupt()

    options, during = LinkOptions(arm=True, sticks=True, fix_parameters=True), {}
    with left_as_it_was() as vehicle:
        asyncio.run(
            fly_vehicle(vehicle.url, lambda *_: HopPilot(), BLIND.sensor, options, Hooks(on_takeoff_end=stop))
        )
    assert during["MANUAL_CONTROL"] == pytest.approx(25)


def test_a_refused_calibration_puts_them_back():
    with left_as_it_was() as vehicle, pytest.raises(InputError, match="battery"):
        vehicle.commander.battery_fraction = 0.01
        asyncio.run(calibration_flight(vehicle.url, ARM))
