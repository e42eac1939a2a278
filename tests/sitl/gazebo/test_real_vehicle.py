"""What docs/real-vehicle.md describes, on real PX4 in Gazebo."""

import asyncio

import numpy as np
import pytest

from offboard.calibration.flight import calibration_flight
from offboard.calibration.ulog import calibrate_from_ulog
from offboard.messages import Phase
from offboard.pilot.pilot import Pilot
from offboard.pilot.warm_up import warm_up
from offboard.preflight.checks import check_vehicle, wait_until_ready
from offboard.process.main import fly_vehicle
from offboard.px4.autopilot import ARM_DISARM, DO_SET_MODE
from offboard.px4.events import Px4Events
from offboard.px4.link import connect
from offboard.px4.options import Hooks, LinkOptions
from offboard.px4.telemetry import Mode
from offboard.sensor_settings import Sensor
from offboard.settings import FlightSettings, MapSettings, Mission
from sitl.gazebo.launcher import run_gazebo
from sitl.sdf import load_world
from worlds.scenario import Scenario

pytestmark = pytest.mark.gazebo

SCENARIO = Scenario(world="open", goal=(0, 0, 3))
OPTIONS = LinkOptions(arm=True, connect_timeout_s=120, ready_timeout_s=120)
AUTO_TAKEOFF = (4, 2)


@pytest.fixture
def handle(installation, tmp_path):
    with run_gazebo(SCENARIO, load_world("open"), 0, tmp_path, installation, False) as handle:
        yield handle


def test_check_measures_the_link_and_gives_px4s_own_reason_for_not_arming(handle):
    async def choose_offboard_without_setpoints():
        async with connect(handle.url, 120, simulated=True) as link:
            await wait_until_ready(link, 120)
            assert await link.set_mode(Mode.OFFBOARD, 30)

    asyncio.run(choose_offboard_without_setpoints())
    settings = SCENARIO.model_copy(update={"sensor": Sensor(port=handle.sensor_port)})
    findings = asyncio.run(check_vehicle(handle.url, settings, options=OPTIONS))
    print(*findings, sep="\n")
    found = {finding.name: finding for finding in findings}
    assert [finding for finding in findings if finding.level == "fail"] == []
    assert "simulated" in found["vehicle"].detail
    assert found["state rate"].level == found["IMU rate"].level == found["sensor ground"].level == "ok"
    assert "round trip" in found["latency"].detail
    assert "offboard" in found["arming"].detail.lower()


def hovers(telemetry):
    """Hold alone does not say so: PX4 is in it before take-off, and again 0.8 m short of the top."""
    state = telemetry.state()
    return telemetry.mode == Mode.HOLD and state.position[2] > 2 and np.linalg.norm(state.velocity) < 0.1


def test_taking_over_a_hover_loses_under_ten_centimetres(handle, monkeypatch):
    async def hover():
        async with connect(handle.url, 120, simulated=True) as link:
            await wait_until_ready(link, 120)
            for _ in range(60):
                await link.command(DO_SET_MODE, 1, *AUTO_TAKEOFF)
                await link.command(ARM_DISARM, 1)
                if await link.until(lambda: link.telemetry.status().armed, 1.5):
                    break
            assert await link.until(lambda: hovers(link.telemetry), 120), link.telemetry.state()

    settings = FlightSettings(
        mission=Mission(waypoints=(SCENARIO.goal,), hold_s=3),
        sensor=Sensor(source="none"),
        map=MapSettings(unseen="free"),
    )
    warm_up(settings)
    asyncio.run(hover())
    pilot = Pilot(settings)

    def mark_the_take_over(step, _seconds):
        if step.phase is not Phase.WAITING and not marked:
            marked.append(handle.end_takeoff(step.time_s))

    def switch(text):
        if text.startswith("Ready"):
            links[0].send_command(DO_SET_MODE, 1, Mode.OFFBOARD >> 16)

    marked, links = [], []
    monkeypatch.setattr("offboard.process.main.Px4Events", lambda link: links.append(link) or Px4Events(link))
    hooks = Hooks(mark_the_take_over, on_message=switch)
    asyncio.run(fly_vehicle(handle.url, lambda *_: pilot, settings.sensor, OPTIONS, hooks))
    time_s, height_m = handle.truth()[:, [0, 3]].T
    before_m = np.interp(-0.2, time_s, height_m)
    lost_m = before_m - height_m[(time_s > -0.2) & (time_s < 3)].min()
    print(f"lost {lost_m:.3f} m from {before_m:.2f} m", pilot.events)
    assert before_m > 2
    assert lost_m < 0.1
    assert pilot.phase is Phase.DONE


def test_a_calibration_flight_and_its_log_both_find_the_x500(installation, tmp_path):
    with run_gazebo(SCENARIO, load_world("open"), 0, tmp_path, installation, False) as handle:
        from_flight = asyncio.run(calibration_flight(handle.url, OPTIONS))
    from_log = calibrate_from_ulog(tmp_path / "px4.ulg")
    print(from_flight, from_log, sep="\n")
    assert not from_log.unmeasured
    for profile in (from_flight.profile, from_log.profile):
        found = profile.hover_thrust, profile.thrust_slope, profile.attitude_lag_s
        assert found == pytest.approx((0.728, 1.61, 0.25), rel=0.1)
        assert profile.attitude_delay_s == pytest.approx(0.07, abs=0.016)  # States come 8 or 16 ms apart.
