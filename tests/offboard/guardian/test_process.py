"""The guardian's own loop, between a simulated PX4 on a UDP port and a pipeline that the test plays."""

import asyncio
import pickle
import signal
import socket
import subprocess
import sys
import time
from contextlib import asynccontextmanager, closing
from types import SimpleNamespace

import numpy as np
import pytest

from offboard.errors import InputError
from offboard.guardian import process
from offboard.log import format as wire
from offboard.log.reader import LogReader
from offboard.pilot.pilot import Pilot
from offboard.pilot.stages import Stage
from offboard.process.guardian_process import GuardianProcess
from offboard.process.line import Line, Setup
from offboard.px4 import wire as packets
from offboard.px4.ned import swap_attitude
from offboard.px4.port import open_port
from offboard.px4.rates import SET_MESSAGE_INTERVAL, STREAMS
from sitl.flight import SimulatedFlight
from sitl.mavlink.server import MavlinkServer
from sitl.model.px4_modes import SimulatedMode
from sitl.model.px4_parameters import OFFBOARD_READY
from sitl.process.handle import free_port
from sitl.sdf import load_world
from tests.support.guardian import Crew, pilot_step, scenario_with
from tests.support.paths import ROOT

ODOMETRY, TO_PX4 = STREAMS["ODOMETRY"][0], {"target_system": 1, "target_component": 1}


@pytest.fixture(scope="module", autouse=True)
def compiled_kernels():
    """Compiling in mid-flight stops the rig's clock but not the guardian's, to which all would be stale."""
    Crew().fly_until(Stage.CRUISE, then_s=0.5).fall_silent(0.5)


class Rig:
    """Time passes only when the test lets it."""

    def __init__(self, port, guardian, line, **changes):
        scenario = scenario_with(**changes)
        self.server = MavlinkServer(scenario, load_world("open"), 0, OFFBOARD_READY)
        self.simulator, self.commander = self.server.simulator, self.server.simulator.commander
        self.pilot = Pilot(SimulatedFlight(scenario, "direct").settings, has_guardian=True)
        self.port, self.guardian, self.line = port, guardian, line
        self.pipeline, self.splitter = open_port(guardian.url), packets.Splitter()
        self.heard, self.stamps_ms = [], []

    def send(self, name, **fields):
        self.pipeline.write(packets.encode(packets.Message(name, 245, 191, fields | TO_PX4), 0))

    def send_setpoint(self, setpoint, age_s=0.0):
        stamp_ms = int(1e3 * (self.simulator.time_s - age_s))
        attitude = swap_attitude(setpoint.attitude)
        self.send(
            "SET_ATTITUDE_TARGET", time_boot_ms=stamp_ms, q=attitude, thrust=setpoint.thrust, type_mask=7
        )
        return True

    async def tick(self):
        for packet in self.server.advance_to(self.simulator.time_s + 0.01):
            self.port.write(packet)
        await self.settle()

    async def settle(self):
        for _ in range(8):
            await asyncio.sleep(0)
        while data := self.port.read():
            self.server.receive(data)
            if (message := packets.decode(data)).name == "SET_ATTITUDE_TARGET":
                self.stamps_ms.append(message.fields["time_boot_ms"])
        while data := self.pipeline.read():
            self.heard += self.splitter.packets(data)

    async def fly_until(self, stage, then_s=0.0):
        end_s = np.inf
        while self.simulator.time_s < end_s:
            assert self.simulator.time_s < 120, f"still in {self.pilot.stage}"
            await self.tick()
            for flown in self.guardian.take_steps():
                self.pilot.follow(flown)
            self.step = pilot_step(self.simulator, self.pilot, self.send_setpoint)
            self.guardian.brief(self.pilot.briefing())
            await self.settle()
            if self.pilot.stage is stage:
                end_s = min(end_s, self.simulator.time_s + then_s)

    async def wait(self, seconds, until=lambda: False):
        await asyncio.sleep(0.06)
        end_s = self.simulator.time_s + seconds
        while self.simulator.time_s < end_s and not until():
            await self.tick()
            if not self.commander.armed or self.commander.mode is not SimulatedMode.OFFBOARD:
                await asyncio.sleep(0.002)  # Its requests wait on the wall clock.


