"""ROS 2 messages as drivers and RViz send them, and a flight's snapshots."""

import numpy as np
from scipy.spatial.transform import Rotation

from offboard.causes import Cause
from offboard.commands.desk import Snapshot
from offboard.messages import ControlStep, Phase, Status
from offboard.ros2 import wire
from offboard.ros2.wire import make
from tests.support.scenes import box_corridor

DATATYPES = {"i1": 1, "u1": 2, "i2": 3, "u2": 4, "i4": 5, "u4": 6, "f4": 7, "f8": 8, "i8": 9, "u8": 10}
STAMP_S = 1.7e9


def over_the_wire(message):
    return wire.decode(wire.encode(message), message.__msgtype__)


def padded(rows, padding):
    """The bytes of each row, followed by some that are no data."""
    return np.frombuffer(b"".join(row.tobytes() + b"\xff" * padding for row in rows), np.uint8)


def image(pixels, encoding="32FC1", padding=0, stamp_s=STAMP_S, **changes):
    fields = {
        "header": wire.header(stamp_s, "camera_depth_optical_frame"), "height": pixels.shape[0],
        "width": pixels.shape[1], "encoding": encoding, "is_bigendian": int(pixels.dtype.byteorder == ">"),
        "step": pixels[0].nbytes + padding, "data": padded(pixels, padding),
    }  # fmt: skip
    return over_the_wire(make(wire.IMAGE, **fields | changes))


def camera_info(width=8, height=6, focal=5.0, roi=(0, 0, 0, 0), **changes):
    """`roi` is the region's x, y, height and width."""
    k = np.array([focal, 0, (width - 1) / 2, 0, focal, (height - 1) / 2, 0, 0, 1])
    fields = {
        "header": wire.header(STAMP_S, "camera_depth_optical_frame"), "height": height, "width": width,
        "distortion_model": "plumb_bob", "d": np.zeros(5), "k": k, "r": np.eye(3).ravel(), "p": np.zeros(12),
        "binning_x": 0, "binning_y": 0, "roi": make("sensor_msgs/msg/RegionOfInterest", *roi, False),
    }  # fmt: skip
    return over_the_wire(make(wire.CAMERA_INFO, **fields | changes))


def points(layout, shape=None, **columns):
    """A structured array with these columns filled in."""
    table = np.zeros(len(columns["x"]), layout)
    for name, values in columns.items():
        table[name] = values
    return table.reshape(shape or (1, -1))


def cloud(table, frame_id="lidar", padding=0, stamp_s=STAMP_S, **changes):
    described = [
        make("sensor_msgs/msg/PointField", name, offset, DATATYPES[kind.str[1:]], 1)
        for name, (kind, offset) in table.dtype.fields.items()
    ]
    fields = {
        "header": wire.header(stamp_s, frame_id), "height": table.shape[0], "width": table.shape[1],
        "fields": described, "is_bigendian": table.dtype[0].byteorder == ">", "point_step": table.itemsize,
        "row_step": table[0].nbytes + padding, "data": padded(table, padding), "is_dense": False,
    }  # fmt: skip
    return over_the_wire(make(wire.POINT_CLOUD, **fields | changes))


def scan(ranges_m, stamp_s=STAMP_S, **changes):
    fields = {
        "header": wire.header(stamp_s, "laser"), "angle_min": 0.0, "angle_max": 0.0,
        "angle_increment": np.pi / 2, "time_increment": 0.0, "scan_time": 0.1, "range_min": 0.2,
        "range_max": 12.0, "ranges": np.array(ranges_m, np.float32), "intensities": np.empty(0, np.float32),
    }  # fmt: skip
    return over_the_wire(make(wire.LASER_SCAN, **fields | changes))


def tick(seconds):
    return make(wire.CLOCK, wire.header(seconds, "").stamp)


def goal(position, xyzw=(0, 0, 0, 1), frame_id="map"):
    pose = make(
        "geometry_msgs/msg/Pose",
        make("geometry_msgs/msg/Point", *position),
        make("geometry_msgs/msg/Quaternion", *xyzw),
    )
    return over_the_wire(make(wire.POSE, wire.header(0, frame_id), pose))


def snapshot(phase=Phase.HOLD, flying_to=None, obstacles=None):
    """It is at (1, 2, 1.45), and means to be at a height of 1.5 m."""
    position, zero = np.array([1.0, 2.0, 1.45]), np.zeros(3)
    room = box_corridor(position - 1, position + 1)
    step = ControlStep(0.0, phase, None, position, np.array([1.0, 2.0, 1.5]), zero, 1.0, Cause.NONE, room)
    return Snapshot(
        step=step, velocity=zero, attitude=np.array([0.6, 0, 0, 0.8]), status=Status(), envelope_held=True,
        goal=flying_to, route=np.array([position, [4, 2, 1.5]]), obstacles=obstacles, events=[], legs=[],
    )  # fmt: skip


def static_transforms(*links):
    """Each link is a parent, a child, a position, and roll, pitch and yaw in degrees."""
    stamped = []
    for parent, child, position, angles_deg in links:
        xyzw = Rotation.from_euler("xyz", angles_deg, degrees=True).as_quat()
        motion = make(
            "geometry_msgs/msg/Transform",
            make("geometry_msgs/msg/Vector3", *map(float, position)),
            make("geometry_msgs/msg/Quaternion", *xyzw),
        )
        stamped.append(make("geometry_msgs/msg/TransformStamped", wire.header(0, parent), child, motion))
    return over_the_wire(make(wire.TRANSFORMS, stamped))


def livox(rows, package="livox_ros_driver2", frame_id="livox_frame", stamp_s=STAMP_S):
    """With an object for each point, as a bag's decoder gives it. A row is x, y, z, seconds and the tag."""
    listed = [
        make(f"{package}/msg/CustomPoint", round(delay_s * 1e9), x, y, z, 100, int(tag), 2)
        for x, y, z, delay_s, tag in rows
    ]
    return make(
        f"{package}/msg/CustomMsg",
        header=wire.header(stamp_s, frame_id),
        timebase=round(stamp_s * 1e9),
        point_num=len(listed),
        lidar_id=192,
        rsvd=np.zeros(3, np.uint8),
        points=listed,
    )
