"""A program commands a flight in direct mode."""

import asyncio
import json
import math
import re
import time
import urllib.request

import numpy as np
import pytest
import tomli

import safe_ogd
from safe_ogd.report import write_flight_report, write_picture
from tests.support.flying import QUICK_SENSOR, write_world
from tests.support.paths import CASES
from tests.support.tour import assert_toured, fly_tour


def connect(scenario=None, **changes):
    return safe_ogd.connect(scenario, sim="direct", **({"simulation": QUICK_SENSOR} | changes))


@pytest.mark.slow
def test_twenty_goals_of_which_some_are_replaced_and_some_cannot_be_reached():
    assert_toured(asyncio.run(fly_tour(sim="direct"))[0])


@pytest.mark.slow
def test_the_same_in_the_built_in_simulator():
    summary, speeds = asyncio.run(fly_tour(sim="builtin"))
    print(summary, speeds)
    assert_toured(summary)


def test_a_flight_is_read_as_it_goes_and_its_folder_replays_reports_and_repeats(tmp_path):
    async def program(out):
        async with connect("paper", world="open", out=out) as drone:
            assert not drone.state.armed and drone.position == pytest.approx([0, 0, 0.227])
            with pytest.raises(safe_ogd.FlightError, match="has not ended"):
                _ = drone.summary
            await drone.takeoff()
            listening = asyncio.create_task(collect(drone.new_events()))
            await drone.sleep(2)
            assert drone.state.phase == "hold" and math.dist(drone.position, [0, 0, 1.2]) < 0.1
            leg = await drone.goto([4, 0, 1.5], yaw_deg=-90)
            assert leg.arrived and abs(drone.state.yaw_deg + 90) < 5 and drone.state.certified
            for _ in range(30):
                drone.set_velocity(np.array([0, -1, 0]))
                await drone.sleep(0.1)
            assert drone.state.phase == "guarded" and drone.state.velocity[1] == pytest.approx(-1, abs=0.1)
            await drone.hold(yaw_deg=0)
            assert np.linalg.norm(drone.state.velocity) < 0.15 and abs(drone.state.yaw_deg) < 5
            await drone.land()
            with pytest.raises(safe_ogd.FlightError, match="ended as landed"):
                await drone.goto([0, 0, 1])
        assert await listening == drone.events[2:] and drone.events[-1].text == "landed and disarmed"
        return drone

    async def collect(events):
        return [event async for event in events]

    drone = asyncio.run(program(tmp_path))
    assert drone.summary.passed and drone.summary.reached_goal
    stored = json.loads((tmp_path / "summary.json").read_text())
    assert [(leg["goal"], leg["outcome"]) for leg in stored["legs"]] == [([4, 0, 1.5], "arrived")]
    replayed = safe_ogd.replay(tmp_path / "flight.mcap")
    assert replayed.first_difference is None and replayed.steps > 1500
    assert write_picture(tmp_path).exists() and "Landed" in write_flight_report(tmp_path).read_text()


def test_each_goal_that_cannot_be_reached_says_why_and_the_flight_goes_on(tmp_path):
    walls = [(8, y, 2, 5, 0.2, 4) for y in (-2.5, 2.5)] + [(x, 0, 2, 0.2, 5, 4) for x in (5.5, 10.5)]
    world = write_world(tmp_path / "closed.sdf", *walls)

    async def program():
        async with connect(world=world, limits={"box_max": [15, 9, 2.5]}, timeout_s=40) as drone:
            await drone.takeoff()
            goals = [5.5, 0, 1], [8, 0, 1], [16, 0, 1], [0, 0, -1.5], [-500, 0, 1]
            return [await drone.goto(goal) for goal in goals], drone.position

    legs, position = asyncio.run(program())
    assert [leg.outcome for leg in legs] == [
        "goal_blocked",
        "no_route",
        "out_of_bounds",
        "goal_blocked",
        "timeout",
    ]
    assert "box_max" in legs[2].reason and "z points up" in legs[3].reason and position[0] < -100


def test_a_goal_in_the_street_is_not_taken_for_one_under_the_ground():
    async def program():
        async with connect(CASES / "roof_to_street.toml", simulation={}) as drone:
            await drone.takeoff()
            return await drone.goto(goal)

    goal = tomli.loads((CASES / "roof_to_street.toml").read_text())["goal"]
    assert asyncio.run(program()).arrived


def test_goals_may_change_faster_than_plans_come():
    async def program():
        async with connect() as drone:
            await drone.takeoff()
            for tick in range(200):
                leg = asyncio.create_task(drone.goto([3 + 0.03 * tick, 0, 1.2]))
                await drone.sleep(0.02)
            assert drone.position[0] > 6
            return await leg

    assert asyncio.run(program()).arrived


