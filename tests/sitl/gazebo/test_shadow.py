"""`safe-ogd shadow` beside real PX4 in Gazebo, which flies a mission by itself."""

import math
from contextlib import closing

import pytest
from pymavlink.dialects.v20 import development as mavlink

from offboard.px4.telemetry import EARTH_RADIUS_M
from sitl.gazebo.launcher import run_gazebo
from sitl.sdf import load_world
from tests.support.commands import run, terminal
from tests.support.eavesdropping import HARMLESS, SharedWire, kinds_in
from tests.support.flown_by_px4 import WALL, WALL_X_M
from tests.support.mavlink_client import Client
from worlds.gust import Gust
from worlds.scenario import Scenario, Simulation

pytestmark = [pytest.mark.gazebo, pytest.mark.slow]

MISSION = (4, 4)
GUST_M_S2 = 2.0
HOLD_S = 1.0
"""Without it PX4 turns back well before a waypoint."""


def upload(client, items):
    """Each is a command, and metres east and up from where the vehicle stands."""
    assert client.until(lambda: "GLOBAL_POSITION_INT" in client.newest, 30)
    here = client.newest["GLOBAL_POSITION_INT"]
    per_m = 1e7 * math.degrees(1 / (EARTH_RADIUS_M * math.cos(math.radians(here.lat * 1e-7))))
    client.newest.pop("MISSION_ACK", None)
    client.mav.mission_count_send(*client.target, len(items))
    for number, (command, east_m, up_m) in enumerate(items):
        assert client.until(lambda: "MISSION_REQUEST_INT" in client.newest, 10)
        del client.newest["MISSION_REQUEST_INT"]
        client.mav.mission_item_int_send(
            *client.target, number, mavlink.MAV_FRAME_GLOBAL_RELATIVE_ALT_INT, command, number == 0, 1,
            HOLD_S, 0, 0, math.nan, here.lat, here.lon + round(east_m * per_m), up_m,
        )  # fmt: skip
    assert client.until(lambda: "MISSION_ACK" in client.newest, 10)
    assert client.newest["MISSION_ACK"].type == mavlink.MAV_MISSION_ACCEPTED


def test_it_follows_a_mission_toward_a_wall_in_a_gust_and_its_ulog_tells_the_same(installation, tmp_path):
    (tmp_path / "wall.sdf").write_text(WALL)
    scenario = Scenario(
        world=str(tmp_path / "wall.sdf"),
        goal=(0, 0, 2),
        gust=[Gust(acceleration=(0, GUST_M_S2, 0))],
        simulation=Simulation(depth="raycast"),
    )
    items = [
        (mavlink.MAV_CMD_NAV_TAKEOFF, 0, 2.5),
        (mavlink.MAV_CMD_NAV_WAYPOINT, WALL_X_M - 0.6, 2.5),
        (mavlink.MAV_CMD_NAV_LAND, 1, 0),
    ]
    with (
        run_gazebo(scenario, load_world(scenario.world), 0, tmp_path, installation) as handle,
        closing(SharedWire(handle.url)) as wire,
    ):
        (tmp_path / "mine.toml").write_text(
            f'vehicle = "x500"\n[sensor]\nsource = "stream"\nport = {handle.sensor_port}'
        )
        client = Client(wire)
        client.mav.srcSystem = 255
        upload(client, items)
        with terminal(tmp_path, f"shadow mine.toml --connect {wire.url} --out live") as shown:
            assert client.until(lambda: "Ready" in shown.text, 240), shown.text
            assert client.until(lambda: client.ready, 60)
            client.set_mode(MISSION)
            client.arm()
            assert client.reaches(MISSION, armed=True, timeout_s=10)
            assert client.until(lambda: client.position[1] > 1, 60)
            handle.end_takeoff(client.time_s)
            assert client.mode == MISSION
            assert client.until(lambda: shown.process.poll() is not None, 180)
            shown.end(0)
    live = shown.summary()
    assert kinds_in(wire.from_guest) == HARMLESS
    assert (live["ended"], live["sensor_faults"]) == ("disarmed", [])
    at_the_wall = [each for each in live["interventions"] if each["reason"] == "obstacle"]
    assert at_the_wall and all(1 < each["position"][0] < WALL_X_M for each in at_the_wall)
    recorded = run(tmp_path, "shadow mine.toml --ulog px4.ulg --out recorded").summary()
    for summary in (live, recorded):
        assert summary["gusts"]["largest_step"] == pytest.approx(GUST_M_S2, abs=0.5)
        assert summary["gusts"]["largest"] == pytest.approx(GUST_M_S2, abs=0.8)
        assert summary["hover_thrust"] == pytest.approx(0.728, abs=0.02)
