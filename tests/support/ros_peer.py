"""A real ROS 2 node, for the Python in ROS_PYTHON. It shares no code with safe-ogd.

It publishes the simulator's frames as a driver would, sends a goal as RViz would, and reads the flight.
It prints "ready", and when its input closes, what it has sent and read, as JSON.
"""

import argparse
import array
import json
import math
import select
import socket
import struct
import sys
import threading
import time
from collections import Counter, deque

import numpy as np
import rclpy
from builtin_interfaces.msg import Time
from geometry_msgs.msg import PoseStamped
from nav_msgs.msg import Path
from rclpy.qos import DurabilityPolicy, QoSProfile, qos_profile_sensor_data
from rosgraph_msgs.msg import Clock
from sensor_msgs.msg import CameraInfo, Image, LaserScan, PointCloud2, PointField
from std_msgs.msg import Header
from visualization_msgs.msg import Marker

STREAM_HEADER = struct.Struct("<4sBBBxdII4f")
BYTES_OF_KIND = {1: 4, 2: 12, 4: 16}
LATCHED = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
SIMULATED_EPOCH_S = 500.0
SKY_M = 20.0
SENDING = threading.Lock()
LIVOX_POINT = np.dtype(
    [
        *((name, "<f4") for name in ("x", "y", "z", "intensity")),
        ("tag", "u1"),
        ("line", "u1"),
        ("timestamp", "<f8"),
    ]
)
DATATYPES = {"<f4": PointField.FLOAT32, "<f8": PointField.FLOAT64, "|u1": PointField.UINT8}


def time_of(seconds):
    return Time(sec=int(seconds), nanosec=int(seconds % 1 * 1e9))


def as_bytes(values):
    return array.array("B", values.tobytes())


class Driver:
    def __init__(self, node, options):
        self.options, self.sent_s = options, []
        self.moments = deque(maxlen=200)
        """The simulator's clock and the wall clock. On a busy machine they drift apart."""
        kind = {"depth": Image, "cloud": PointCloud2, "scan": LaserScan}[options.sends]
        qos = qos_profile_sensor_data if options.best_effort else QoSProfile(depth=5)
        self.frames = node.create_publisher(kind, options.topic, qos)
        if kind is Image:
            self.infos = node.create_publisher(CameraInfo, "/camera/depth/camera_info", LATCHED)
        if options.sim_time:
            self.ticks = node.create_publisher(Clock, "/clock", qos_profile_sensor_data)

    def follow_clock(self, receiver):
        while True:
            self.moments.append(struct.unpack("<2d", receiver.recv(16)))
            if self.options.sim_time:
                with SENDING:
                    self.ticks.publish(Clock(clock=time_of(self.moments[-1][0] + SIMULATED_EPOCH_S)))

    def serve(self, server):
        while True:
            with server.accept()[0].makefile("rb") as stream:
                while len(head := stream.read(STREAM_HEADER.size)) == STREAM_HEADER.size:
                    _, _, kind, _, captured_s, width, height, *lens = STREAM_HEADER.unpack(head)
                    size = width * height * BYTES_OF_KIND[kind]
                    if len(data := stream.read(size)) == size:
                        self.send(captured_s, np.frombuffer(data, "<f4").reshape(height, width, -1), lens)

    def send(self, captured_s, values, lens):
        if not self.moments:
            return
        simulated_s, wall_s = np.transpose(self.moments.copy())
        ahead_s = np.interp(captured_s, simulated_s, wall_s - simulated_s)
        stamp_s = captured_s + (SIMULATED_EPOCH_S if self.options.sim_time else ahead_s)
        with SENDING:
            message = getattr(self, self.options.sends)(stamp_s, values, lens)
            self.sent_s.append(time.time())
            self.frames.publish(message)

    def depth(self, stamp_s, values, lens):
        scale = self.options.enlarge
        millimetres = np.rint(1000 * np.clip(values[:, :, 0], 0, SKY_M)).astype("<u2")
        millimetres = millimetres.repeat(scale, 0).repeat(scale, 1)
        (height, width), (fx, fy, cx, cy) = millimetres.shape, lens
        header = Header(stamp=time_of(stamp_s), frame_id="camera_depth_optical_frame")
        if not self.sent_s:
            k = [fx * scale, 0, (cx + 0.5) * scale - 0.5, 0, fy * scale, (cy + 0.5) * scale - 0.5, 0, 0, 1]
            self.infos.publish(CameraInfo(header=header, height=height, width=width, k=np.array(k, float)))
        return Image(
            header=header, height=height, width=width, encoding="16UC1", step=2 * width,
            data=as_bytes(millimetres),
        )  # fmt: skip

    def cloud(self, stamp_s, values, _):
        """As Livox's driver lays it out, with each point's time in nanoseconds since the epoch."""
        points = np.zeros(values.shape[1], LIVOX_POINT)
        points["x"], points["y"], points["z"], delays_s = values[0].T
        points["timestamp"] = (stamp_s + delays_s.astype(float)) * 1e9
        fields = [
            PointField(name=name, offset=offset, datatype=DATATYPES[kind.str], count=1)
            for name, (kind, offset) in LIVOX_POINT.fields.items()
        ]
        return PointCloud2(
            header=Header(stamp=time_of(stamp_s), frame_id="livox_frame"), height=1, width=len(points),
            fields=fields, point_step=points.itemsize, row_step=points.nbytes, data=as_bytes(points),
        )  # fmt: skip

    def scan(self, stamp_s, values, _):
        ranges_m = np.linalg.norm(values[0], axis=1)
        ranges_m[ranges_m > SKY_M] = np.inf
        half_rad = math.radians(135)
        return LaserScan(
            header=Header(stamp=time_of(stamp_s), frame_id="laser"), angle_min=-half_rad, angle_max=half_rad,
            angle_increment=2 * half_rad / (len(ranges_m) - 1), range_min=0.1, range_max=SKY_M,
            ranges=array.array("f", ranges_m.tobytes()),
        )  # fmt: skip


