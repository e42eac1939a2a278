"""Goals in and pictures out, over real DDS."""

import os
import signal
import time
from contextlib import closing

import numpy as np

from offboard.commands.desk import Desk
from offboard.commands.orders import GoTo
from offboard.messages import Phase
from offboard.ros2 import wire
from offboard.ros2.settings import Ros2
from offboard.ros2.watcher import ros2_watcher
from tests.support.programs import python_running
from tests.support.ros_domain import BEST_EFFORT, LATCHED, Neighbour, eventually
from tests.support.ros_messages import goal, snapshot, tick

SUBSCRIBER = """
from offboard.ros2 import wire
from tests.support.ros_domain import Neighbour, eventually

viewer = Neighbour()
print(eventually(lambda: viewer.newest("/uav/map", wire.POINT_CLOUD)).width)
eventually(lambda: None, timeout_s=600)
"""


def test_only_sound_goals_that_come_during_the_flight_reach_the_desk():
    desk, said = Desk(), []

    def orders():
        return list(desk.take_orders())

    def has_said(words):
        return lambda: any(words in text for text in said)

    with closing(Neighbour()) as rviz:
        rviz.send("/goal_pose", goal((9, 9, 9)), LATCHED)
        desk.post(snapshot())
        with ros2_watcher(Ros2(publish=True))(desk, said.append):
            eventually(lambda: rviz.newest("/tf", wire.TRANSFORMS), lambda: desk.post(snapshot()))
            rviz.send("/goal_pose", goal((8, 8, 8)))
            time.sleep(0.2)
        with ros2_watcher(Ros2(goals=True))(desk, said.append):
            time.sleep(0.2)
            assert not orders() and "Anyone on that domain can send goals" in said[-1]

            desk.post(snapshot(Phase.WAITING))
            eventually(has_said("has not begun"), lambda: rviz.send("/goal_pose", goal((7, 7, 7))))
            time.sleep(0.2)
            desk.post(snapshot(Phase.TAKEOFF))
            rviz.send("/goal_pose", goal((4, 5, 0)))
            time.sleep(0.2)
            assert not orders()
            desk.post(snapshot())
            assert eventually(orders) == [GoTo((4, 5, 1.5))]

            desk.post(snapshot(Phase.CRUISE, flying_to=np.array([4, 5, 1.5])))
            rviz.send("/goal_pose", goal((4, 5, 0)))
            time.sleep(0.2)
            rviz.send("/goal_pose", goal((4, 5, 0), frame_id="odom"))
            eventually(has_said("Refused a goal on /goal_pose: its frame_id is 'odom'"))
            assert not orders()

            sent = eventually(orders, lambda: rviz.send("/goal_pose", goal((1, 1, 2)), BEST_EFFORT))
            assert sent[0] == GoTo((1, 1, 2))


def test_it_shows_the_flight_on_simulated_time_and_goes_on_past_a_frozen_subscriber():
    desk, said, voxels = Desk(), [], np.ones((39_000, 3))

    def step():
        viewer.send("/clock", tick(70 + time.monotonic() % 1e3), BEST_EFFORT)
        desk.post(snapshot(obstacles=voxels))

    def read(topic, kind):
        viewer.newest(topic, kind)
        return eventually(lambda: viewer.newest(topic, kind), step)

    settings = Ros2(publish=True, namespace="/uav", frame_id="odom", use_sim_time=True)
    with (
        python_running(SUBSCRIBER) as slow,
        ros2_watcher(settings)(desk, said.append),
        closing(Neighbour()) as viewer,
    ):
        (link,) = read("/tf", wire.TRANSFORMS).transforms
        assert (link.header.frame_id, link.child_frame_id) == ("odom", "safe_ogd_body")
        assert (link.transform.translation.y, link.transform.rotation.z) == (2, 0.8)
        assert 70 <= link.header.stamp.sec < 1070
        assert [pose.pose.position.x for pose in read("/uav/path", wire.PATH).poses] == [1, 4]
        assert len(read("/uav/polytope", wire.MARKER).points) == 36
        os.set_blocking(slow.stdout.fileno(), False)
        assert eventually(slow.stdout.readline, step) == "39000\n"
        slow.send_signal(signal.SIGSTOP)
        for _ in range(4):
            assert read("/uav/map", wire.POINT_CLOUD).width == 39_000
            assert read("/uav/pose", wire.POSE).pose.orientation.w == 0.6
    assert len(said) == 1


def test_it_warns_that_nodes_on_zenoh_cannot_see_it(monkeypatch):
    monkeypatch.setenv("RMW_IMPLEMENTATION", "rmw_zenoh_cpp")
    said = []
    with ros2_watcher(Ros2(publish=True))(Desk(), said.append):
        assert "speak Zenoh" in said[-1]
