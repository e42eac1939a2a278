"""The example, from the command line."""

import socket
from contextlib import closing

import pytest
from ruamel.yaml import YAML

from offboard.commands.desk import Desk
from offboard.ros2.watcher import ros2_watcher
from sitl.process.handle import free_port
from tests.support.paths import ROOT
from tests.support.programs import python_running, run_python
from tests.support.ros_domain import Neighbour, eventually
from worlds.scenario_file import load_scenario

SCENARIO = ROOT / "examples/ros2-camera.toml"
COLOUR_CAMERA = """
import time
import numpy as np
from tests.support.ros_domain import Neighbour
from tests.support.ros_messages import image

camera = Neighbour()
while True:
    camera.send("/camera/camera/depth/image_rect_raw", image(np.ones((6, 8), "f4"), "bgra8"))
    time.sleep(0.1)
"""


def test_rviz_is_set_to_the_topics_and_frames_of_the_scenario():
    settings = load_scenario(SCENARIO).ros2
    view = YAML(typ="safe").load(SCENARIO.with_suffix(".rviz"))["Visualization Manager"]
    shown = {display["Topic"]["Value"] for display in view["Displays"] if "Topic" in display}
    with ros2_watcher(settings)(Desk(), print), closing(Neighbour()) as rviz:
        assert {offer.topic for offer in eventually(rviz.node.offers)} == {"/tf", *shown}
    assert view["Global Options"]["Fixed Frame"] == settings.frame_id
    assert view["Views"]["Current"]["Target Frame"] == settings.body_frame_id
    assert view["Tools"][-1]["Topic"]["Value"] == settings.goal_topic


@pytest.mark.slow
def test_the_check_and_the_flight_refuse_a_colour_image_once_and_arm_nothing(tmp_path):
    url = f"127.0.0.1:{free_port(socket.SOCK_DGRAM)}"
    arguments = ["sim", "hover", "--to", f"udpout://{url}"]
    server = f"import sys; from safe_ogd.cli import main; sys.argv[1:] = {arguments}; main()"
    vehicle = SCENARIO, "--connect", f"udpin://{url}", "--fix-parameters"
    with python_running(server) as simulator, python_running(COLOUR_CAMERA):
        for command in (("check", *vehicle), ("fly", *vehicle, "--arm")):
            done = run_python(tmp_path, "-m", "safe_ogd", *command, succeeds=False)
            printed = " ".join((done.stdout + done.stderr).split())
            assert done.returncode == 2 and printed.count("bgra8") == 1 and "(Image)" in printed
        simulator.kill()
        assert " armed" not in simulator.stdout.read()
