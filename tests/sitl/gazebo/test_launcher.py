"""Real PX4 in real Gazebo, flown by a script under PX4's own position loop."""

import math
import os
import signal
from contextlib import closing, contextmanager

import numpy as np
import psutil
import pytest
from scipy.spatial.transform import Rotation

from offboard.errors import InputError
from offboard.rotations import yaw_of
from offboard.sensors.stream import FrameReceiver
from sitl.gazebo.launcher import run_gazebo
from sitl.process.handle import SimulationError
from sitl.referee.judge import judge
from sitl.referee.truth import GUST, POSITION, QUATERNION, TIME
from sitl.sdf import load_world
from tests.support.mavlink_client import HOLD, Client, UdpWire
from tests.support.programs import has_ended, python_running
from worlds.scenario import Scenario

pytestmark = pytest.mark.gazebo

WALL = """<sdf version="1.9"><world name="wall"><model name="wall"><static>true</static>
  <link name="floor"><collision name="c"><geometry><plane/></geometry></collision></link>
  <link name="wall"><pose>3 0 2 0 0 0</pose>
  <collision name="c"><geometry><box><size>0.4 20 4</size></box></geometry></collision></link>
</model></world></sdf>"""


@pytest.fixture
def launch(installation, tmp_path):
    @contextmanager
    def launched(**keys):
        scenario = Scenario.model_validate({"goal": (0, 0, 2), "simulation": {"depth": "raycast"}, **keys})
        with (
            run_gazebo(scenario, load_world(scenario.world), 0, tmp_path, installation) as handle,
            closing(UdpWire(handle.url)) as wire,
            closing(FrameReceiver(handle.sensor_port, float, print)) as frames,
        ):
            client = Client(wire)
            client.listen(0.5)
            yield handle, client, frames

    return launched


def files_under(folder):
    return {path: path.lstat().st_mtime_ns for path in folder.rglob("*")}


def test_from_a_turned_offset_start_the_steady_tilt_matches_the_applied_force(launch, gazebo_stack):
    watched = [gazebo_stack / "build/px4_sitl_default", gazebo_stack / "Tools/simulation/gz"]
    before = [files_under(folder) for folder in watched]
    gust = [{"acceleration": (3, -2, 0), "t": (1, 100)}]
    with launch(start=(5, -7, 0), start_yaw_deg=130, gust=gust) as (handle, client, _):
        programs = psutil.Process(handle.pid).children(recursive=True)
        assert math.degrees(client.newest["ATTITUDE"].yaw) == pytest.approx(
            -40, abs=3.5
        )  # Gazebo's declination.
        client.take_off(3, heading=math.radians(-40))
        handle.end_takeoff(takeoff_end_s := client.time_s)
        states = client.listen(18, "ODOMETRY")
        truth = handle.truth()
    assert all(map(has_ended, programs)) and len(programs) >= 2
    assert [files_under(folder) for folder in watched] == before
    assert handle.parameters["EKF2_GPS_DELAY"] == 0 and handle.depth == "raycast"

    assert truth[0, POSITION] == pytest.approx([5, -7, 0.227], abs=0.005)
    assert math.degrees(yaw_of(truth[0, QUATERNION])) == pytest.approx(130, abs=0.1)
    assert np.diff(truth[:, TIME]) == pytest.approx(0.004)
    assert truth[truth[:, GUST].any(axis=1), TIME][0] == pytest.approx(1, abs=0.005)
    up = Rotation.from_quat(truth[truth[:, TIME] > 14][:, QUATERNION], scalar_first=True).apply([0, 0, 1])
    carried = -9.8 * np.mean(up[:, :2] / up[:, 2:], axis=0)
    print(f"tilt carries {carried} m/s² of (3, -2); {handle.versions}")
    assert carried == pytest.approx([3, -2], rel=0.05)

    # PX4's frame is the world's, moved to the start, and its clock is the truth's.
    t = np.array([state.time_usec * 1e-6 - takeoff_end_s for state in states])
    estimated = np.array([(state.y, state.x, -state.z) for state in states]) + truth[0, POSITION]
    real = np.column_stack([np.interp(t, truth[:, TIME], column) for column in truth[:, POSITION].T])
    assert np.abs(estimated - real).max() < 0.15
    assert not judge(load_world("open"), truth, (5, -7, 0)).collided


