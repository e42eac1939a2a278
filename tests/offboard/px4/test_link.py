import asyncio
import math
import socket
from dataclasses import astuple, replace

import numpy as np
import pytest
from pymavlink.dialects.v20 import common as mavlink

from offboard.errors import InputError
from offboard.messages import AttitudeSetpoint, PositionSetpoint
from offboard.preflight.link import check_identity
from offboard.px4 import autopilot, rates
from offboard.px4 import link as link_module
from offboard.px4.events import Px4Events
from offboard.px4.link import connect
from offboard.px4.telemetry import Mode
from sitl.model.px4_modes import SimulatedMode
from sitl.process.handle import free_port
from tests.support.bench import bench
from tests.support.paths import RECORDINGS
from worlds.scenario import Scenario

FACING_NORTH = Scenario(goal=(0, 0, 1), start_yaw_deg=90)


@pytest.mark.parametrize("transport", ["udpin", "udpout", "tcpout", "serial"])
def test_state_comes_in_and_setpoints_go_out_with_nothing_on_stdout(transport, tmp_path, capfd):
    udp, tcp = free_port(socket.SOCK_DGRAM), free_port(socket.SOCK_STREAM)
    urls = {
        "udpin": (f"udpout://:{udp}", f"udpin://:{udp}"),
        "udpout": (f"udpin://:{udp}", f"udpout://:{udp}"),
        "tcpout": (f"tcpin://:{tcp}", f"tcpout://:{tcp}"),
        "serial": (f"pty://{tmp_path}/tty", f"serial://{tmp_path}/tty:921600"),
    }[transport]
    tilted = np.array((0.9, 0.1, -0.3, 0.3))

    async def exchange(vehicle):
        async with connect(vehicle.url, 30, simulated=True) as link:
            assert await link.until(lambda: {"ODOMETRY", "HIGHRES_IMU"} <= link.telemetry.newest.keys(), 20)
            state = link.telemetry.take_state()
            assert abs(state.attitude @ (math.sqrt(0.5), 0, 0, math.sqrt(0.5))) == pytest.approx(1, abs=0.01)
            assert state.specific_force == pytest.approx((0, 0, 9.8), abs=0.5)

            loops = vehicle.simulator.vehicle.loops
            assert await link.set_mode(Mode.OFFBOARD, 20)
            link.send_setpoint(AttitudeSetpoint(tilted, 0.4), link.now_s())
            assert await link.until(lambda: np.allclose(loops["attitude_target"], tilted), 20)
            link.send_setpoint(PositionSetpoint(*np.arange(9.0).reshape(3, 3), 0.5), link.now_s())
            assert await link.until(lambda: loops["yaw_target"] == pytest.approx(0.5), 20)
            targets = [loops[f"{name}_target"] for name in ("position", "velocity", "acceleration")]
            assert np.ravel(targets) == pytest.approx(np.arange(9))
            await asyncio.sleep(0.2)
            assert vehicle.setpoints == 2, "nothing may repeat a setpoint"

    with bench(FACING_NORTH, urls=urls) as vehicle:
        asyncio.run(exchange(vehicle))
    assert capfd.readouterr().out == ""


def test_a_second_vehicle_on_the_same_port_is_ignored():
    async def listen(vehicle, other):
        async with connect(vehicle.url, 30, simulated=True) as link:
            codec = mavlink.MAVLink(None, 2, 1)
            armed_in_offboard = codec.heartbeat_encode(2, 12, 157, Mode.OFFBOARD, 4)
            far_away = codec.odometry_encode(10**12, 1, 1, 500, 0, 0, (1, 0, 0, 0), *[0] * 6, *[[0] * 21] * 2)
            for _ in range(30):
                for message in (armed_in_offboard, far_away):
                    other.sendto(message.pack(codec), ("127.0.0.1", int(vehicle.url.rpartition(":")[2])))
                await asyncio.sleep(0.01)
                assert not link.telemetry.status().armed
            assert np.linalg.norm(link.telemetry.state().position) < 1
            assert link.now_s() < 1000
            return await check_identity(link)

    with bench() as vehicle, socket.socket(type=socket.SOCK_DGRAM) as other:
        finding = asyncio.run(listen(vehicle, other))
    assert finding.level == "warn"
    assert "system 2 is ignored" in finding.detail


