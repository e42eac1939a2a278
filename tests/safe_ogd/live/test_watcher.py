import os
import socket

import psutil
import pytest

from offboard.commands.desk import Desk
from offboard.errors import InputError
from safe_ogd.live import watcher
from safe_ogd.live.watcher import live_view
from tests.safe_ogd.live.made_up import made_up_flight
from tests.support.commands import run, wait_for
from tests.support.programs import has_ended, python_running


def test_the_flights_process_loads_neither_viser_nor_the_simulator_and_takes_the_view_with_it():
    program = """
import sys, time
from offboard.commands.desk import Desk
from safe_ogd.live.watcher import live_view
with live_view(True)(Desk(), lambda _: None):
    print(sorted({"viser", "websockets", "sitl"} & sys.modules.keys()))
    time.sleep(600)
"""
    with python_running(program) as flight:
        assert flight.stdout.readline() == "[]\n"
        (view,) = psutil.Process(flight.pid).children()
        assert view.nice() == min(os.nice(0) + 10, 19)
    assert has_ended(view)


def test_a_port_in_use_is_one_message_and_leaves_no_folder(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        said = run(tmp_path, f"safe-ogd fly --live --live-port {port}", status=2).text
    assert said.splitlines() == [
        f"safe-ogd: the live view cannot listen on port {port} (address already in use); "
        "choose another with --live-port"
    ]
    assert list(tmp_path.iterdir()) == []


def test_a_port_that_is_taken_at_the_last_moment_is_refused_too():
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    watch = live_view(True, port)
    with (
        socket.create_server(("127.0.0.1", port)),
        pytest.raises(InputError, match="already in use"),
        watch(Desk(), print),
    ):
        pass


@pytest.mark.parametrize("flag", ["--live-commands", "--live-port 8765"])
def test_the_other_flags_need_live(tmp_path, flag):
    assert "need --live" in run(tmp_path, f"safe-ogd fly {flag}", status=2).text


def test_a_view_that_dies_is_reported_and_orders_nothing():
    with made_up_flight() as flight:
        flight.view.kill()
        wait_for(lambda: len(flight.told) == 2)
    assert "the live view has stopped" in flight.told[1]
    assert list(flight.desk.take_orders()) == []


def test_a_frozen_view_does_not_outlive_the_flight(monkeypatch):
    monkeypatch.setattr(watcher, "_FAREWELL_S", 0.2)
    with made_up_flight() as flight:
        flight.view.suspend()
    assert not flight.view.is_running() and len(flight.told) == 1