def test_direct_mode_keeps_to_the_wall_clock_while_the_program_does():
    async def program():
        async with connect() as drone:
            await drone.takeoff()
            began_s, wall_s = drone.state.time_s, time.monotonic()
            while drone.position[0] < 1:
                drone.set_velocity([2, 0, 0])
                await asyncio.sleep(0.05)
            return drone.state.time_s - began_s, time.monotonic() - wall_s

    simulated_s, wall_s = asyncio.run(program())
    assert 0.5 < simulated_s < wall_s + 0.1


def test_a_program_can_be_watched_in_the_live_view():
    async def program(lines):
        async with connect(live=True, on_message=lines.append):
            (address,) = re.findall(r"watching only: (\S+)", "\n".join(lines))
            direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
            return direct.open(address).status

    assert asyncio.run(program([])) == 200


def test_a_fault_ends_the_leg_with_its_cause_and_then_the_flight():
    async def program():
        async with connect(fault=[{"kind": "battery_low", "t": 1}]) as drone:
            await drone.takeoff()
            assert (await drone.goto([30, 0, 1.2])).outcome == "battery_low"
            await drone.sleep(100)
            with pytest.raises(safe_ogd.FlightError, match="ended as battery_low"):
                drone.set_velocity([1, 0, 0])
        return drone.summary

    summary = asyncio.run(program())
    assert summary.landed and not summary.passed


@pytest.mark.parametrize("way", ["return", "exception", "cancel"])
def test_leaving_the_block_on_the_move_stops_and_lands(way):
    drone = connect()

    async def program():
        async with drone:
            await drone.takeoff()
            for _ in range(20):
                drone.set_velocity([3, 0, 0])
                await drone.sleep(0.1)
            if way == "exception":
                raise KeyError("mine")
            if way == "cancel":
                asyncio.current_task().cancel()
                asyncio.get_running_loop().call_later(0.01, asyncio.current_task().cancel)
                await drone.goto([50, 0, 1])

    if way == "return":
        asyncio.run(program())
    else:
        with pytest.raises(KeyError if way == "exception" else asyncio.CancelledError):
            asyncio.run(program())
    assert drone.summary.landed and drone.summary.collided is False and drone.position[0] < 9
    assert drone.summary.outcome == ("landed" if way == "return" else "interrupted")


def test_bad_orders_are_refused_in_the_program_and_nothing_flies_before_takeoff():
    async def program():
        async with connect() as drone:
            for order in (lambda: drone.goto([1, 0, 1]), drone.hold):
                with pytest.raises(safe_ogd.InputError, match="told to take off"):
                    await order()
            for bad in ([1, 2], [1, 2, math.nan], "123", None, [1, 2, 3, 4], [[1], [2], [3, 4]], [1e9, 0, 0]):
                with pytest.raises(safe_ogd.InputError, match="three finite numbers"):
                    drone.set_velocity(bad)
            for yaw_deg in (math.inf, "north"):
                with pytest.raises(safe_ogd.InputError, match="yaw_deg"):
                    await drone.goto([1, 0, 1], yaw_deg=yaw_deg)
            for feed, words in (
                (lambda: drone.feed_depth(np.ones((4, 4), np.uint16), 1, 1, 2, 2), "floating-point"),
                (lambda: drone.feed_depth(np.ones((4, 4, 3)), 1, 1, 2, 2), "shape"),
                (lambda: drone.feed_depth(np.ones((4, 4)), 300, 300, 320, 240), "do not fit"),
                (lambda: drone.feed_cloud(np.ones((3, 9))), "one row"),
                (lambda: drone.feed_cloud(np.ones((9, 3)), time.time()), "time.monotonic"),
                (lambda: drone.feed_cloud(np.ones((9, 3)), delays_s=np.full(9, 1e6)), "seconds after"),
            ):
                with pytest.raises(safe_ogd.InputError, match=words):
                    feed()
            await drone.sleep(20)
            assert not drone.state.armed
        return drone.summary

    summary = asyncio.run(program())
    assert summary.steps == 0 and not summary.passed


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"sim": "direct", "url": "udpin://:1"}, "not both"),
        ({"arm": "no"}, "True or False"),
        ({"url": "udpin://127.0.0.1:1", "control": {"controller": "px4"}}, "has no barrier"),
        ({"sim": "gazbo"}, "gazebo"),
        ({"url": "udpin://127.0.0.1:1"}, "with no sensor nothing is known to be free"),
    ],
)
def test_bad_arguments_are_refused_with_their_cause(tmp_path, arguments, words):
    async def program():
        async with safe_ogd.connect(**arguments, out=tmp_path / "run"):
            pytest.fail("it connected")

    with pytest.raises(safe_ogd.InputError, match=words):
        asyncio.run(program())
    assert not (tmp_path / "run").exists()
