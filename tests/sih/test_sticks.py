"""Guarded flight by a gamepad on real PX4, with a prior map of a wall that SIH itself does not have."""

import asyncio

import numpy as np
import pytest

import safe_ogd
from tests.support.commands import wait_for
from tests.support.flying import write_world
from tests.support.sih import sih

pytestmark = pytest.mark.sih


def test_sticks_steer_under_the_barrier_and_the_mode_switch_takes_the_vehicle_back(tree, tmp_path):
    wall = write_world(tmp_path / "wall.sdf", (0, 4.25, 3, 40, 0.5, 6))

    async def push(px4, drone, seconds, sticks):
        px4.sticks = sticks
        await drone.sleep(seconds)
        print(sticks, drone.state)

    async def program(px4):
        async with safe_ogd.connect(
            tmp_path / "my.toml", url=px4.url, arm=True, fix_parameters=True
        ) as drone:
            await drone.takeoff()
            await drone.hold(yaw_deg=90)
            await push(px4, drone, 7, (1000, 0, 0))
            assert px4.mode == "offboard" and drone.position[1] > 2 and np.max(px4.track, axis=0)[1] < 3.6
            east_m = drone.position[0]
            await push(px4, drone, 3, (1000, 1000, 0))
            assert drone.position[0] > east_m + 1 and np.max(px4.track, axis=0)[1] < 3.6
            await push(px4, drone, 1.3, (0, 0, 1000))
            assert drone.state.yaw_deg < 80
            await push(px4, drone, 1.5, (-1000, 0, 0))
            px4.throttle = None
            await drone.sleep(3)
            assert drone.state.phase == "hold" and px4.mode == "offboard"
            px4.throttle = 500
            await push(px4, drone, 1, (0, 0, 0))
            px4.command("commander mode posctl")
            await drone.sleep(10)
        return drone.summary

    with sih(tree, tmp_path, {"COM_RCL_EXCEPT": 4}, motion_capture=True) as px4:
        px4.throttle = 500
        tables = f'[commands]\nsticks = true\n[map]\nprior = "{wall}"\ntakeoff_height_m = 2'
        px4.write_scenario(tmp_path / "my.toml", "", tables)
        summary = asyncio.run(program(px4))
        print(summary)
        wait_for(lambda: px4.mode == "position")
    assert summary.outcome == "mode_changed"
