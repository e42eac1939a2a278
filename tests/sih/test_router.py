"""Real PX4 behind a stand-in for mavlink-router."""

import asyncio
import re

import pytest

from offboard.px4.link import connect
from tests.support.router import router_on
from tests.support.sih import sih

pytestmark = pytest.mark.sih


def configured_rates(px4):
    """For each stream of each link, as PX4's console lists them."""
    rates = re.findall(
        r"^\s+([A-Z_0-9]+)\s+([\d.]+|unlimited)", px4.px4.ask("mavlink", "status", "streams"), re.M
    )
    return sorted(rate for rate in rates if rate[0] != "AUTOPILOT_VERSION")


def test_the_radio_comes_and_goes_and_the_rates_are_put_back(tree, tmp_path):
    async def watch(url):
        async with connect(url, 30, simulated=True) as link:
            telemetry = link.telemetry
            during = configured_rates(px4)
            assert await link.until(lambda: telemetry.origin, 20)
            assert telemetry.origin.latitude_deg == pytest.approx(telemetry.fix(0).latitude_deg, abs=5e-5)
            assert await link.until(lambda: not telemetry.has_radio(), 20)
            px4.throttle = 750
            assert await link.until(lambda: telemetry.throttle_stick() == pytest.approx(0.5, abs=0.01), 20)
            px4.throttle = None
            assert await link.until(lambda: not telemetry.has_radio(), 20)
            return during

    async def watch_filtered(url):
        async with connect(url, 30, simulated=True) as link:
            px4.throttle = 500
            assert await link.until(link.telemetry.sticks_are_filtered, 20)
            px4.throttle = None
            assert await link.until(lambda: not link.telemetry.has_radio(), 20)

    with sih(tree, tmp_path) as px4:
        before = configured_rates(px4)
        with router_on(px4.url) as router:
            during = asyncio.run(watch(router.url))
        with router_on(px4.url, filtered=["MANUAL_CONTROL"]) as router:
            asyncio.run(watch_filtered(router.url))
        assert {("ODOMETRY", "100.00"), ("GLOBAL_POSITION_INT", "50.00")} <= set(during)
        assert configured_rates(px4) == before != during