def test_the_camera_sees_a_wall_and_flying_into_it_is_judged_a_crash(launch, tmp_path):
    (tmp_path / "wall.sdf").write_text(WALL)
    with launch(world=str(tmp_path / "wall.sdf")) as (handle, client, frames):
        client.take_off(2)
        handle.end_takeoff(client.time_s)
        *_, frame = iter(frames.take, None)
        assert frame.time_s == pytest.approx(client.time_s, abs=1)
        assert np.median(frame.depth_m[40:56, 56:72]) == pytest.approx(2.8 - 0.12, abs=0.2)
        client.hold_position(0, 6, -2)
        client.listen(4)
        truth = handle.truth()
    verdict = judge(load_world(str(tmp_path / "wall.sdf")), truth, (0, 0, 0))
    assert verdict.collided and "wall" in verdict.contact_with
    assert truth[:, 1].max() < 2.8


def test_sensor_and_mode_faults_act_and_a_dead_gazebo_is_no_calm_flight(launch):
    faults = [{"kind": "sensor_inf", "t": 0.5}, {"kind": "mode_change", "t": 0.5}]
    with launch(fault=faults) as (handle, client, frames):
        client.take_off(1)
        handle.end_takeoff(client.time_s)
        assert client.reaches(HOLD, armed=True, timeout_s=5)
        client.listen(1)
        *_, frame = iter(frames.take, None)
        assert np.isposinf(frame.depth_m).all()

        programs = psutil.Process(handle.pid).children()
        next(program for program in programs if "world.sdf" in " ".join(program.cmdline())).kill()
        assert all(map(has_ended, programs))
        with pytest.raises(SimulationError, match="Gazebo"):
            handle.truth()


def test_a_plugin_that_cannot_load_stops_the_launch(launch, monkeypatch, tmp_path):
    shadow = tmp_path / "shadow"
    shadow.mkdir()
    (shadow / "safe_ogd_wind.py").write_text("raise ImportError('broken on purpose')")
    monkeypatch.setenv("PYTHONPATH", f"{shadow}{os.pathsep}{os.environ.get('PYTHONPATH', '')}")
    with pytest.raises(InputError, match="could not load the wind plugin"), launch():
        pass


@pytest.mark.parametrize("victims", ["the flight", "the flight and the launcher"])
def test_nothing_is_left_after_kill_9(gazebo_stack, tmp_path, victims):
    program = f"""
import pathlib, tempfile, time
from sitl.gazebo.launcher import Scenario, run_gazebo
from sitl.gazebo.installation import find_installation
from sitl.sdf import load_world
folder = pathlib.Path({str(tmp_path)!r})
tempfile.tempdir = str(folder)
with run_gazebo(Scenario(goal=(0, 0, 2)), load_world("open"), 0, folder, find_installation()) as handle:
    print(handle.pid)
    time.sleep(300)
"""
    with python_running(program) as flight:
        launcher = psutil.Process(int(flight.stdout.readline()))
        programs = [launcher, *launcher.children(recursive=True)]
        assert len(programs) >= 3 and any(tmp_path.glob("safe-ogd-gazebo-*"))
        if "launcher" in victims:
            flight.send_signal(signal.SIGSTOP)
            launcher.kill()
        flight.kill()
        assert all(map(has_ended, programs))
    assert "launcher" in victims or not any(tmp_path.glob("safe-ogd-gazebo-*"))


@pytest.mark.parametrize(("model", "thrust"), [("x500_depth", 0.740), ("x500_lidar_2d", 0.806)])
def test_px4s_other_models_hover_at_the_thrust_of_their_mass(launch, model, thrust):
    with launch(simulation={"model": model, "depth": "raycast"}) as (_, client, frames):
        client.take_off(1.5)
        thrusts = [target.thrust for target in client.listen(3, "ATTITUDE_TARGET")]
        assert frames.take() is not None
    assert np.mean(thrusts) == pytest.approx(thrust, abs=0.01)
