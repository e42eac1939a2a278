import pytest
from pydantic import ValidationError

from offboard.errors import InputError
from offboard.ros2.environment import cyclone_configuration, domain_id, why_nodes_are_hidden
from offboard.ros2.settings import Ros2
from tests.support.programs import run_script


def test_the_scenarios_domain_comes_before_the_environments():
    assert domain_id(Ros2(), {}) == domain_id(Ros2(), {"ROS_DOMAIN_ID": ""}) == 0
    assert domain_id(Ros2(), {"ROS_DOMAIN_ID": "7"}) == 7
    assert domain_id(Ros2(domain_id=0), {"ROS_DOMAIN_ID": "7"}) == 0


@pytest.mark.parametrize("text", ["-1", "233", "seven"])
def test_a_domain_that_cannot_be_is_refused(text):
    with pytest.raises(InputError, match="ROS_DOMAIN_ID"):
        domain_id(Ros2(), {"ROS_DOMAIN_ID": text})


@pytest.mark.parametrize(
    ("reach", "only", "multicast", "peers"),
    [("", "", True, 2), ("LOCALHOST", "0", False, 3), ("SYSTEM_DEFAULT", "", True, 0), ("OFF", "1", True, 1)],
)
def test_discovery_reaches_as_far_as_ros_is_told(reach, only, multicast, peers):
    text = cyclone_configuration(
        {"ROS_AUTOMATIC_DISCOVERY_RANGE": reach, "ROS_LOCALHOST_ONLY": only, "ROS_STATIC_PEERS": "one;two"}
    )
    assert ("AllowMulticast" not in text, text.count("<Peer ")) == (multicast, peers)
    assert ("<NetworkInterface" in text) == (only == "1")


@pytest.mark.parametrize("reach", ["OFF", "everywhere"])
def test_a_range_in_which_nothing_can_be_found_is_refused(reach):
    with pytest.raises(InputError, match="ROS_AUTOMATIC_DISCOVERY_RANGE"):
        cyclone_configuration({"ROS_AUTOMATIC_DISCOVERY_RANGE": reach})


def test_a_discovery_server_hides_only_the_nodes_that_can_use_it():
    server = {"ROS_DISCOVERY_SERVER": "127.0.0.1:11811"}
    assert "ROS_DISCOVERY_SERVER" in why_nodes_are_hidden(server)[0]
    assert why_nodes_are_hidden(server | {"RMW_IMPLEMENTATION": "rmw_cyclonedds_cpp"}) is None
    assert (
        why_nodes_are_hidden({"RMW_IMPLEMENTATION": "rmw_fastrtps_cpp", "ROS_DISCOVERY_SERVER": ""}) is None
    )


def test_the_users_configuration_has_the_last_word():
    assert cyclone_configuration({"CYCLONEDDS_URI": "file://mine.xml"}).endswith(">,file://mine.xml")


@pytest.mark.parametrize("name", ["goal", "/two words", "/9", "/a/"])
def test_a_name_that_ros_would_not_take_is_refused(name):
    with pytest.raises(ValidationError, match="no full name"):
        Ros2(goal_topic=name)


@pytest.mark.parametrize(
    ("machine", "cause", "cure"),
    [("x86_64", "an optional extra", "safe-ogd[ros2]"), ("aarch64", "cyclonedds", "CYCLONEDDS_HOME")],
)
def test_without_the_extra_it_says_how_to_install_it(tmp_path, machine, cause, cure):
    program = f"""
import platform, sys
sys.modules["cyclonedds"] = sys.modules["rosbags"] = None
from offboard.ros2.settings import Ros2
from offboard.ros2.watcher import ros2_watcher
platform.machine = lambda: {machine!r}
ros2_watcher(Ros2(publish=True))
"""
    last_line = run_script(tmp_path, program, succeeds=False).stderr.splitlines()[-1]
    assert f"InputError: ROS 2 needs {cause}" in last_line and cure in last_line
