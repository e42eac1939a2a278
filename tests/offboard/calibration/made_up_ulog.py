"""PX4 logs of a made-up vehicle, at the default logging rates."""

import struct
from dataclasses import dataclass

import numpy as np
from scipy.signal import lfilter
from scipy.spatial.transform import Rotation

STEP_S = 0.002
BOOT_S = 10.0
HOVER, SLOPE, LAG_S, DELAY_S = 0.35, 1.2, 0.2, 0.05
PARAMETERS = {"MAV_TYPE": 2, "MC_ROLL_P": 5.0, "MC_PITCH_P": 5.0, "THR_MDL_FAC": 0.0}


@dataclass
class Topic:
    rate_hz: float
    fields: dict[str, np.ndarray]
    """A row for each step."""


def times(duration_s):
    return np.arange(0, duration_s, STEP_S)


def square(time_s):
    """Its steps are 0.8 s apart, so each falls at the same place between a log's samples."""
    return np.where(time_s % 1.6 < 0.8, 1.0, -1.0)


def respond(command, lag_s, delay_s=0.0):
    late = np.r_[np.full(round(delay_s / STEP_S), command[0]), command][: len(command)] - command[0]
    share = 1 - np.exp(-STEP_S / lag_s)
    return command[0] + lfilter([share], [1, share - 1], late)


def flight(
    duration_s=16.0, tilt_rad=0.15, thrust_share=0.1, hover=HOVER, slope=SLOPE, lag_s=LAG_S, delay_s=DELAY_S,
    vibration=0.0, steps_at_s=0.025, yaw_rad=0.0,
):  # fmt: skip
    """In the air from start to end. It rolls, and its yaw is fed forward as PX4's is."""
    time_s = times(duration_s)
    zeros, wave = np.zeros_like(time_s), square(time_s - steps_at_s)
    wanted = tilt_rad * wave + (0.4 if yaw_rad else 0.0)
    roll, thrust = respond(wanted, lag_s - delay_s, delay_s), hover * (1 + thrust_share * wave)
    felt = respond(9.8 * (thrust / hover) ** slope, 0.04)
    felt += np.random.default_rng(0).normal(0, vibration, len(felt))
    yaw = yaw_rad * np.sin(3 * time_s)
    yaw_rate = np.gradient(yaw, STEP_S)

    def quaternions(angle):
        return Rotation.from_euler("ZX", np.column_stack((yaw, angle))).as_quat(scalar_first=True)

    def down(values):
        return np.column_stack((zeros, zeros, -values))

    rates = {"roll": PARAMETERS["MC_ROLL_P"] * (wanted - roll), "pitch": yaw_rate * np.sin(roll)}
    setpoint = {"q_d": quaternions(wanted), "thrust_body": down(thrust), "yaw_sp_move_rate": yaw_rate}
    motion = {name: zeros.copy() for name in ("z", "vx", "vy", "vz")}
    return {
        "vehicle_attitude": Topic(20, {"q": quaternions(roll)}),
        "vehicle_attitude_setpoint": Topic(20, setpoint),
        "vehicle_rates_setpoint": Topic(50, rates | {"thrust_body": down(thrust)}),
        "sensor_combined": Topic(250, {"accelerometer_m_s2": down(felt)}),
        "vehicle_acceleration": Topic(20, {"xyz": down(felt)}),
        "vehicle_land_detected": Topic(2, {"landed": zeros.copy()}),
        "vehicle_local_position": Topic(10, motion | {"v_xy_valid": zeros + 1, "v_z_valid": zeros + 1}),
        "vehicle_status": Topic(2, {"vehicle_type": zeros + 1}),
    }


def stand(topics, when, thrust=0.12):
    """Puts it on the ground, with the motors running."""
    topics["vehicle_land_detected"].fields["landed"][when] = 1
    topics["vehicle_local_position"].fields["z"][when] = 2
    topics["vehicle_attitude"].fields["q"][when] = (1, 0, 0, 0)
    topics["sensor_combined"].fields["accelerometer_m_s2"][when, 2] = -9.8
    for name in ("vehicle_attitude_setpoint", "vehicle_rates_setpoint"):
        topics[name].fields["thrust_body"][when, 2] = -thrust
    return topics


def write_log(path, topics, parameters=PARAMETERS):
    formats, subscriptions, data = [], [], []
    for number, (name, topic) in enumerate(topics.items()):
        layout, columns = "", []
        for field, values in topic.fields.items():
            kind, code = ("int64_t", "<i8") if values.dtype.kind == "i" else ("float", "<f4")
            layout += f"{kind}{f'[{values.shape[1]}]' if values.ndim == 2 else ''} {field};"
            columns.append(values.astype(code, order="C").view(np.uint8).reshape(len(values), -1))
        formats.append((b"F", f"{name}:uint64_t timestamp;{layout}".encode()))
        subscriptions.append((b"A", struct.pack("<BH", 0, number) + name.encode()))
        rows = np.column_stack(columns)
        for step in range(0, len(rows), round(1 / (topic.rate_hz * STEP_S))):
            header = struct.pack("<HQ", number, round((BOOT_S + step * STEP_S) * 1e6))
            data.append((step, header + rows[step].tobytes()))
    for name, value in parameters.items():
        kind, code = ("int32_t", "<i") if isinstance(value, int) else ("float", "<f")
        key = f"{kind} {name}".encode()
        formats.append((b"P", bytes([len(key)]) + key + struct.pack(code, value)))
    messages = [*formats, *subscriptions, *((b"D", row) for _, row in sorted(data))]
    body = b"".join(struct.pack("<Hc", len(content), kind) + content for kind, content in messages)
    path.write_bytes(b"ULog\x01\x12\x35\x01" + bytes(8) + body)
    return path
