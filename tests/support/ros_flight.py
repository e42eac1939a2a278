"""Flies the built-in simulator with a real ROS 2 node between its sensor and the flight."""

import json
import os
import socket
import struct
import subprocess
import time
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import cache
from unittest.mock import patch

import numpy as np
import psutil

from offboard.log.summary import Summary
from offboard.messages import Phase
from offboard.pilot.pilot import Pilot
from offboard.process.connected import ConnectedFlight
from offboard.px4.options import LinkOptions
from offboard.settings import Limits
from sitl.geometry.outline import outline_of
from sitl.mavlink import run
from sitl.model.px4_parameters import offboard_ready
from sitl.process.handle import start_simulator
from sitl.referee.judge import Verdict, judge
from sitl.sdf import load_world, sample_world
from sitl.sensor.feed import FrameFeed
from tests.support.paths import ROOT

DDS_PORTS = range(7400, 32768)


class FeedWithAClock(FrameFeed):
    """A driver stamps by a clock of its own. This tells the node when each moment was, by UDP."""

    def __init__(self, sensor, port):
        super().__init__(sensor, port)
        self.address, self.sender, self.told_s = ("127.0.0.1", port), socket.socket(type=socket.SOCK_DGRAM), 0

    def offer_pose(self, time_s, *pose):
        if time_s >= self.told_s + 0.015:
            self.told_s = time_s
            self.sender.sendto(struct.pack("<2d", time_s, time.time()), self.address)
        super().offer_pose(time_s, *pose)


def simulate_with_a_clock(*arguments):
    with patch.object(run, "FrameFeed", FeedWithAClock):
        run._run_for_parent(*arguments)


@contextmanager
def ros_peer(*arguments):
    """Gives a dictionary, which holds the node's report once the block has ended."""
    command = [os.environ["ROS_PYTHON"], ROOT / "tests/support/ros_peer.py", *map(str, arguments)]
    report = {}
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as peer:
        try:
            assert "ready\n" in iter(peer.stdout.readline, "")
            yield report
            peer.stdin.close()
            report.update(json.loads(next(line for line in peer.stdout if line.startswith("{"))))
        finally:
            peer.stdin.close()
            with suppress(subprocess.TimeoutExpired):
                peer.wait(10)
            peer.kill()


@dataclass
class RosFlight:
    summary: Summary
    truth: np.ndarray
    verdict: Verdict
    peer: dict
    messages: list[str]
    received: int
    sent: int
    """Frames, from take-off to the end."""
    buffers: set[int]
    """The receive buffers of the flight's DDS sockets, in bytes."""

    def __str__(self):
        link = self.summary.setup["link"]
        return (
            f"{self.summary.outcome}, clearance {self.verdict.min_clearance_m:.2f} m, "
            f"{self.received} of {self.sent} frames into {self.buffers} B, "
            f"setpoint gap p99 {link['gap_ms_p99']} ms, longest {link['gap_ms_max']} ms, "
            f"read {self.peer['counts']}, events {self.summary.events}, said {self.messages}"
        )


def dds_receive_buffers():
    for connection in psutil.Process().net_connections("udp"):
        if connection.laddr.port in DDS_PORTS:
            with socket.socket(fileno=os.dup(connection.fd)) as copy:
                yield copy.getsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF)


def fly_through_ros(scenario, folder, topic, *peer_arguments):
    world, messages, received_s, buffers = load_world(scenario.world), [], [], set()
    with (
        start_simulator(
            simulate_with_a_clock, (scenario, world, 0, offboard_ready(scenario.simulation)), folder
        ) as simulator,
        ros_peer("--topic", topic, "--port", simulator.sensor_port, *peer_arguments) as peer,
    ):
        sensor = scenario.sensor.model_copy(update={"source": "ros2", "topic": topic})
        limits = Limits(**scenario.limits.model_dump())  # All set, so none starts cautious.
        connected = scenario.model_copy(update={"sensor": sensor, "limits": limits})
        flight = ConnectedFlight(
            connected, simulator.url, LinkOptions(arm=True, ros2=scenario.ros2), sample_world
        )
        start_gusts = cache(simulator.end_takeoff)

        def on_step(_):
            if flight.pilot.takeoff_end_s is not None:
                start_gusts(flight.pilot.takeoff_end_s)

        def add_frame(pilot, frame, add=Pilot.add_frame):
            if pilot is flight.pilot and not buffers:
                buffers.update(dds_receive_buffers())
            if pilot is flight.pilot and pilot.phase is not Phase.WAITING:
                received_s.append(time.time())
            add(pilot, frame)

        with patch.object(Pilot, "add_frame", add_frame):
            summary = flight.run(folder, on_step, messages.append)
        truth = simulator.truth()
    sent = sum(received_s[0] < sent_s <= received_s[-1] for sent_s in peer["sent_s"])
    verdict = judge(world, truth, scenario.start, outline_of(scenario))
    return RosFlight(summary, truth, verdict, peer, messages, len(received_s) - 1, sent, buffers)
