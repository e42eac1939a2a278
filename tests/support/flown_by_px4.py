"""A flight that the simulated PX4 flies by its own modes, and the ULog and bags that it would have left."""

import struct
from dataclasses import dataclass, field, replace

import numpy as np
from rosbags import rosbag1, rosbag2
from rosbags.typesys import Stores, get_typestore

from offboard.messages import AttitudeSetpoint
from offboard.px4.ned import swap_attitude, swap_body, swap_world
from offboard.ros2 import wire
from offboard.shadow.follower import Sample
from sitl.model.px4_modes import SimulatedMode
from sitl.model.simulator import Simulator
from sitl.sdf import load_world
from tests.offboard.calibration.made_up_ulog import BOOT_S, STEP_S, Topic, write_log
from tests.support import ros_messages
from worlds.scenario import Scenario

PERIOD_S = 0.01
UTC_AT_BOOT_S = 1_750_000_000.0
"""The bag's clock minus PX4's."""
DEPTH, INFO = "/camera/depth", "/camera/camera_info"
ROS2 = get_typestore(Stores.ROS2_JAZZY)
WALL_X_M = 5.0
WALL = f"""<sdf version="1.9"><world name="wall"><model name="scene"><static>true</static><link name="link">
<collision name="ground">
<geometry><plane><normal>0 0 1</normal><size>200 200</size></plane></geometry></collision>
<collision name="wall"><pose>{WALL_X_M + 0.5} 0 3 0 0 0</pose>
<geometry><box><size>1 8 6</size></box></geometry></collision></link></model></world></sdf>"""
NEAR_WALL = (WALL_X_M - 0.55, 0.0, 1.6)
"""The rotors keep 16 cm from it."""


@dataclass
class Flown:
    samples: list = field(default_factory=list)
    frames: list = field(default_factory=list)
    """Both are on the simulator's clock, which a ULog's leads by BOOT_S."""


def fly(world="open", to=NEAR_WALL, **keys):
    """It takes off facing east, flies there with that heading, and lands. Gusts count from that leg on."""
    scenario = Scenario(world=str(world), goal=to, **keys)
    simulator, flown = Simulator(scenario, load_world(scenario.world), 0), Flown()
    commander, loops = simulator.commander, simulator.vehicle.loops

    def run(seconds, until=lambda: False):
        for _ in range(round(seconds / PERIOD_S)):
            simulator.advance(PERIOD_S)
            command = AttitudeSetpoint(loops["attitude_target"].copy(), float(loops["thrust"]))
            status = replace(commander.status(), thrust=command.thrust)
            flown.samples.append(Sample(simulator.vehicle.state(0), status, command))
            flown.frames += simulator.frames()
            if until():
                return

    run(0.5)
    assert commander.request_mode(SimulatedMode.TAKEOFF, to[2]) and commander.arm()
    run(4.5)
    simulator.end_takeoff(simulator.time_s)
    assert commander.go_to(np.array(to), 0.0)
    run(5.0)
    assert commander.request_mode(SimulatedMode.LAND)
    run(20.0, until=lambda: not commander.armed)
    run(0.3)
    return flown


def ulog_topics(flown):
    """At PX4's default rates, but for the IMU."""
    states, statuses, commands, _ = zip(*flown.samples, strict=True)

    def column(values):
        return np.repeat(np.array(list(values), float), round(PERIOD_S / STEP_S), axis=0)

    position = column(swap_world(state.position) for state in states)
    velocity = column(swap_world(state.velocity) for state in states)
    motion = dict(zip(("x", "y", "z", "vx", "vy", "vz"), np.hstack([position, velocity]).T, strict=True))
    imu = {
        "accelerometer_m_s2": column(swap_body(state.specific_force) for state in states),
        "gyro_rad": column(swap_body(state.body_rates) for state in states),
    }
    wanted = column(swap_attitude(command.attitude) for command in commands)
    thrust = column((0, 0, -command.thrust) for command in commands)
    return {
        "vehicle_local_position": Topic(10, motion | {"xy_reset_counter": np.zeros(len(position))}),
        "vehicle_attitude": Topic(20, {"q": column(swap_attitude(state.attitude) for state in states)}),
        "vehicle_attitude_setpoint": Topic(20, {"q_d": wanted}),
        "vehicle_rates_setpoint": Topic(50, {"thrust_body": thrust}),
        "sensor_combined": Topic(100, imu),
        "vehicle_land_detected": Topic(10, {"landed": column(status.landed for status in statuses)}),
        "vehicle_status": Topic(10, {"arming_state": column(1 + status.armed for status in statuses)}),
    }


