"""A program that flies twenty goals in the paper's forest and gust."""

import asyncio
import math

import numpy as np

import safe_ogd
from sitl.sdf import load_world

# What becomes of each goal: arrived, replaced, cancelled, in a trunk, or under the ground.
PLAN = "aarataarcaatrauaarta"
EXPECTED = {"a": "arrived", "r": "replaced", "c": "cancelled", "t": "goal_blocked", "u": "goal_blocked"}


def goals(seed):
    """Each lies 5 to 9 m from the one before, and from the last that was meant to be reached."""
    world, random, last, reached = load_world("forest"), np.random.default_rng(seed), [0, 0], [0, 0]
    trunks = [shape.bounds.mean(axis=0) for shape in world.obstacles.shapes]
    for kind in PLAN:
        while True:
            x, y = (
                trunks[random.integers(len(trunks))][:2]
                if kind == "t"
                else random.uniform([-3, -8], [14, 12])
            )
            goal = [
                round(float(x), 2),
                round(float(y), 2),
                -2.0 if kind == "u" else random.choice([1.2, 1.5, 2]),
            ]
            roomy = kind == "t" or world.obstacles.distance([x, y, 1.5])[0] > 1.1
            if roomy and all(5 < math.dist(goal[:2], point[:2]) < 9 for point in (last, reached)):
                break
        last, reached = goal, goal if kind in "atu" else reached
        yield kind, goal


async def fly_tour(seed=0, **where):
    """The summary, and the vehicle's speed as each goal that did not last was taken back."""
    speeds = []
    async with safe_ogd.connect("paper", **where) as drone:
        await drone.takeoff()
        for kind, goal in goals(seed):
            leg = asyncio.create_task(drone.goto(goal))
            if kind not in "rc":
                await leg
                continue
            began_s = drone.state.time_s
            while np.linalg.norm(drone.state.velocity) < 1.0 or drone.state.time_s < began_s + 1:
                assert not leg.done()
                await drone.sleep(0.1)
            speeds.append(float(np.linalg.norm(drone.state.velocity)))
            if kind == "c":
                leg.cancel()
                await drone.sleep(2)
        await drone.land()
    return drone.summary, speeds


def assert_toured(summary):
    assert summary.passed and summary.landed and summary.collided is False
    assert [leg["outcome"] for leg in summary.legs] == [EXPECTED[kind] for kind in PLAN]
