"""One set of expectations of PX4's MAVLink, held against the built-in simulator and against real PX4."""

import math
import struct
from contextlib import closing

import pytest
from pymavlink.dialects.v20 import development as mavlink

from sitl.gazebo.launcher import run_gazebo
from sitl.mavlink.server import MavlinkServer
from sitl.sdf import load_world
from tests.support.mavlink_client import ACCEPTED, HOLD, LAND, OFFBOARD, REJECTED, Client, DirectWire, UdpWire
from worlds.scenario import Scenario

SCENARIO = Scenario.model_validate({"goal": (0, 0, 2), "sensor": {"source": "none"}})
FACING_EAST = (math.sqrt(0.5), 0, 0, math.sqrt(0.5))
ON_GROUND, IN_AIR, LANDING = 1, 2, 4
RETURN = (4, 5)
TYPE_MISMATCH = 7


@pytest.fixture(params=["builtin", pytest.param("px4", marks=pytest.mark.gazebo)])
def px4(request, tmp_path):
    """A client of a vehicle that has PX4's default parameters, and stands facing east."""
    world = load_world("open")
    if request.param == "builtin":
        yield Client(DirectWire(MavlinkServer(SCENARIO, world, 0, {})))
        return
    installation = request.getfixturevalue("installation")
    with (
        run_gazebo(SCENARIO, world, 0, tmp_path, installation, parameters={}) as handle,
        closing(UdpWire(handle.url)) as wire,
    ):
        yield Client(wire)


def integer(answer):
    assert answer.param_type == mavlink.MAV_PARAM_TYPE_INT32
    return struct.unpack("<i", struct.pack("<f", answer.param_value))[0]


def test_streams_parameters_and_requests(px4):
    rates = px4.rates(4)
    expected = {
        "HEARTBEAT": 1,
        "ODOMETRY": 30,
        "HIGHRES_IMU": 50,
        "LOCAL_POSITION_NED": 30,
        "GLOBAL_POSITION_INT": 50,
        "EXTENDED_SYS_STATE": 5,
        "SYS_STATUS": 5,
        "ESTIMATOR_STATUS": 1,
        "BATTERY_STATUS": 0.5,
        "HOME_POSITION": 0.5,
        "TIMESYNC": 10,
    }
    assert {name: rates.get(name) for name in expected} == pytest.approx(expected, rel=0.15, abs=0.3)
    odometry, place = px4.newest["ODOMETRY"], px4.newest["GLOBAL_POSITION_INT"]
    assert (odometry.frame_id, odometry.child_frame_id) == (1, 1)
    assert odometry.q == pytest.approx(FACING_EAST, abs=0.05)
    assert px4.newest["HIGHRES_IMU"].zacc == pytest.approx(-9.8, abs=0.1)
    assert (place.lat, place.lon) == pytest.approx((473979711, 85461637), abs=50)
    assert px4.newest["ESTIMATOR_STATUS"].flags & 0x3F == 0x3F

    assert px4.command(mavlink.MAV_CMD_SET_MESSAGE_INTERVAL, 331, 10_000) == [ACCEPTED]
    assert px4.rates(2)["ODOMETRY"] == pytest.approx(100, rel=0.15)
    assert px4.command(mavlink.MAV_CMD_SET_MESSAGE_INTERVAL, 331, -1) == [ACCEPTED]
    assert "ODOMETRY" not in px4.rates(0.5)
    assert px4.command(mavlink.MAV_CMD_SET_MESSAGE_INTERVAL, 0, 10_000) == [mavlink.MAV_RESULT_FAILED]
    assert px4.command(mavlink.MAV_CMD_REQUEST_MESSAGE, 148) == [ACCEPTED]
    assert (
        px4.newest["AUTOPILOT_VERSION"].capabilities & mavlink.MAV_PROTOCOL_CAPABILITY_PARAM_ENCODE_BYTEWISE
    )
    px4.mav.timesync_send(0, 1234)
    (answer,) = (message for message in px4.listen(0.5, "TIMESYNC") if message.ts1 == 1234)
    assert answer.tc1 * 1e-9 == pytest.approx(px4.time_s, abs=1)

    integers = {"COM_OBL_RC_ACT": 0, "COM_RC_OVERRIDE": 1, "NAV_DLL_ACT": 2}
    assert {name: integer(px4.get(name)) for name in integers} == integers
    floats = {"COM_OF_LOSS_T": 1.0, "MPC_THR_HOVER": 0.6, "MC_ROLL_P": 4.0}
    assert {name: px4.get(name).param_value for name in floats} == pytest.approx(floats)
    assert integer(px4.set_integer("COM_OBL_RC_ACT", 5)) == integer(px4.get("COM_OBL_RC_ACT")) == 5
    assert px4.get("NO_SUCH_PARAM").error == mavlink.MAV_PARAM_ERROR_DOES_NOT_EXIST
    assert px4.set_integer("MC_ROLL_P", 5).error == TYPE_MISMATCH


