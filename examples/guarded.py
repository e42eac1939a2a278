"""Sends the vehicle at the shed at full speed, in a gust. It stops, or slides round it."""

import asyncio
from pathlib import Path

import safe_ogd


async def main() -> None:
    async with safe_ogd.connect(Path(__file__).with_name("yard.toml"), sim="direct") as drone:
        await drone.takeoff()
        for name, velocity in (("head on", [3.5, 0, 0]), ("aslant", [3, 1.5, 0])):
            for _ in range(50):
                drone.set_velocity(velocity)  # It lapses after 0.5 s, so keep sending it.
                await drone.sleep(0.1)
            print(f"{name}: now at {drone.position.round(1)}")
    print(f"collided: {drone.summary.collided}")


asyncio.run(main())
