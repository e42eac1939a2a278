"""Looks at the shed from four sides, copes with a viewpoint that is blocked, and comes home."""

import asyncio
from pathlib import Path

import safe_ogd

VIEWPOINTS = {
    "west": ([2, 0, 1.5], 0),
    "south": ([5, -3.5, 1.5], 90),
    "east": ([8, 0, 1.5], 180),
    "north": ([5, 1.8, 1.5], -90),  # This one is too near the wall.
}


async def main() -> None:
    # For a real vehicle, replace `sim` by url="serial:///dev/ttyS0:921600".
    async with safe_ogd.connect(Path(__file__).with_name("yard.toml"), sim="direct") as drone:
        await drone.takeoff()
        for side, (place, yaw_deg) in VIEWPOINTS.items():
            leg = await drone.goto(place, yaw_deg=yaw_deg)
            if leg.arrived:
                await drone.sleep(1)  # Take the picture here.
            print(f"{side}: {leg.reason}")
        await drone.goto([0, 0, 1.2])
        await drone.land()
    print(f"{drone.summary.outcome}, and never nearer than {drone.summary.min_clearance_m} m")


asyncio.run(main())
