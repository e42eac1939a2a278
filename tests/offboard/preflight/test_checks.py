import asyncio
from dataclasses import replace

import numpy as np
import pytest

from offboard.preflight import checks as preflight
from offboard.preflight.checks import check_vehicle
from offboard.px4.options import LinkOptions
from offboard.sensor_settings import Sensor
from offboard.settings import Envelope, MapSettings, VehicleProfile
from sitl.model.px4_parameters import PX4_DEFAULTS
from tests.support.bench import BLIND, bench
from worlds.scenario import Scenario, Simulation

PATIENT = LinkOptions(connect_timeout_s=60, ready_timeout_s=60)


@pytest.fixture
def taken_for_real(monkeypatch):
    monkeypatch.setattr(preflight, "is_simulator", lambda _: False)


def check(vehicle, /, fix=False, **changes):
    findings = asyncio.run(check_vehicle(vehicle.url, BLIND.model_copy(update=changes), fix, PATIENT))
    return {finding.name: finding for finding in findings}


def test_a_sound_vehicle_passes_and_is_left_as_it_was():
    with bench() as vehicle:
        vehicle.edit_frame = lambda frame: frame
        found = check(vehicle, sensor=Sensor(source="stream", port=vehicle.sensor_port))
    assert {name for name, finding in found.items() if finding.level != "ok"} <= {"latency", "sensor"}
    assert "fail" not in {finding.level for finding in found.values()}
    assert "simulated" in found["vehicle"].detail
    assert float(found["state rate"].detail.split()[3]) == pytest.approx(100, abs=10)
    assert "where the ground must be" in found["sensor ground"].detail
    assert (vehicle.setpoints, vehicle.ever_armed) == (0, False)


def test_px4s_defaults_fail_on_a_real_vehicle_and_change_only_when_asked(taken_for_real):
    with bench(parameters={"COM_OF_LOSS_T": 5.0}) as vehicle:
        parameters = vehicle.commander.parameters
        found = check(vehicle)
        assert parameters == PX4_DEFAULTS | {"COM_OF_LOSS_T": 5.0, "COM_RC_OVERRIDE": 1}
        names = ("offboard-loss action", "offboard-loss time-out", "stick override")
        assert [found[name].level for name in names] == ["warn", "fail", "fail"]
        assert "set COM_RC_OVERRIDE to 3" in found["stick override"].fix
        assert "no ground station" in found["arming"].detail

        found = check(vehicle, fix=True)
        assert [found[name].level for name in names] == ["ok"] * 3
        assert parameters == PX4_DEFAULTS | {"COM_OBL_RC_ACT": 5, "COM_OF_LOSS_T": 0.5, "COM_RC_OVERRIDE": 3}


def test_each_defect_gets_its_own_finding():
    with bench(parameters={"COM_OBL_RC_ACT": 3, "MC_ROLL_P": 8.0, "MC_PITCH_P": 8.0}) as vehicle:
        vehicle.commander.battery_fraction = 0.12
        vehicle.edit_frame = lambda frame: replace(frame, depth_m=np.full_like(frame.depth_m, np.inf))
        found = check(
            vehicle,
            sensor=Sensor(source="stream", port=vehicle.sensor_port),
            vehicle=VehicleProfile(hover_thrust=0.94),
        )
    failures = {name for name, finding in found.items() if finding.level == "fail"}
    assert failures == {"battery", "offboard-loss action", "thrust margin", "hover thrust", "sensor ground"}
    assert found["stick override"].level == found["vehicle profile"].level == "warn"
    assert all(finding.fix for finding in found.values() if finding.level != "ok")


def test_a_slow_link_and_no_way_to_see_are_refused(taken_for_real):
    with bench(Scenario(goal=(0, 0, 1), simulation=Simulation(latency_s=0.06))) as vehicle:
        found = check(vehicle, envelope=Envelope(latency_s=0.02), map=MapSettings())
    assert found["latency"].level == found["sensor"].level == "fail"
    assert "raise envelope.latency_s" in found["latency"].fix


@pytest.mark.slow
def test_each_of_two_streamed_sensors_gets_its_own_findings():
    true = [{"model": "lidar", "elevation_deg": (-15, 15)}, {"model": "d435", "rotation_deg": (0, 90, 0)}]
    with bench(Scenario(world="forest", goal=(0, 0, 1), sensor=true)) as vehicle:
        vehicle.edit_frame = lambda frame: frame
        stream = {"source": "stream", "port": vehicle.sensor_port}
        found = check(
            vehicle, sensor=(Sensor(model="mid360", **stream), Sensor(name="down", **true[1], **stream))
        )
    assert [name for name, finding in found.items() if finding.level == "fail"] == ["sensor view (1)"]
    assert found["nearest obstacle (1)"].detail == "1.7 m ahead"
    assert "too near" in found["sensor ground (down)"].detail
