"""What only the built-in simulator does over MAVLink. gazebo/test_protocol.py has what PX4 does too."""

import json
import math

import numpy as np
import pytest
from pymavlink.dialects.v20 import development as mavlink

from sitl.geodetic import Place
from sitl.mavlink.events import Event
from sitl.mavlink.server import MavlinkServer
from sitl.model.px4_parameters import OFFBOARD_READY
from sitl.process.first_hover import FirstHover
from sitl.sdf import load_world
from tests.support.mavlink_client import ACCEPTED, HOLD, OFFBOARD, Client, DirectWire
from worlds.scenario import Scenario


def connected(**keys):
    scenario = Scenario.model_validate(keys if "plan" in keys else {"goal": (0, 0, 2), **keys})
    return Client(DirectWire(MavlinkServer(scenario, load_world("open"), 0, OFFBOARD_READY)))


def flying(**keys):
    client = connected(**keys)
    client.take_off()
    client.wire.server.simulator.end_takeoff(client.time_s)
    return client


def test_an_event_is_packed_as_px4_packed_it():
    codec = mavlink.MAVLink(None, 1, 1)
    codec.seq = 86
    recorded = bytes.fromhex("fd0d00005601019a01009d080201b43c000010000000620745")
    assert Event("commander_arm_denied_resolve_failures", 15540, 16).pack(codec) == recorded


def test_latency_beyond_the_default_delays_both_ways():
    client = connected(simulation={"latency_s": 0.112})
    simulator = client.wire.server.simulator
    sent_s = simulator.time_s
    client.mav.timesync_send(0, 77)
    assert client.until(lambda: any(getattr(message, "ts1", 0) == 77 for message in client.heard), 1)
    assert simulator.time_s - sent_s == pytest.approx(0.1, abs=0.011)


def test_a_cut_link_is_silent_and_px4_holds_until_it_is_back():
    client = flying(fault=[{"kind": "link_cut", "t": 0.5, "duration_s": 2}])
    stamps = [message.time_usec * 1e-6 for message in client.listen(3, "HIGHRES_IMU")]
    assert np.diff(stamps).max() == pytest.approx(2, abs=0.05)
    assert client.reaches(OFFBOARD, armed=True)


def test_packet_loss_takes_its_share_once():
    client = flying(fault=[{"kind": "packet_loss", "t": 0, "size": 0.3}])
    rates = client.rates(10)
    assert (rates["ODOMETRY"] / 30, rates["ATTITUDE"] / 100) == pytest.approx((0.7, 0.7), abs=0.07)


def test_faults_show_in_the_messages_that_a_client_watches():
    kinds = ("position_reset", "state_nan", "battery_low", "estimate_invalid")
    client = flying(fault=[{"kind": kind, "t": 0} for kind in kinds])
    client.listen(1.1)
    assert client.newest["ODOMETRY"].reset_counter == 1 and math.isnan(client.newest["ODOMETRY"].x)
    assert client.newest["SYS_STATUS"].battery_remaining == 15
    assert not client.newest["ESTIMATOR_STATUS"].flags & mavlink.ESTIMATOR_POS_HORIZ_REL


def test_reposition_flies_to_a_place_on_earth():
    client = flying()
    home = client.newest["HOME_POSITION"]
    place = home.latitude + 450, home.longitude, home.altitude / 1e3 + 3
    client.mav.command_int_send(1, 1, 0, mavlink.MAV_CMD_DO_REPOSITION, 0, 0, -1, 1, 0, math.nan, *place)
    client.listen(10)
    assert client.mode == HOLD
    assert client.position == pytest.approx((5.0, 0, -3), abs=0.15)


def test_body_rates_can_be_flown():
    client = flying()
    client.setpoint = lambda: client.mav.set_attitude_target_send(
        0, 1, 1, 128, (1, 0, 0, 0), 0, 0, 0.5, 0.728
    )
    client.listen(3)
    assert client.newest["ODOMETRY"].yawspeed == pytest.approx(0.5, abs=0.1)


def test_with_a_plan_the_vehicle_stands_at_its_home(tmp_path):
    waypoint = {
        "type": "SimpleItem",
        "command": 16,
        "frame": 3,
        "params": [0, 0, 0, None, -33.9001, 151.2, 5],
    }
    mission = {"version": 2, "plannedHomePosition": [-33.9, 151.2, 40], "items": [waypoint]}
    plan = tmp_path / "sydney.plan"
    plan.write_text(
        json.dumps(
            {
                "fileType": "Plan",
                "version": 1,
                "mission": mission,
                "geoFence": {"version": 2, "circles": [], "polygons": []},
            }
        )
    )
    client = connected(plan=str(plan), start=(30, -20, 0))
    client.listen(0.1)
    place = client.newest["GLOBAL_POSITION_INT"]
    assert (place.lat, place.lon, place.alt) == pytest.approx((-339_000_000, 1_512_000_000, 40_227), abs=20)


def test_garbage_and_messages_for_other_vehicles_change_nothing():
    client = connected()
    client.wire.write(np.random.default_rng(0).bytes(5000) + bytes(300))
    client.mav.command_long_send(2, 1, mavlink.MAV_CMD_COMPONENT_ARM_DISARM, 0, 1, 0, 0, 0, 0, 0, 0)
    for value in (math.nan, math.inf, -1e30):
        for command in (22, 176, 192, 400, 511, 512, 31000):
            assert client.command(command, *[value] * 7)
    assert not client.armed
    assert client.set_mode(HOLD) == [ACCEPTED, ACCEPTED]


def test_a_nan_setpoint_stops_the_motors_and_not_the_simulator():
    client = flying()
    client.hold_attitude((math.nan, 0, 0, 0), 5.0)
    client.listen(2)
    assert client.position[2] == pytest.approx(0, abs=0.3)


def test_places_and_offsets_are_inverse_and_true_to_scale():
    zurich = Place(47.4, 8.5, 400)
    assert zurich.moved(0, 111_194.9, 0).latitude_deg == pytest.approx(48.4, abs=1e-5)
    assert zurich.offset_to(zurich.moved(3000, -4000, 5)) == pytest.approx((3000, -4000, 5), abs=1e-4)


def test_take_off_ends_at_the_first_hover_and_not_on_the_ground():
    hover = FirstHover()
    heights = np.interp(np.arange(0, 10, 0.1), (0, 3, 5), (0.2, 0.2, 2.2))
    reached = [
        hover.reached(0.1 * i, z, (0, 0, v))
        for i, (z, v) in enumerate(zip(heights, np.gradient(heights, 0.1), strict=True))
    ]
    assert 0.1 * reached.index(True) == pytest.approx(5.6, abs=0.11)