@asynccontextmanager
async def rigged(log=None, **changes):
    number, (ours, theirs) = free_port(socket.SOCK_DGRAM), socket.socketpair()
    serving = asyncio.create_task(process.serve(Line(theirs), f"udpin://127.0.0.1:{number}"))
    line = Line(ours)
    guardian = GuardianProcess(SimpleNamespace(pid=0), line)
    await guardian.wait_until_ready()
    with closing(open_port(f"udpout://127.0.0.1:{number}")) as port, theirs:
        rig = Rig(port, guardian, line, **changes)
        rig.serving = serving
        await rig.tick()
        for message_id, rate_hz in STREAMS.values():
            rig.send("COMMAND_LONG", command=SET_MESSAGE_INTERVAL, param1=message_id, param2=1e6 / rate_hz)
        await rig.tick()
        heartbeat = {"custom_mode": 0, "base_mode": 0, "system_status": 3}
        setup = Setup(
            settings=rig.pilot.settings,
            system_id=1,
            simulated=True,
            round_trip_s=0.0,
            telemetry={"HEARTBEAT": heartbeat},
            borrowed_rates_us={ODOMETRY: 50_000},
            log=log,
        )
        guardian.set_up(setup)
        await asyncio.sleep(0.05)
        yield rig
        line.close()
        rig.pipeline.close()
        await asyncio.wait_for(serving, 20)


def flown(test):
    def run(tmp_path, capsys):
        asyncio.run(test(tmp_path, capsys))

    run.__name__ = test.__name__
    return run


@flown
async def test_it_relays_both_ways_and_lets_only_one_of_the_two_send(tmp_path, _):
    async with rigged(tmp_path / "guardian.mcap") as rig:
        await rig.fly_until(Stage.CRUISE, then_s=2)
        assert {"ODOMETRY", "HEARTBEAT"} <= {m.name for m in map(packets.decode, rig.heard) if m}
        await rig.wait(3)
        stale_ms, before = int(1e3 * (rig.simulator.time_s - 2.345)), len(rig.stamps_ms)
        rig.send_setpoint(rig.step.setpoint, age_s=2.345)
        with closing(open_port(rig.guardian.url)) as stranger:
            stranger.write(
                packets.encode(packets.Message("SET_ATTITUDE_TARGET", 9, 9, {"q": [1, 0, 0, 0]}), 0)
            )
        await rig.settle()
        assert not {0, stale_ms} & set(rig.stamps_ms[before:])
        assert np.linalg.norm(rig.simulator.vehicle.body["velocity"]) < 0.2 and not rig.commander.failsafe
        for _ in range(5):
            for step in rig.guardian.take_steps():
                rig.pilot.follow(step)
            await rig.tick()
        await rig.fly_until(Stage.CRUISE, then_s=2)
        assert rig.simulator.vehicle.body["velocity"][0] > 3
        rig.guardian.brief(None)
        await rig.wait(0.3)
        assert rig.guardian.take_steps() == []
    assert not (tmp_path / "guardian.mcap").exists()


@flown
async def test_after_a_stall_of_the_whole_computer_neither_of_the_two_sends_what_is_old(*_):
    async with rigged() as rig:
        await rig.fly_until(Stage.CRUISE, then_s=1)
        before = len(rig.stamps_ms)
        rig.send_setpoint(rig.step.setpoint)
        for _ in range(10):  # No more than a socket holds, so the backlog ends long before the present.
            for packet in rig.server.advance_to(rig.simulator.time_s + 0.01):
                rig.port.write(packet)
        time.sleep(0.7)
        await asyncio.sleep(0.1)
        await rig.settle()
        assert rig.stamps_ms[before:] == []


@flown
async def test_when_the_pipeline_dies_it_lands_logs_tidies_up_and_ends(tmp_path, capsys):
    async with rigged(tmp_path / "guardian.mcap") as rig:
        await rig.fly_until(Stage.CRUISE, then_s=2)
        await rig.wait(0.5)
        rig.line.close()
        await rig.wait(1)
        await asyncio.sleep(0.05)
        assert rig.commander.armed and "guardian: stopping: the pipeline has died" in capsys.readouterr().err
        await rig.wait(40, until=rig.serving.done)
        assert rig.serving.done() and not rig.commander.armed and rig.commander.mode is SimulatedMode.HOLD
        rig.heard.clear()
        states = [packets.decode(packet) for packet in rig.server.advance_to(rig.simulator.time_s + 1)]
        assert sum(m is not None and m.name == "ODOMETRY" for m in states) == pytest.approx(20, abs=1)
    log = LogReader(tmp_path / "guardian.mcap")
    steps = [log.parse(entry) for entry in log.entries() if entry.topic == wire.STEP]
    assert log.complete and all(step.by_guardian for step in steps)
    assert (steps[0].ends_as, steps[-1].ends_as, steps[-1].phase) == ("", "process_killed", "done")
    assert "guardian: landed and disarmed" in capsys.readouterr().err