class Viewer:
    """It clicks the goal once the vehicle has left the ground. Another goal is latched from the start."""

    def __init__(self, node, goal):
        self.node, self.goal, self.counts, self.largest, self.pose = node, goal, Counter(), Counter(), None
        self.goals = node.create_publisher(PoseStamped, "/goal_pose", 5)
        self.stale = node.create_publisher(PoseStamped, "/goal_pose", LATCHED)
        self.stale.publish(self.clicked(-3.0, 0.0, 0.0))
        self.tf_types = []
        node.create_subscription(PoseStamped, "/safe_ogd/pose", self.follow, 5)
        for name, kind, size in (
            ("path", Path, lambda path: len(path.poses)),
            ("map", PointCloud2, lambda cloud: len(cloud.data) // cloud.point_step),
            ("polytope", Marker, lambda marker: len(marker.points)),
        ):
            node.create_subscription(kind, f"/safe_ogd/{name}", self.counter(name, size), 5)

    def counter(self, name, size):
        def count(message):
            self.counts[name] += 1
            self.largest[name] = max(self.largest[name], size(message))

        return count

    def clicked(self, x, y, yaw_rad):
        goal = PoseStamped(header=Header(frame_id="map"))
        goal.pose.position.x, goal.pose.position.y = x, y
        goal.pose.orientation.z, goal.pose.orientation.w = math.sin(yaw_rad / 2), math.cos(yaw_rad / 2)
        return goal

    def follow(self, message):
        self.counts["pose"] += 1
        position = message.pose.position
        self.pose = [position.x, position.y, position.z]
        if self.goal and position.z > 0.8:
            self.goals.publish(self.clicked(*self.goal))
            self.goal = None
            self.tf_types = [info.topic_type for info in self.node.get_publishers_info_by_topic("/tf")]


def main():
    parser = argparse.ArgumentParser()
    parser.add_argument("--sends", choices=("depth", "cloud", "scan"))
    parser.add_argument("--topic")
    parser.add_argument("--port", type=int)
    parser.add_argument("--enlarge", type=int, default=1, help="repeat each pixel, across and down")
    parser.add_argument("--best-effort", action="store_true")
    parser.add_argument("--sim-time", action="store_true")
    parser.add_argument("--goal", type=float, nargs=3, metavar=("X", "Y", "YAW"))
    options = parser.parse_args()
    rclpy.init()
    node = rclpy.create_node("peer")
    viewer, sent_s = Viewer(node, options.goal), []
    if options.sends:
        driver, server = Driver(node, options), socket.create_server(("127.0.0.1", options.port))
        receiver, sent_s = socket.socket(type=socket.SOCK_DGRAM), driver.sent_s
        receiver.bind(("127.0.0.1", options.port))
        threading.Thread(target=driver.follow_clock, args=(receiver,), daemon=True).start()
        threading.Thread(target=driver.serve, args=(server,), daemon=True).start()
    print("ready", flush=True)
    while not select.select([sys.stdin], [], [], 0)[0]:
        rclpy.spin_once(node, timeout_sec=0.1)
    read = {name: getattr(viewer, name) for name in ("counts", "largest", "pose", "tf_types")}
    print(json.dumps(read | {"sent_s": sent_s}), flush=True)
    SENDING.acquire()
    node.destroy_node()
    rclpy.shutdown()


if __name__ == "__main__":
    main()
