"""A sensor's rotation and clock, from the log of a vehicle that is carried about."""

import pytest

from offboard.calibration.sensor import calibrate_sensors
from offboard.calibration.sensor_file import write_sensors
from offboard.causes import Cause
from offboard.errors import InputError
from offboard.log.recording import ScratchLog
from offboard.messages import ControlStep, Phase, Status
from sitl.sensor.simulated import simulated_sensors
from tests.support.carrying import settings_in_place, states_along, straight, weaving, world_of
from worlds.scenario_file import load_scenario

YARD = world_of(shed=((10, 3, 1.5), (3, 3, 3)))
CAMERA = {"model": "d435", "range_m": 7, "rotation_deg": [0, 10, 0]}


def recorded(folder, path, seconds, sensor=CAMERA, **errors):
    scenario = load_scenario(sensor=sensor, simulation=errors)
    sensors = simulated_sensors(scenario, YARD, seed=0)
    with ScratchLog(folder / "flight.mcap", settings_in_place(scenario)) as log:
        for state in states_along(path, seconds):
            here = state.position
            step = ControlStep(
                state.time_s, Phase.WAITING, None, here, here, 0 * here, 0.0, Cause.NO_BARRIER, None
            )
            log.step(state, Status(), state.time_s, step)
            for one in sensors:
                one.follow(state.time_s, state.position, state.attitude)
                if one.due(state.time_s):
                    log.frame(one.capture(one.trail()))
    return folder


def test_the_table_that_it_writes_holds_the_true_mounting_and_the_other_keys(tmp_path):
    sky = {"name": "up", "rotation_deg": [0, -90, 0]}
    recorded(tmp_path, weaving, 5, [CAMERA, sky], mount_error_deg=[-6, 9, 7], stamp_error_s=-0.09)
    write_sensors(out := tmp_path / "sensor.toml", calibrate_sensors(tmp_path))
    text = out.read_text(encoding="utf-8")
    (tmp_path / "flight.toml").write_text(f"goal = [1, 0, 1]\n{text}", encoding="utf-8")
    camera, up = load_scenario(tmp_path / "flight.toml").sensors
    assert camera.rotation_deg == pytest.approx((-6, 19, 7), abs=0.5)
    assert camera.clock_offset_s == pytest.approx(0.09, abs=0.003)
    assert (camera.model, camera.range_m, up.name, up.rotation_deg) == ("d435", 7, "up", (0, -90, 0))
    assert "# ± 0." in text and "# Not measured: it hardly moved while it saw any flat surface" in text


def turning(time_s):
    return (0, 0, 1.5), (0, 0, 30 * time_s**2)


@pytest.mark.parametrize(
    ("path", "message"),
    [
        (lambda _: ((0, 0, 1.5), (0, 0, 0)), "it hardly moved"),
        (straight, "its clock is open by .* start and stop briskly"),
        (turning, "its yaw on the body is open by .* tilt it"),
    ],
)
def test_too_little_motion_is_refused_with_the_motion_that_is_missing(tmp_path, path, message):
    with pytest.raises(InputError, match=message):
        calibrate_sensors(recorded(tmp_path, path, 3, CAMERA | {"rotation_deg": [0, 25, 0]}))
