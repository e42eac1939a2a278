"""Flights on real PX4 over the links that people have."""

import socket
import time

import pytest

from sitl.process.handle import free_port
from tests.support.commands import run
from tests.support.sih import sih
from tests.support.wiring import ground_station_on, serial_cable

pytestmark = pytest.mark.sih

HOP = "goal = [3, 0, 2]\nhold_s = 20"


def assert_sound(shown):
    summary = shown.summary()
    print(summary["setup"]["link"], summary["uncertified_steps"], summary["steps"])
    assert summary["landed"]
    assert summary["uncertified_steps"] <= 0.01 * summary["steps"]


def test_a_flight_over_a_serial_link(tree, tmp_path):
    with (
        serial_cable(921600) as ((theirs, ours), carried),
        sih(tree, tmp_path, link=f"mavlink start -x -d {theirs} -b 921600 -m onboard -r 0") as px4,
    ):
        px4.url = f"serial://{ours}:921600"
        fly = px4.write_scenario(tmp_path / "hop.toml", HOP)
        run(tmp_path, fly.replace("fly", "check", 1))
        began_s, before = time.monotonic(), carried[theirs]
        shown = run(tmp_path, f"{fly} --arm")
        print(f"{(carried[theirs] - before) / (time.monotonic() - began_s):.0f} B/s from PX4")
    assert_sound(shown)


def test_a_flight_with_a_ground_station_on_the_link(tree, tmp_path):
    port = free_port(socket.SOCK_DGRAM)
    with sih(tree, tmp_path) as px4, ground_station_on(px4.url, port) as heard:
        px4.url = f"udpin://:{port}"
        shown = run(tmp_path, px4.write_scenario(tmp_path / "hop.toml", HOP) + " --arm")
    assert heard["PARAM_VALUE"] > 1000
    assert_sound(shown)
