"""A lidar and a camera at once, with their mountings on /tf_static, over real DDS."""

import time
from contextlib import ExitStack, closing
from types import SimpleNamespace

import numpy as np
import pytest

from offboard.errors import InputError
from offboard.sensor_settings import Sensor
from offboard.sensors.source import open_frames
from safe_ogd.cli.connected import check_connected, connected_flight
from tests.support.bench import bench
from tests.support.flying import write_world
from tests.support.programs import run_python
from tests.support.ros_domain import LATCHED, Neighbour, eventually
from tests.support.ros_messages import camera_info, cloud, image, livox, points, static_transforms
from worlds.scenario import Scenario
from worlds.scenario_file import load_scenario


def test_each_sensor_gets_its_own_frames_and_its_mounting_from_several_publishers():
    sensors = [
        Sensor(source="ros2", topic="/livox/lidar", model="mid360"),
        Sensor(source="ros2", topic="/cam/depth"),
    ]
    links = (
        ("base_link", "livox_frame", (0, 0, 0.1), (0, 20, 0)),
        ("base_link", "camera_link", (0, 0, -0.1), (0, 90, 0)),
        ("camera_link", "camera_depth_optical_frame", (0, 0, 0), (-90, 0, -90)),
    )

    def send():
        nodes[0].send("/livox/lidar", livox([(3, 0, 0, 0, 0), (4, 0, 0, 0.05, 0)], stamp_s=time.time() - 0.1))
        nodes[1].send("/cam/depth", image(np.ones((6, 8), "f4"), stamp_s=time.time()))

    with ExitStack() as stack:
        nodes = [stack.enter_context(closing(Neighbour())) for _ in links]
        for node, link in zip(nodes, links, strict=True):
            node.send("/tf_static", static_transforms(link), LATCHED)
        nodes[1].send("/cam/camera_info", camera_info(), LATCHED)
        frames = stack.enter_context(open_frames(sensors, SimpleNamespace(px4_time_of=float), print))
        scan, depth = (eventually(frames.of(index).take, send) for index in (0, 1))
        flown = [eventually(frames.driver_of(index).completed)[0] for index in (0, 1)]
    assert (scan.sensor, scan.points_m[:, 0].tolist(), depth.sensor, depth.depth_m.shape) == (
        0,
        [3, 4],
        1,
        (6, 8),
    )
    assert [sensor.rotation_deg for sensor in flown] == [(0, 20, 0), (0, 90, 0)]


@pytest.mark.slow
def test_an_ouster_and_a_camera_fly_by_tf_and_the_folder_keeps_their_mountings(tmp_path):
    world = write_world(tmp_path / "post.sdf", (3, 0, 2, 0.4, 0.4, 4))
    ouster = {"name": "top", "model": "lidar", "elevation_deg": (-22.5, 22.5), "beams": 32}
    camera = {"name": "down", "model": "d435"}
    true_mountings = [
        {"position": (0, 0, 0.136), "rotation_deg": (0, 0, 0)},
        {"position": (0.1, 0, -0.05), "rotation_deg": (0, 90, 0)},
    ]
    truth = Scenario(
        world=world, goal=(0, 0, 1), sensor=[ouster | true_mountings[0], camera | true_mountings[1]]
    )
    topics = [
        ouster | {"source": "ros2", "topic": "/ouster/points"},
        camera | {"source": "ros2", "topic": "/cam/depth"},
    ]
    scenario = Scenario(goal=(6, 0, 1.5), sensor=topics)

    def publish(frame):
        stamp_s = time.time() - (vehicle.simulator.time_s - frame.time_s)
        if frame.sensor == 0:
            x, y, z = frame.points_m.T
            table = points(
                [(name, "<f4") for name in ("x", "y", "z", "time")], x=-x, y=-y, z=z, time=frame.delays_s
            )
            driver.send("/ouster/points", cloud(table, "os_lidar", stamp_s=stamp_s))
        else:
            height, width = frame.depth_m.shape
            driver.send("/cam/camera_info", camera_info(width, height, frame.pinhole.fx))
            driver.send("/cam/depth", image(frame.depth_m, stamp_s=stamp_s))
        return frame

    with closing(Neighbour()) as driver, bench(truth) as vehicle:
        vehicle.edit_frame = publish
        with pytest.raises(InputError, match=r"sensor \(top\): .*set sensor.axes"):
            connected_flight(scenario, "", vehicle.url, arm=True, fix_parameters=False).run()
        assert not vehicle.ever_armed
        tree = static_transforms(
            ("base_link", "os_sensor", (0, 0, 0.1), (0, 0, 0)),
            ("os_sensor", "os_lidar", (0, 0, 0.036), (0, 0, 180)),
            ("base_link", "camera_depth_optical_frame", (0.1, 0, -0.05), (180, 0, -90)),
        )
        driver.send("/tf_static", tree, LATCHED)
        found = {finding.name: finding for finding in check_connected(scenario, vehicle.url, False)}
        assert found["nearest obstacle (top)"].detail == "2.8 m ahead"
        assert [str(finding) for finding in found.values() if finding.level == "fail"] == []
        flight, said = connected_flight(scenario, "", vehicle.url, arm=True, fix_parameters=False), []
        assert flight.run(tmp_path, on_message=said.append).passed
    assert any(line.startswith("Note: sensor mounting (down): position = [0.1, 0, -0.05]") for line in said)
    for sensors in (load_scenario(tmp_path / "scenario.toml").sensors, flight.pilot.settings.sensors):
        assert [
            sensor.model_dump(include={"position", "rotation_deg"}) for sensor in sensors
        ] == true_mountings
    for command in ("replay", "audit"):
        run_python(tmp_path, "-c", "from safe_ogd.cli import main; main()", command, tmp_path)
