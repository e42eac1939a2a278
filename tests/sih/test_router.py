"""Real PX4 behind a stand-in for mavlink-router."""

import asyncio
import re

import pytest

from offboard.px4.link import connect
from tests.support.router import router_on
from tests.support.sih import sih

pytestmark = pytest.mark.sih

LIST_STREAMS = "mavlink status streams"


def listed_rates(console):
    """Each list of the onboard link's streams that PX4 has printed, as Hz by name."""
    tables = [table for table in console.split("Rate Config") if "\tODOMETRY" in table]
    return [dict(re.findall(r"^\t([A-Z_0-9]+) +([\d.]+|unlimited)", table, re.M)) for table in tables]


def test_the_radio_comes_and_goes_and_the_rates_are_put_back(tree, tmp_path):
    async def watch(url):
        async with connect(url, 30, simulated=True) as link:
            telemetry = link.telemetry
            px4.command(LIST_STREAMS)
            assert await link.until(lambda: telemetry.origin, 20)
            assert telemetry.origin.latitude_deg == pytest.approx(telemetry.fix(0).latitude_deg, abs=5e-5)
            assert await link.until(lambda: not telemetry.has_radio(), 20)
            px4.throttle = 750
            assert await link.until(lambda: telemetry.throttle_stick() == pytest.approx(0.5, abs=0.01), 20)
            px4.throttle = None
            assert await link.until(lambda: not telemetry.has_radio(), 20)

    async def watch_filtered(url):
        async with connect(url, 30, simulated=True) as link:
            px4.throttle = 500
            assert await link.until(link.telemetry.sticks_are_filtered, 20)
            px4.throttle = None
            assert await link.until(lambda: not link.telemetry.has_radio(), 20)

    with sih(tree, tmp_path) as px4:
        px4.command(LIST_STREAMS)
        with router_on(px4.url) as router:
            asyncio.run(watch(router.url))
        with router_on(px4.url, filtered=["MANUAL_CONTROL"]) as router:
            asyncio.run(watch_filtered(router.url))
        px4.command(LIST_STREAMS)
    before, during, after = listed_rates((tmp_path / "px4.log").read_text())
    assert (during["ODOMETRY"], during["GLOBAL_POSITION_INT"]) == ("100.00", "50.00")
    assert after == before != during