@flown
async def test_a_pipeline_that_has_failed_hears_how_it_ended_and_keeps_its_link(*_):
    async with rigged(control={"on_stop": "hold"}) as rig:
        await rig.fly_until(Stage.CRUISE, then_s=1)
        rig.guardian.take_over()
        await rig.wait(40, until=lambda: rig.guardian.take_steps() is None or rig.guardian.ended)
        assert rig.guardian.ended.handed_over == "hold" and rig.commander.chosen_mode is SimulatedMode.HOLD
        rig.heard.clear()
        await rig.wait(0.1)
        assert rig.heard and not rig.serving.done()


@flown
async def test_it_asks_for_no_mode_once_the_human_pilot_has_chosen_one(*_):
    async with rigged() as rig:
        await rig.fly_until(Stage.CRUISE, then_s=1)
        await rig.wait(0.5)
        assert rig.commander.request_mode(SimulatedMode.POSITION)
        await rig.wait(1)
        assert rig.guardian.take_steps()[-1].ends_as == "mode_changed"
        assert rig.commander.mode is SimulatedMode.POSITION and rig.guardian.ended.handed_over is None


@flown
async def test_a_vehicle_that_it_cannot_fly_is_put_in_hold_when_the_pipeline_dies(*_):
    async with rigged() as rig:
        await rig.fly_until(Stage.CRUISE, then_s=1)
        rig.guardian.brief(None)
        rig.line.close()
        await rig.wait(0.9, until=lambda: rig.commander.mode is SimulatedMode.HOLD)
        assert rig.commander.chosen_mode is SimulatedMode.HOLD


@flown
async def test_it_ends_when_px4_has_gone_with_the_pipeline(*_):
    async with rigged() as rig:
        await rig.fly_until(Stage.CRUISE)
        gone_s = time.monotonic()
    assert rig.serving.done() and time.monotonic() - gone_s < 10


def test_it_reports_an_address_that_it_cannot_open(tmp_path):
    async def start():
        ours, theirs = socket.socketpair()
        with ours, theirs:
            await process.serve(Line(theirs), f"serial://{tmp_path}/absent:57600")
            await GuardianProcess(SimpleNamespace(pid=0), Line(ours)).wait_until_ready()

    with pytest.raises(InputError, match="cannot open"):
        asyncio.run(start())


def test_it_ignores_the_terminals_signals_and_ends_with_a_pipeline_that_never_flew(monkeypatch):
    ignored, (ours, theirs) = [], socket.socketpair()
    monkeypatch.setattr(signal, "signal", lambda number, handler: ignored.append((number, handler)))
    monkeypatch.setattr(sys, "setswitchinterval", lambda _: None)
    monkeypatch.setattr(process.gc, "freeze", lambda: None)
    ours.close()
    process.main(theirs.detach(), f"udpin://127.0.0.1:{free_port(socket.SOCK_DGRAM)}")
    assert {(number, signal.SIG_IGN) for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)} <= set(
        ignored
    )


def test_its_warm_up_loads_every_kernel_that_a_flight_needs(tmp_path):
    """A kernel that was compiled in flight would cost seconds. The briefing is pickled, as on the line."""
    program = f"""
import gc, pickle, sys
from numba.core.dispatcher import Dispatcher
from offboard.guardian.process import Guardian, warm_up
def loaded():
    kernels = [k for k in gc.get_objects() if isinstance(k, Dispatcher)]
    return {{(k.__name__, str(s)) for k in kernels for s in k.signatures}}
warm_up()
before = loaded()
for settings, briefing, inputs in pickle.load(open({str(tmp_path / "turns")!r}, "rb")):
    guardian = Guardian(settings)
    guardian.brief(briefing)
    guardian.lose_pipeline()
    assert all([guardian.step(*given, True) for given in inputs][:100])
print(loaded() - before, "pymavlink" in sys.modules, "mavsdk" in sys.modules)
"""
    turns = []
    for on_stop in ("land", "hold"):
        crew = Crew(gust=[{"acceleration": [3, 3, 0]}], control={"on_stop": on_stop}).fly_until(then_s=2)
        briefing = crew.pilot.briefing()
        crew.die()
        turns.append((crew.pilot.settings, briefing, [flown[:3] for flown in crew.flown]))
    (tmp_path / "turns").write_bytes(pickle.dumps(turns, protocol=4))
    done = subprocess.run(
        [sys.executable, "-c", program], cwd=ROOT, capture_output=True, text=True, check=False
    )
    assert done.stdout.strip() == "set() False False", done.stderr
