"""The radio behind a router, which passes PX4's MANUAL_CONTROL only to parts of the vehicle."""

import asyncio
import signal
from dataclasses import replace

import numpy as np
import pytest

from offboard.commands.desk import Desk
from offboard.commands.orders import Sticks
from offboard.messages import PositionSetpoint
from offboard.preflight.checks import CHECK_OPTIONS, check_vehicle
from offboard.process.giving_back import GivingBack
from offboard.process.main import fly_vehicle
from offboard.px4.link import connect
from offboard.px4.options import Hooks, LinkOptions
from offboard.px4.sticks import relay_sticks
from offboard.px4.telemetry import Mode
from sitl.model.px4_modes import SimulatedMode
from sitl.model.px4_parameters import OFFBOARD_READY
from tests.support.bench import BLIND, HopPilot, bench, played
from tests.support.router import router_on

INDOORS = played(global_position=False, radio=True)
WITH_STICKS = replace(CHECK_OPTIONS, sticks=True)


def check_and_fix(url):
    return {finding.name: finding for finding in asyncio.run(check_vehicle(url, BLIND, True, WITH_STICKS))}


def test_the_checks_see_the_radio_and_choose_position_mode():
    with bench(INDOORS) as vehicle, router_on(vehicle.url) as router:
        found = check_and_fix(router.url)
    assert "sticks" not in found and found["hand-over"].level == found["vehicle"].level == "ok"
    assert vehicle.commander.parameters["COM_OBL_RC_ACT"] == 0


def test_a_filter_on_the_sticks_is_named_and_the_radio_still_counts():
    with bench(INDOORS) as vehicle, router_on(vehicle.url, filtered=["MANUAL_CONTROL"]) as router:
        found = check_and_fix(router.url)
    for name, level in (("sticks", "fail"), ("hand-over", "warn")):
        assert found[name].level == level
        assert "MANUAL_CONTROL" in found[name].detail and "router" in found[name].fix
    assert vehicle.commander.parameters["COM_OBL_RC_ACT"] == 0


def test_sticks_arrive_outlast_the_routers_restart_and_lapse_with_the_radio():
    async def watch():
        async with connect(router.url, 30, simulated=True) as link:
            desk, telemetry = Desk(), link.telemetry
            await relay_sticks(link, desk)
            router.restart()
            await asyncio.sleep(0.1)
            vehicle.commander.sticks = 1000, 0, 500, 0
            assert await link.until(lambda: Sticks(1.0, 0.0, 0.0, 0.0) in desk.take_orders(), 10)
            vehicle.commander.radio = False
            assert await link.until(lambda: not telemetry.has_radio(), 10)

    with bench(INDOORS) as vehicle, router_on(vehicle.url) as router:
        asyncio.run(watch())


def test_a_second_interrupt_hands_over_to_position_mode():
    def interrupt(_=None):
        signal.raise_signal(signal.SIGINT)

    pilot = HopPilot()
    pilot.request_stop = lambda: None
    hooks = Hooks(on_takeoff_end=interrupt, on_message=lambda text: "Interrupt again" in text and interrupt())
    with (
        bench(INDOORS, OFFBOARD_READY | {"COM_OBL_RC_ACT": 0}) as vehicle,
        router_on(vehicle.url) as router,
    ):
        flight = fly_vehicle(router.url, lambda *_: pilot, BLIND.sensor, LinkOptions(arm=True), hooks)
        report = asyncio.run(asyncio.wait_for(flight, 60))
    assert (report.handed_over, vehicle.commander.mode) == ("position", SimulatedMode.POSITION)


@pytest.mark.parametrize(("radio", "mode"), [(True, Mode.POSITION), (False, Mode.LAND)])
def test_with_filtered_sticks_the_last_resort_follows_the_radio(radio, mode):
    async def leave():
        async with connect(router.url, 30, simulated=True) as link:
            assert await link.until(link.telemetry.has_radio, 10)
            vehicle.commander.radio = radio
            assert await link.until(lambda: link.telemetry.has_radio() == radio, 10)
            with vehicle.lock:
                vehicle.commander.parameters["COM_OF_LOSS_T"] = 60  # It is left before PX4's failsafe acts.
                here = vehicle.simulator.vehicle.estimate["position"].copy()
                vehicle.commander.receive(PositionSetpoint(here, np.zeros(3), np.zeros(3), 0.0))
                assert vehicle.commander.request_mode(SimulatedMode.OFFBOARD)
            assert await link.until(lambda: link.telemetry.intended_mode == Mode.OFFBOARD, 10)
            await GivingBack(link, print).leave("hold")
            return link.telemetry.intended_mode

    with bench(INDOORS) as vehicle, router_on(vehicle.url, filtered=["MANUAL_CONTROL"]) as router:
        vehicle.hover()
        assert asyncio.run(leave()) == mode
