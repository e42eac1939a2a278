"""A bare MAVLink client that keeps time by the vehicle's clock, so that a slow machine changes nothing."""

import math
import socket
import struct
from collections import Counter

from pymavlink.dialects.v20 import development as mavlink

from sitl.mavlink.events import event_id

HOLD, LAND, OFFBOARD = (4, 3), (4, 6), (6, 0)
ACCEPTED, REJECTED = 0, 1


class DirectWire:
    """To a MavlinkServer in this process, as fast as it computes."""

    def __init__(self, server):
        self.server = server
        self.write = server.receive

    def read(self):
        return b"".join(self.server.advance_to(self.server.simulator.time_s + 0.01))


class UdpWire:
    def __init__(self, url):
        self._socket = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
        self._socket.bind(("127.0.0.1", int(url.rpartition(":")[2])))
        self._socket.settimeout(30)

    def read(self):
        data, self._peer = self._socket.recvfrom(65536)
        return data

    def write(self, data):
        self._socket.sendto(data, self._peer)

    def close(self):
        self._socket.close()


class Client:
    def __init__(self, wire):
        self.wire = wire
        self.mav = mavlink.MAVLink(wire, 245, 191)
        self.mav.robust_parsing = True
        self.time_s = -math.inf
        self.newest, self.heard, self.events = {}, [], []
        self.setpoint = None
        """Called at 50 Hz."""
        self._sent_s = -math.inf
        while not {"HEARTBEAT", "ODOMETRY", "HIGHRES_IMU"} <= self.newest.keys():
            self.pump()
        self.target = self.newest["HEARTBEAT"].get_srcSystem(), 1
        # PX4 may drop its acknowledgement of a command that is the first thing it hears from a component.
        self.mav.ping_send(time_usec=0, seq=0, target_system=0, target_component=0)

    def pump(self):
        for message in self.mav.parse_buffer(self.wire.read()) or ():
            self.newest[message.get_type()] = message
            self.heard.append(message)
            if message.get_type() == "HIGHRES_IMU":
                self.time_s = message.time_usec * 1e-6
            elif message.get_type() == "UNKNOWN_410":
                self.events.append(struct.unpack_from("<I", message.data, 10)[0])
        if self.setpoint and self.time_s >= self._sent_s + 0.015:
            self._sent_s = self.time_s
            self.setpoint()

    def until(self, condition, timeout_s):
        end_s = self.time_s + timeout_s
        while not condition() and self.time_s < end_s:
            self.pump()
        return condition()

    def listen(self, seconds, name=None):
        """The messages of that name that arrive in this time."""
        self.heard.clear()
        self.until(lambda: False, seconds)
        return [message for message in self.heard if name in (None, message.get_type())]

    def rates(self, seconds):
        return {
            name: count / seconds
            for name, count in Counter(m.get_type() for m in self.listen(seconds)).items()
        }

    def command(self, command, *values):
        """The result of each acknowledgement."""
        self.mav.command_long_send(*self.target, command, 0, *values, *[0] * (7 - len(values)))
        return [ack.result for ack in self.listen(0.5, "COMMAND_ACK") if ack.command == command]

    def arm(self, armed=1):
        return self.command(mavlink.MAV_CMD_COMPONENT_ARM_DISARM, armed)

    def set_mode(self, mode):
        return self.command(mavlink.MAV_CMD_DO_SET_MODE, 1, *mode)

    def get(self, name):
        self.mav.param_request_read_send(*self.target, name.encode(), -1)
        return self._parameter_answer(name)

    def set_integer(self, name, value):
        (wire,) = struct.unpack("<f", struct.pack("<i", value))
        self.mav.param_set_send(*self.target, name.encode(), wire, mavlink.MAV_PARAM_TYPE_INT32)
        return self._parameter_answer(name)

    def heard_event(self, name):
        return event_id(name) in self.events

    def hold_position(self, north, east, down, heading=math.pi / 2):
        def send():
            self.mav.set_position_target_local_ned_send(
                0, *self.target, 1, 0x9F8, north, east, down, *[0] * 6, heading, 0
            )

        self.setpoint = send

    def hold_attitude(self, ned_from_frd, thrust):
        self.setpoint = lambda: self.mav.set_attitude_target_send(
            0, *self.target, 7, ned_from_frd, 0, 0, 0, thrust
        )

    def take_off(self, height_m=2.0, heading=math.pi / 2):
        """Under PX4's position loop, in offboard mode."""
        self.hold_position(0, 0, -height_m, heading)
        self.listen(0.5)
        assert self.set_mode(OFFBOARD) == [ACCEPTED, ACCEPTED]
        assert self.until(lambda: self.ready, 30)
        assert self.arm() == [ACCEPTED]
        assert self.until(lambda: math.dist(self.position, (0, 0, -height_m)) < 0.1 and self.speed < 0.1, 30)

    def reaches(self, mode, armed, timeout_s=2.0):
        return self.until(lambda: (self.mode, self.armed) == (mode, armed), timeout_s)

    @property
    def mode(self):
        custom = self.newest["HEARTBEAT"].custom_mode
        return custom >> 16 & 0xFF, custom >> 24

    @property
    def armed(self):
        return bool(self.newest["HEARTBEAT"].base_mode & 128)

    @property
    def ready(self):
        return bool(
            self.newest["SYS_STATUS"].onboard_control_sensors_health & mavlink.MAV_SYS_STATUS_PREARM_CHECK
        )

    @property
    def landed_state(self):
        return self.newest["EXTENDED_SYS_STATE"].landed_state

    @property
    def position(self):
        odometry = self.newest["ODOMETRY"]
        return odometry.x, odometry.y, odometry.z

    @property
    def speed(self):
        odometry = self.newest["ODOMETRY"]
        return math.hypot(odometry.vx, odometry.vy, odometry.vz)

    def _parameter_answer(self, name):
        return next(message for message in self.listen(0.5) if getattr(message, "param_id", None) == name)
