"""A program commands a flight over MAVLink, in real time."""

import asyncio
import ctypes
import json
import subprocess
import sys
import time

import pytest

import safe_ogd
from sitl.model.px4_modes import SimulatedMode
from sitl.model.px4_parameters import OFFBOARD_READY
from tests.support.bench import bench, played
from tests.support.commands import wait_for
from tests.support.flying import QUICK_SENSOR, write_world
from worlds.scenario import Scenario

BLIND = {"map": {"unseen": "free"}, "sensor": {"source": "none"}}


def test_a_program_that_blocks_even_the_interpreter_does_not_starve_the_control_loop():
    async def program():
        async with safe_ogd.connect(sim="builtin", **BLIND) as drone:
            await drone.takeoff()
            leg = asyncio.create_task(drone.goto([6, 0, 1.2]))
            await drone.sleep(0.5)
            ctypes.PyDLL(None).sleep(3)  # It keeps the interpreter's lock. PX4 gives up after 1 s of silence.
            assert (await leg).arrived
        return drone.summary

    assert asyncio.run(program()).passed


def test_a_program_that_is_killed_leaves_a_vehicle_that_lands(tmp_path):
    program = f"""
import asyncio, os, time, safe_ogd
began_s = time.monotonic()
async def main():
    async with safe_ogd.connect(url=URL, arm=True, out={str(tmp_path)!r}, **{BLIND}) as drone:
        await drone.takeoff()
        drone.set_velocity([1, 0, 0])
        if os.fork() == 0:  # As a worker of multiprocessing would, it outlives the program.
            while not os.path.exists({str(tmp_path / "summary.json")!r}) and time.monotonic() < began_s + 200:
                time.sleep(0.2)
        os.kill(os.getpid(), 9)
asyncio.run(main())
"""
    with bench() as vehicle:
        assert (
            subprocess.run([sys.executable, "-c", program.replace("URL", repr(vehicle.url))]).returncode == -9
        )
        wait_for((tmp_path / "summary.json").exists)
        assert vehicle.ever_armed and not vehicle.commander.armed
    time.sleep(0.1)
    summary = json.loads((tmp_path / "summary.json").read_text())
    assert summary["landed"] and summary["outcome"] == "interrupted"


def test_nothing_is_sent_before_takeoff_and_nothing_arms_without_arm():
    async def program(vehicle, lines):
        async with safe_ogd.connect(url=vehicle.url, on_message=lines.append, **BLIND) as drone:
            await drone.sleep(0.5)
            assert vehicle.setpoints == 0
            taking_off = asyncio.create_task(drone.takeoff())
            while not any("switch to Offboard" in line for line in lines):
                await drone.sleep(0.1)
            await drone.sleep(1.5)
            assert vehicle.setpoints > 50 and not taking_off.done()
            taking_off.cancel()

    with bench() as vehicle:
        asyncio.run(program(vehicle, []))
        assert not vehicle.ever_armed and vehicle.commander.mode is SimulatedMode.HOLD


@pytest.mark.slow
def test_frames_from_the_programs_own_driver_keep_it_off_a_wall(tmp_path):
    world = write_world(tmp_path / "wall.sdf", (3.25, 0, 2, 0.5, 20, 4))

    def drive(vehicle, drone):
        def feed(frame):
            lens, age_s = frame.pinhole, vehicle.simulator.time_s - frame.time_s
            drone.feed_depth(frame.depth_m, lens.fx, lens.fy, lens.cx, lens.cy, time.monotonic() - age_s)
            return frame

        vehicle.edit_frame = feed

    async def program(vehicle):
        async with safe_ogd.connect(url=vehicle.url, arm=True, sensor={"source": "program"}) as drone:
            drive(vehicle, drone)
            await drone.takeoff()
            for _ in range(45):
                drone.set_velocity([1.5, 0, 0])
                await drone.sleep(0.1)
            assert 1.8 < vehicle.simulator.vehicle.body["position"][0] < 2.4
        return drone.summary

    with bench(Scenario(world=world, goal=(0, 0, 1), simulation=QUICK_SENSOR)) as vehicle:
        summary = asyncio.run(program(vehicle))
    assert summary.passed and summary.setup["link"]["frames"] > 50


def test_sticks_steer_under_the_barrier_and_the_mode_switch_takes_the_vehicle_back():
    keys = {"commands": {"sticks": True}, "limits": {"box_max": [2, 5, 3]}, **BLIND}

    lines = []

    async def push(vehicle, drone, seconds, x=0):
        for _ in range(round(seconds / 0.1)):
            with vehicle.lock:
                vehicle.commander.move_sticks((x, 0, 500, 0))
            await drone.sleep(0.1)

    async def program(vehicle, fix):
        async with safe_ogd.connect(
            url=vehicle.url, arm=True, fix_parameters=fix, on_message=lines.append, **keys
        ) as drone:
            await drone.takeoff()
            await push(vehicle, drone, 0.3)
            await push(vehicle, drone, 4, x=1000)
            assert drone.state.phase == "guarded" and 1.7 < drone.position[0] < 2
            vehicle.choose(SimulatedMode.POSITION)
            await drone.sleep(5)
        return drone.summary

    with bench(played(radio=True), OFFBOARD_READY) as vehicle:
        with pytest.raises(safe_ogd.InputError, match=r"first move of a stick.*set COM_RC_OVERRIDE to 1"):
            asyncio.run(program(vehicle, fix=False))
        assert not vehicle.ever_armed
        assert asyncio.run(program(vehicle, fix=True)).outcome == "mode_changed"
        assert vehicle.commander.mode is SimulatedMode.POSITION
    assert any("if the radio is lost, PX4 takes the vehicle" in line for line in lines)


@pytest.mark.slow
def test_two_cameras_that_the_program_feeds_by_name_are_mapped_each_by_its_mounting(tmp_path):
    world = write_world(tmp_path / "wall.sdf", (0, 3.25, 2, 20, 0.5, 4))
    tables = [{"name": "front"}, {"name": "left", "position": (0, 0.12, 0.02), "rotation_deg": (0, 0, 90)}]
    lines = []

    async def program(vehicle):
        def feed(frame):
            lens, captured_s = frame.pinhole, time.monotonic() - (vehicle.simulator.time_s - frame.time_s)
            for name in (tables[frame.sensor]["name"], "rear"):
                drone.feed_depth(frame.depth_m, lens.fx, lens.fy, lens.cx, lens.cy, captured_s, sensor=name)
            return frame

        fed = [table | {"source": "program"} for table in tables]
        async with safe_ogd.connect(url=vehicle.url, arm=True, sensor=fed, on_message=lines.append) as drone:
            vehicle.edit_frame = feed
            await drone.takeoff()
            for _ in range(45):
                drone.set_velocity([0, 1.5, 0], yaw_deg=0)
                await drone.sleep(0.1)
            assert 1.8 < vehicle.simulator.vehicle.body["position"][1] < 2.4
        return drone.summary

    with bench(Scenario(world=world, goal=(0, 0, 1), sensor=tables, simulation=QUICK_SENSOR)) as vehicle:
        assert asyncio.run(program(vehicle)).passed
    assert sum("there is no sensor 'rear'; use one of front, left" in line for line in lines) == 1