def write_ulog(path, flown, clock="timesync", edit=lambda topics: None):
    """`clock` is what it knows of the bag's: "timesync", "utc" or None."""
    topics = ulog_topics(flown)
    steps = np.arange(len(topics["sensor_combined"].fields["gyro_rad"]))
    utc_us = np.rint(1e6 * (BOOT_S + STEP_S * steps)).astype(int) + round(1e6 * UTC_AT_BOOT_S)
    if clock == "timesync":
        offset_us = np.full_like(utc_us, -round(1e6 * UTC_AT_BOOT_S))
        topics["timesync_status"] = Topic(1, {"remote_timestamp": utc_us, "estimated_offset": offset_us})
    elif clock == "utc":
        late = {"time_utc_usec": utc_us - 80_000, "timestamp_time_relative": np.full_like(utc_us, -80_000)}
        topics["vehicle_gps_position"] = Topic(5, late | {"fix_type": np.full_like(utc_us, 3)})
    edit(topics)
    return write_log(path, topics)


def write_bag(path, flown, storage="sqlite3", px4_topic=False, late_s=0.0, frames=slice(None), others=()):
    """`storage` is "sqlite3", "mcap" or "ros1". With `late_s` it is the bag of a flight so much later.

    `others` are more messages, each with its time of receipt and its topic.
    """
    zero_s = UTC_AT_BOOT_S + BOOT_S - flown.samples[0].state.time_s + late_s
    lens, (height, width) = flown.frames[0].pinhole, flown.frames[0].depth_m.shape
    k = np.array([lens.fx, 0, lens.cx, 0, lens.fy, lens.cy, 0, 0, 1])
    messages = [(zero_s, INFO, ros_messages.camera_info(width, height, k=k)), *others]
    for frame in flown.frames[frames]:
        stamp_s = zero_s + frame.time_s
        messages.append((stamp_s + 0.03, DEPTH, ros_messages.image(frame.depth_m, stamp_s=stamp_s)))
    is_ros1 = storage == "ros1"
    types = get_typestore(Stores.ROS1_NOETIC) if is_ros1 else ROS2
    plugin = rosbag2.StoragePlugin.MCAP if storage == "mcap" else rosbag2.StoragePlugin.SQLITE3
    with rosbag1.Writer(path) if is_ros1 else rosbag2.Writer(path, version=9, storage_plugin=plugin) as bag:
        kinds = {topic: message.__msgtype__ for _, topic, message in messages}
        topics = {topic: bag.add_connection(topic, kind, typestore=types) for topic, kind in kinds.items()}
        for received_s, topic, message in messages:
            data = wire.encode(message)
            data = ROS2.cdr_to_ros1(data, kinds[topic]) if is_ros1 else data
            bag.write(topics[topic], round(received_s * 1e9), data)
        if px4_topic:
            _write_px4_topic(bag, flown, zero_s)
    return path


def _write_px4_topic(bag, flown, zero_s):
    """On PX4's own clock, and between 1 and 40 ms late."""
    definition = {"msgdef": "uint64 timestamp", "rihs01": "RIHS01_" + 64 * "0"}
    topic = bag.add_connection("/fmu/out/sensor_combined", "px4_msgs/msg/SensorCombined", **definition)
    for sample, delay_s in zip(
        flown.samples, np.random.default_rng(0).uniform(0.001, 0.04, 9999), strict=False
    ):
        sent_s = zero_s + sample.state.time_s
        data = b"\0\1\0\0" + struct.pack("<Q", round(1e6 * (sent_s - UTC_AT_BOOT_S)))
        bag.write(topic, round((sent_s + delay_s) * 1e9), data)
