"""Flights on real PX4 over the links that people have."""

import socket
import time

import pytest

from safe_ogd.cli.commands import app
from sitl.process.handle import free_port
from tests.support.commands import newest_summary, run
from tests.support.sih import sih
from tests.support.wiring import ground_station_on, serial_cable

pytestmark = pytest.mark.sih

HOP = "goal = [3, 0, 2]\nhold_s = 20"


def assert_sound(summary):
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
    assert_sound(shown.summary())


def test_a_flight_with_a_ground_station_on_the_link(tree, tmp_path):
    port = free_port(socket.SOCK_DGRAM)
    with sih(tree, tmp_path) as px4, ground_station_on(px4.url, port) as heard:
        px4.url = f"udpin://:{port}"
        shown = run(tmp_path, px4.write_scenario(tmp_path / "hop.toml", HOP) + " --arm")
    assert heard["PARAM_VALUE"] > 1000
    assert_sound(shown.summary())


def test_a_flight_that_takes_sihs_slow_clock_for_that_of_hardware(tree, tmp_path, monkeypatch):
    monkeypatch.setattr("offboard.preflight.checks.is_simulator", lambda _: False)
    monkeypatch.chdir(tmp_path)
    with sih(tree, tmp_path) as px4:
        fly = px4.write_scenario(tmp_path / "hop.toml", HOP)
        began = time.monotonic(), px4.time_s
        assert not app(f"{fly} --arm --out run".split(), standalone_mode=False)
        print(f"its clock ran at {(px4.time_s - began[1]) / (time.monotonic() - began[0]):.3f}")
    assert_sound(newest_summary(tmp_path))
