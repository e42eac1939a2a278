"""The simulator as a process, in real time."""

import asyncio
import os
import signal
import socket
import time
from contextlib import closing

import numpy as np
import psutil
import pytest
from mavsdk.asyncio import Configuration, Mavsdk
from mavsdk.asyncio.plugins.action import ActionAsync
from mavsdk.asyncio.plugins.offboard import OffboardAsync, VelocityBodyYawspeed
from mavsdk.asyncio.plugins.param import ParamAsync
from mavsdk.asyncio.plugins.telemetry import FlightMode, LandedState, TelemetryAsync

from offboard.errors import InputError
from offboard.sensors.stream import FrameReceiver
from sitl.geometry.world import World
from sitl.mavlink.run import run_builtin
from sitl.process.handle import SimulationError, free_port
from sitl.referee.truth import GUST, TIME
from sitl.sdf import load_world
from tests.support.mavlink_client import Client, UdpWire
from tests.support.programs import has_ended, python_running
from worlds.scenario import Scenario


async def first(stream, condition):
    async def search():
        async for sample in stream:
            if condition(sample):
                return sample
        raise AssertionError("the stream ended")

    return await asyncio.wait_for(search(), 90)


async def fly_with_mavsdks_own_plugins(url):
    async with Mavsdk(Configuration.create_manual(245, 190, True)) as sdk:
        await sdk.add_any_connection(url)
        system = await sdk.first_autopilot(120)
        action, offboard, parameters = ActionAsync(system), OffboardAsync(system), ParamAsync(system)
        telemetry = TelemetryAsync(system)
        assert await parameters.get_param_int("NAV_DLL_ACT") == 2
        await parameters.set_param_int("NAV_DLL_ACT", 0)
        await parameters.set_param_float("COM_DISARM_LAND", 0.1)
        await action.set_takeoff_altitude(0.8)
        await first(telemetry.subscribe_health_all_ok(), bool)
        await action.arm()
        await action.takeoff()
        await first(telemetry.subscribe_position(), lambda position: position.relative_altitude_m > 0.7)
        await first(telemetry.subscribe_flight_mode(), lambda mode: mode == FlightMode.HOLD)
        await offboard.set_velocity_body(VelocityBodyYawspeed(1.0, 0.0, 0.0, 0.0))
        await offboard.start()
        moving = await first(
            telemetry.subscribe_position_velocity_ned(), lambda ned: ned.position.north_m > 0.5
        )
        assert moving.velocity.north_m_s == pytest.approx(1, abs=0.4)
        await action.hold()
        await action.land()
        await first(telemetry.subscribe_landed_state(), lambda state: state == LandedState.ON_GROUND)
        await first(telemetry.subscribe_armed(), lambda armed: not armed)


def test_any_mavsdk_client_can_fly_what_is_served():
    port = free_port(socket.SOCK_DGRAM)
    program = f"""
from sitl.mavlink.run import Scenario, serve
from sitl.sdf import load_world
scenario = Scenario.model_validate(dict(goal=(0, 0, 2), start_yaw_deg=90, sensor=dict(source="none")))
serve(scenario, load_world("open"), 0, "udpout://127.0.0.1:{port}", print)
"""
    with python_running(program) as server:
        asyncio.run(fly_with_mavsdks_own_plugins(f"udpin://127.0.0.1:{port}"))
        server.terminate()
        said = server.stdout.read()
    assert "armed in Takeoff" in said and "armed in Offboard" in said


def test_a_simulator_process_sends_frames_starts_gusts_survives_a_freeze_and_reports_its_death(tmp_path):
    scenario = Scenario.model_validate({"goal": (0, 0, 2), "gust": [{"acceleration": (1, 0, 0)}]})
    with (
        run_builtin(scenario, load_world("open"), 0, tmp_path) as handle,
        closing(UdpWire(handle.url)) as wire,
        closing(FrameReceiver(handle.sensor_port, float, print)) as frames,
    ):
        client = Client(wire)
        handle.end_takeoff(client.time_s + 0.2)
        os.kill(handle.pid, signal.SIGSTOP)
        time.sleep(1)
        os.kill(handle.pid, signal.SIGCONT)
        before_s, started_s = client.time_s, time.monotonic()
        client.listen(1)
        # Only packets that were already waiting can put its clock ahead of the wall's.
        assert client.time_s - before_s < time.monotonic() - started_s + 0.7
        assert client.until(lambda: frames.take() is not None, 10)
        truth = handle.truth()
        assert np.array_equal(truth[truth[:, TIME] < -0.01, GUST].max(axis=0), [0, 0, 0])
        assert truth[-1, GUST] == pytest.approx([1, 0, 0])

        os.kill(handle.pid, signal.SIGKILL)
        with pytest.raises(SimulationError, match="died"):
            handle.truth()


def test_bad_input_found_in_the_simulators_process_reaches_the_caller(tmp_path):
    scenario = Scenario(goal=(0, 0, 2))
    with (
        pytest.raises(InputError, match="nothing is under"),
        run_builtin(scenario, World("void", ()), 0, tmp_path),
    ):
        pass


def test_it_ignores_the_terminals_ctrl_c_and_dies_with_its_parent(tmp_path):
    program = f"""
import pathlib, time
from sitl.mavlink.run import Scenario, run_builtin
from sitl.sdf import load_world
scenario = Scenario.model_validate(dict(goal=(0, 0, 2), sensor=dict(source="none")))
with run_builtin(scenario, load_world("open"), 0, pathlib.Path({str(tmp_path)!r})) as handle:
    try:
        print(handle.pid)
        time.sleep(300)
    except KeyboardInterrupt:
        print(len(handle.truth()))
        time.sleep(300)
"""
    with python_running(program) as parent:
        simulator = psutil.Process(int(parent.stdout.readline()))
        os.killpg(parent.pid, signal.SIGINT)
        assert int(parent.stdout.readline()) > 0
        parent.kill()
        assert has_ended(simulator)