def test_refusals_failsafe_and_landing(px4):
    assert px4.reaches(HOLD, armed=False)
    assert px4.arm() == [REJECTED]
    assert px4.heard_event("commander_arm_denied_resolve_failures")
    px4.listen(2)
    px4.events.clear()
    assert px4.command(mavlink.MAV_CMD_RUN_PREARM_CHECKS) == [ACCEPTED]
    assert px4.heard_event("check_rc_dl_no_dllink")
    px4.set_integer("NAV_DLL_ACT", 0)
    px4.set_integer("COM_OBL_RC_ACT", 5)
    assert px4.until(lambda: px4.ready, 10)

    # On the ground offboard is accepted without setpoints, and arming is then refused.
    assert px4.set_mode(OFFBOARD) == [ACCEPTED, ACCEPTED]
    assert px4.reaches(OFFBOARD, armed=False)
    assert px4.arm() == [REJECTED]
    px4.take_off(2)
    assert px4.reaches(OFFBOARD, armed=True) and px4.landed_state == IN_AIR
    assert px4.newest["ATTITUDE_TARGET"].thrust == pytest.approx(0.728, abs=0.02)
    assert px4.arm(0) == [REJECTED]
    assert px4.heard_event("commander_disarm_denied_not_landed")

    px4.command(mavlink.MAV_CMD_SET_MESSAGE_INTERVAL, 436, 20_000)
    px4.setpoint, silent_s = None, px4.time_s
    assert px4.until(lambda: px4.newest["CURRENT_MODE"].custom_mode >> 16 == 0x0304, 3)
    assert px4.time_s - silent_s == pytest.approx(1.05, abs=0.15)
    assert px4.newest["CURRENT_MODE"].intended_custom_mode == 6 << 16
    assert px4.reaches(HOLD, armed=True)
    assert px4.newest["HEARTBEAT"].system_status == mavlink.MAV_STATE_CRITICAL
    px4.hold_position(0, 0, -2)
    assert px4.reaches(OFFBOARD, armed=True)

    assert px4.set_mode(HOLD) == [ACCEPTED, ACCEPTED]
    px4.setpoint = None
    px4.listen(2)
    assert px4.set_mode(OFFBOARD) == [ACCEPTED, REJECTED]
    assert px4.reaches(HOLD, armed=True)

    assert px4.command(mavlink.MAV_CMD_NAV_LAND, 0, 0, 0, *[math.nan] * 4) == [ACCEPTED]
    landing_s = px4.time_s
    assert px4.reaches(LAND, armed=True) and px4.landed_state == LANDING
    assert px4.until(lambda: px4.landed_state == ON_GROUND, 10)
    assert px4.time_s - landing_s == pytest.approx(4.2, abs=1)
    assert px4.reaches(HOLD, armed=False, timeout_s=3.5)


def test_frames_attitude_control_and_the_default_failsafe(px4):
    px4.mav.heartbeat_send(mavlink.MAV_TYPE_GCS, mavlink.MAV_AUTOPILOT_INVALID, 0, 0, 0)
    assert px4.until(lambda: "SYS_STATUS" in px4.newest and px4.ready, 4)
    px4.set_integer("NAV_DLL_ACT", 0)
    px4.take_off(3)

    # Facing east and rolled 10° to the right, it speeds up to the south.
    cos, sin = (math.sqrt(0.5) * part(math.radians(5)) for part in (math.cos, math.sin))
    px4.hold_attitude((cos, sin, sin, cos), 0.735)
    # PX4 follows a new kind of setpoint after up to 0.5 s.
    assert px4.until(lambda: px4.newest["ATTITUDE"].roll > math.radians(2), 1.5)
    px4.listen(1.7)
    odometry = px4.newest["ODOMETRY"]
    assert math.degrees(px4.newest["ATTITUDE"].roll) == pytest.approx(10, abs=1)
    assert (odometry.vx, odometry.vy, odometry.vz) == pytest.approx((-2.5, 0, 0), abs=0.5)
    assert px4.newest["GLOBAL_POSITION_INT"].lat < px4.newest["HOME_POSITION"].latitude - 100
    assert px4.newest["HIGHRES_IMU"].yacc == pytest.approx(0.12 * odometry.vx, abs=0.08)

    px4.setpoint = None
    assert px4.reaches(RETURN, armed=True, timeout_s=3)
