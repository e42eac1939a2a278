"""MAVLink packets, and the few messages that the guardian reads and writes.

MAVSDK hides whole packets, and pymavlink's tables would add a third to the guardian's memory.
"""

import binascii
import struct
from collections.abc import Iterator
from typing import NamedTuple

from offboard.px4.telemetry import Fields

MAVLINK_1, MAVLINK_2 = 0xFE, 0xFD
SIGNED_FLAG = 1
_HEADER_BYTES = {MAVLINK_1: 6, MAVLINK_2: 10}
_CHECKSUM_BYTES = 2
_SIGNATURE_BYTES = 13
_BITS_REVERSED = bytes(int(f"{byte:08b}"[::-1], 2) for byte in range(256))


class Layout:
    def __init__(self, name: str, message_id: int, crc_extra: int, fields: str) -> None:
        """`fields` are `name:code`, in wire order and with the codes of `struct`. Padding has no name."""
        self.name, self.id, self.crc_extra = name, message_id, crc_extra
        parts = [field.split(":") for field in fields.split()]
        self.struct = struct.Struct("<" + "".join(code for _, code in parts))
        self.counts = {name: int(code[:-1] or 1) for name, code in parts if name}


_LAYOUTS = (
    Layout(
        "HEARTBEAT", 0, 50, "custom_mode:I type:B autopilot:B base_mode:B system_status:B mavlink_version:B"
    ),
    Layout("SYS_STATUS", 1, 124, "onboard_control_sensors_present:I :26x battery_remaining:b"),
    Layout("PING", 4, 237, "time_usec:Q seq:I target_system:B target_component:B"),
    Layout("GLOBAL_POSITION_INT", 33, 104, "time_boot_ms:I lat:i lon:i alt:i"),
    Layout("GPS_GLOBAL_ORIGIN", 49, 39, "latitude:i longitude:i altitude:i"),
    Layout("MANUAL_CONTROL", 69, 243, "x:h y:h z:h r:h"),
    Layout(
        "COMMAND_LONG",
        76,
        152,
        "param1:f param2:f param3:f param4:f param5:f param6:f param7:f command:H target_system:B "
        "target_component:B",
    ),
    Layout(
        "SET_ATTITUDE_TARGET",
        82,
        49,
        "time_boot_ms:I q:4f :12x thrust:f target_system:B target_component:B type_mask:B",
    ),
    Layout(
        "SET_POSITION_TARGET_LOCAL_NED",
        84,
        143,
        "time_boot_ms:I x:f y:f z:f vx:f vy:f vz:f afx:f afy:f afz:f yaw:f :4x type_mask:H target_system:B "
        "target_component:B coordinate_frame:B",
    ),
    Layout("HIGHRES_IMU", 105, 93, "time_usec:Q xacc:f yacc:f zacc:f"),
    Layout("ESTIMATOR_STATUS", 230, 163, "time_usec:Q :24x pos_horiz_accuracy:f pos_vert_accuracy:f flags:H"),
    Layout("MESSAGE_INTERVAL", 244, 95, "interval_us:i message_id:H"),
    Layout("EXTENDED_SYS_STATE", 245, 130, ":1x landed_state:B"),
    Layout(
        "ODOMETRY",
        331,
        91,
        "time_usec:Q x:f y:f z:f q:4f vx:f vy:f vz:f rollspeed:f pitchspeed:f yawspeed:f pose_covariance:21f "
        ":85x child_frame_id:B reset_counter:B",
    ),
    Layout("CURRENT_MODE", 436, 193, "custom_mode:I intended_custom_mode:I"),
)
BY_NAME = {layout.name: layout for layout in _LAYOUTS}
_BY_ID = {layout.id: layout for layout in _LAYOUTS}


class Message(NamedTuple):
    name: str
    system: int
    component: int
    fields: Fields


class Splitter:
    """Cuts a stream of bytes into packets. It skips what lies between them."""

    def __init__(self) -> None:
        self._rest = b""

    def packets(self, data: bytes) -> Iterator[bytes]:
        data, start = self._rest + data, 0
        while start + 2 < len(data):
            if data[start] not in _HEADER_BYTES:
                start += 1
                continue
            end = start + _HEADER_BYTES[data[start]] + data[start + 1] + _CHECKSUM_BYTES
            if data[start] == MAVLINK_2 and data[start + 2] & SIGNED_FLAG:
                end += _SIGNATURE_BYTES
            if end > len(data):
                break
            yield data[start:end]
            start = end
        self._rest = data[start:]


def decode(packet: bytes) -> Message | None:
    """None for a message that is not in the table, or is damaged."""
    header = _HEADER_BYTES[packet[0]]
    sender_at, id_at = (5, 7) if packet[0] == MAVLINK_2 else (3, 5)
    layout, end = _BY_ID.get(int.from_bytes(packet[id_at:header], "little")), header + packet[1]
    if layout is None or packet[end : end + _CHECKSUM_BYTES] != _checksum(packet[1:end], layout):
        return None
    # MAVLink 2 leaves out the zeros at a payload's end.
    values, fields, at = layout.struct.unpack_from(packet[header:end].ljust(layout.struct.size, b"\0")), {}, 0
    for name, count in layout.counts.items():
        fields[name] = values[at] if count == 1 else values[at : at + count]
        at += count
    return Message(layout.name, packet[sender_at], packet[sender_at + 1], fields)


def encode(message: Message, sequence: int) -> bytes:
    """As MAVLink 2. MAVSDK spoils a packet that it forwards unless the zeros at its end are left out."""
    layout, values = BY_NAME[message.name], []
    for name, count in layout.counts.items():
        values += [message.fields.get(name, 0)] if count == 1 else list(message.fields[name])
    payload = layout.struct.pack(*values).rstrip(b"\0") or b"\0"
    header = bytes((len(payload), 0, 0, sequence % 256, message.system, message.component))
    body = header + layout.id.to_bytes(3, "little") + payload
    return bytes((MAVLINK_2,)) + body + _checksum(body, layout)


def _checksum(body: bytes, layout: Layout) -> bytes:
    """CRC-16/MCRF4XX, which is CCITT's with the bits of each byte in reverse."""
    mirrored = binascii.crc_hqx((body + bytes((layout.crc_extra,))).translate(_BITS_REVERSED), 0xFFFF)
    return mirrored.to_bytes(2, "big").translate(_BITS_REVERSED)
