"""A shadow beside the built-in simulator, over MAVLink."""

import signal

import pytest

from offboard.shadow import live
from safe_ogd.report import write_flight_report
from sitl.model.px4_modes import SimulatedMode
from tests.support.bench import bench
from tests.support.commands import terminal
from tests.support.eavesdropping import HARMLESS, kinds_in
from tests.support.programs import run_script
from worlds.scenario_file import load_commanded


def test_through_a_whole_flight_it_sends_nothing_that_moves_the_vehicle(tmp_path):
    """Every byte that reaches the simulator is held against a list of what is allowed."""
    with bench(speed=4.0) as vehicle:
        packets, receive, commander = [], vehicle.server.receive, vehicle.commander
        vehicle.server.receive = lambda data: (packets.append(data), receive(data))
        vehicle.edit_frame = lambda frame: frame

        def be_the_human(text):
            with vehicle.lock:
                if text.startswith("Ready"):
                    assert commander.request_mode(SimulatedMode.TAKEOFF, 1.5) and commander.arm()
                elif text.endswith("it flies"):
                    assert commander.request_mode(SimulatedMode.LAND)

        scenario = load_commanded(None, sensor={"source": "stream", "port": vehicle.sensor_port})
        summary = live.LiveShadow(scenario, None, vehicle.url, seconds=60).run(tmp_path, be_the_human)
    assert kinds_in(packets) == HARMLESS
    assert (summary.ended, summary.failures) == ("disarmed", [])
    assert summary.flown_s > 3 and summary.sensors[0].frames > 10
    assert summary.hover_thrust == pytest.approx(0.728, abs=0.03)


@pytest.mark.slow
def test_ctrl_c_in_the_air_leaves_the_folder_and_the_vehicle_as_it_was(tmp_path):
    with bench() as vehicle:
        vehicle.hover()
        with terminal(tmp_path, f"shadow --connect {vehicle.url} --out found") as shown:
            shown.expect("it flies")
            shown.process.send_signal(signal.SIGINT)
            shown.end(0)
        assert vehicle.commander.mode is SimulatedMode.POSITION and vehicle.height_m > 1.5
    assert shown.summary()["ended"] == "interrupted" and "in the air from the first" in shown.text
    assert (tmp_path / "found/report.html").exists()


@pytest.mark.slow
def test_a_lost_link_is_a_failure(tmp_path, monkeypatch):
    monkeypatch.setattr(live, "SILENCE_S", 0.5)
    with bench() as vehicle:

        def cut(text):
            if text.startswith("Ready"):
                vehicle.server.advance_to = lambda _: []

        summary = live.LiveShadow(load_commanded(None), None, vehicle.url, None).run(tmp_path, cut)
    assert summary.ended == "link_lost" and "no new state" in summary.failures[0]
    assert "never moved" in write_flight_report(tmp_path).read_text()


@pytest.mark.slow
def test_it_loads_no_simulator(tmp_path):
    with bench() as vehicle:
        program = f"""
import sys
from safe_ogd.cli.commands import app
assert not app("shadow --connect {vehicle.url} --seconds 1".split(), standalone_mode=False)
print("sitl" in sys.modules)
"""
        printed = run_script(tmp_path, program).stdout
    assert "its time was up" in printed and printed.splitlines()[-1] == "False"