def test_a_mode_change_is_noticed_without_waiting_for_a_heartbeat():
    async def watch(vehicle):
        async with connect(vehicle.url, 30, simulated=True) as link:
            stamps_s = []
            link.listen(
                "CURRENT_MODE", lambda _: stamps_s.append((link.telemetry.mode, link.clock.newest_stamp_s))
            )
            for mode in (SimulatedMode.OFFBOARD, SimulatedMode.POSITION, SimulatedMode.OFFBOARD):
                with vehicle.lock:
                    stamps_s.clear()
                    vehicle.commander.request_mode(mode)
                    changed_s, code = vehicle.simulator.time_s, mode.value[0] << 16
                assert await link.until(lambda: code in dict(stamps_s), 20)  # noqa: B023
                assert min(time_s for seen, time_s in stamps_s if seen == code) - changed_s < 0.05

    with bench() as vehicle:
        asyncio.run(watch(vehicle))


def test_the_local_frames_place_on_the_earth_is_asked_for_again_after_a_reset():
    async def watch(vehicle):
        async with connect(vehicle.url, 30, simulated=True) as link:
            telemetry, streams = link.telemetry, vehicle.server._telemetry
            assert await link.until(lambda: telemetry.origin, 20)
            assert astuple(telemetry.origin) == pytest.approx(astuple(streams.origin), abs=1e-3, rel=0)
            north_deg = telemetry.origin.latitude_deg + math.degrees(100 / 6_371_000)
            with vehicle.lock:
                streams._first_origin = streams._first_origin.moved(0, 100, 0)
                state = vehicle.simulator.published_state
                vehicle.simulator.published_state = lambda: replace(state(), reset_counter=1)
            assert await link.until(lambda: telemetry.state().reset_counter and telemetry.origin, 20)
            assert telemetry.origin.latitude_deg == pytest.approx(north_deg, abs=5e-6)

    with bench() as vehicle:
        asyncio.run(watch(vehicle))


def test_silence_and_a_missing_device_are_input_errors(tmp_path):
    async def attempt(url):
        async with connect(url, 0.2, simulated=False):
            pass

    with pytest.raises(InputError, match=r"no vehicle answered on udpin://127\.0\.0\.1"):
        asyncio.run(attempt(f"udpin://:{free_port(socket.SOCK_DGRAM)}"))
    with pytest.raises(InputError, match="cannot open serial"):
        asyncio.run(attempt(f"serial://{tmp_path}/absent"))


def recorded_packets(path):
    """PX4's packets in a tlog, each with its seconds from the start."""
    data, at, packets = path.read_bytes(), 0, []
    while at < len(data):
        version_2 = data[at + 8] == 0xFD
        end = at + 8 + data[at + 9] + (12 if version_2 else 8)
        if data[at + 8 + (5 if version_2 else 3)] == 1:
            packets.append(
                (
                    (int.from_bytes(data[at : at + 8], "big") - int.from_bytes(data[:8], "big")) * 1e-6,
                    data[at + 8 : end],
                )
            )
        at = end
    return packets


def test_real_px4s_packets_give_its_refusal_its_hover_and_its_failsafe(monkeypatch):
    for module in (autopilot, rates):
        monkeypatch.setattr(module, "RETRY_S", 0.01)  # A recording answers nothing.
    monkeypatch.setattr(link_module, "FIRST_ANSWER_ATTEMPTS", 1000)
    greeting = mavlink.MAVLink_command_ack_message(autopilot.REQUEST_MESSAGE, autopilot.ACCEPTED)
    packets, port = (
        recorded_packets(RECORDINGS / "offboard_link.tlog"),
        free_port(socket.SOCK_DGRAM),
    )

    async def play(start_s, end_s):
        for packet in (packet for time_s, packet in packets if start_s <= time_s < end_s):
            px4.sendto(packet, ("127.0.0.1", port))
            await asyncio.sleep(0.0002)

    async def boot():
        while True:
            await play(0.9, 1.2)
            px4.sendto(greeting.pack(mavlink.MAVLink(None, 1, 1)), ("127.0.0.1", port))

    async def listen():
        booting = asyncio.create_task(boot())
        async with connect(f"udpin://:{port}", 30, simulated=True) as link:
            booting.cancel()
            events, telemetry = Px4Events(link), link.telemetry
            await play(3.2, 3.6)
            assert (
                "no ground station is connected, and NAV_DLL_ACT demands one"
                in await events.refusal_reasons()
            )
            await play(27.5, 28.2)
            assert await link.until(
                lambda: astuple(telemetry.status())[:4] == (True, True, False, True),
                20,
            )
            assert telemetry.state().position[2] == pytest.approx(2.0, abs=0.05)
            assert telemetry.state().specific_force[2] == pytest.approx(9.8, abs=0.5)
            await play(30, 32.2)
            assert await link.until(lambda: telemetry.mode == Mode.HOLD, 20)
            assert telemetry.intended_mode == Mode.OFFBOARD

    with socket.socket(type=socket.SOCK_DGRAM) as px4:
        asyncio.run(listen())
