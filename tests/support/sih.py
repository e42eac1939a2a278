"""Real PX4 with its own simulator, SIH, and what stands round it: motion capture, a radio and a referee."""

import math
import os
import re
import socket
import threading
import time
from contextlib import closing, contextmanager
from pathlib import Path

import numpy as np
from pymavlink.dialects.v20 import development as mavlink
from scipy.spatial.transform import Rotation

from offboard.px4.telemetry import EARTH_RADIUS_M, Mode
from sitl.gazebo.installation import clean_environment
from sitl.gazebo.px4_instance import Px4Instance
from sitl.process.handle import free_port
from tests.support.commands import wait_for

TREES = [
    Path(name) for name in (os.environ.get("PX4_DIRS") or os.environ.get("PX4_DIR", "")).split(":") if name
]
MOTION_CAPTURE = {
    "SENS_EN_GPSSIM": 0,
    "SYS_HAS_GPS": 0,
    "SYS_HAS_MAG": 0,
    "EKF2_MAG_TYPE": 5,
    "EKF2_GPS_CTRL": 0,
    "EKF2_EV_CTRL": 11,
    "EKF2_HGT_REF": 3,
}
MODE_NAMES = {mode.value: mode.name.lower() for mode in Mode}


class Sih:
    """It listens on a link of its own, on which it is no ground station."""

    def __init__(self, px4, url, port, motion_capture):
        self.px4, self.url, self._port, self._motion_capture = px4, url, port, motion_capture
        self.throttle = None
        """Set it, from 0 to 1000, to switch the radio on."""
        self.sticks = 0, 0, 0
        """Forward, to the right and clockwise, from -1000 to 1000."""
        self.track = []
        """True positions, east, north and up from where PX4 started."""
        self.modes, self.armed, self.failsafe = [], False, False
        self._codec, self._home = mavlink.MAVLink(None, 200, 197), None
        self._codec.robust_parsing = True

    @property
    def position(self):
        return np.array(self.track[-1])

    @property
    def mode(self):
        return self.modes[-1]

    @property
    def time_s(self):
        return int(re.search(r"timestamp: (\d+)", self.px4.ask("listener", "sensor_combined"))[1]) * 1e-6

    @property
    def aim(self):
        """East and north of the place where PX4's own position loop wants the vehicle."""
        shown = self.px4.ask("listener", "vehicle_local_position_setpoint")
        return np.array([float(re.search(rf"\b{axis}: (\S+)", shown)[1]) for axis in "yx"])

    def wait_for_a_steady_aim(self):
        """Hold brakes first, and then comes back to where it took over."""

        def is_steady():
            before = self.aim
            time.sleep(2)
            return np.linalg.norm(self.aim - before) < 0.03

        wait_for(is_steady, 40)

    def parameter(self, name):
        return float(self.px4.ask("param", "show", "-q", name))

    def command(self, line):
        """As at PX4's prompt."""
        self.px4.ask(*line.split())

    def hover(self, line="commander takeoff"):
        wait_for(lambda: self.command(line) or time.sleep(1.5) or self.armed)
        wait_for(lambda: self.position[2] > 1.9)
        time.sleep(3)

    def write_scenario(self, path, keys="goal = [2, 0, 2]\nhold_s = 60", tables='[map]\nunseen = "free"'):
        """With what calibration finds for SIH."""
        lag_s = 1 / self.parameter("MC_ROLL_P") + 0.03
        profile = (
            f"hover_thrust = 0.49\nthrust_slope = 1.0\nattitude_lag_s = {lag_s}\nattitude_delay_s = 0.12"
        )
        path.write_text(f"{keys}\n[vehicle]\n{profile}\n{tables}\n")
        return f"fly {path.name} --connect {self.url} --fix-parameters"

    def listen(self, stop):
        while not stop.is_set():
            try:
                data, self._peer = self._port.recvfrom(65536)
            except TimeoutError:
                continue
            for message in self._codec.parse_buffer(data) or ():
                if message.get_type() == "HIL_STATE_QUATERNION":
                    self._note_truth(message)
                elif message.get_type() == "HEARTBEAT" and message.autopilot == mavlink.MAV_AUTOPILOT_PX4:
                    mode = MODE_NAMES.get(message.custom_mode, hex(message.custom_mode))
                    self.modes += [mode] * (self.modes[-1:] != [mode])
                    self.armed = bool(message.base_mode & mavlink.MAV_MODE_FLAG_SAFETY_ARMED)
                    self.failsafe = message.system_status == mavlink.MAV_STATE_CRITICAL
                    self._system = message.get_srcSystem()

    def _note_truth(self, truth):
        self._home = home = self._home or truth
        metres = math.radians(1e-7) * EARTH_RADIUS_M
        east = (truth.lon - home.lon) * metres * math.cos(math.radians(home.lat * 1e-7))
        north, up = (truth.lat - home.lat) * metres, (truth.alt - home.alt) * 1e-3
        self.track.append((east, north, up))
        if self._motion_capture:
            pose = [math.nan] * 21
            self._send(
                mavlink.MAVLink_vision_position_estimate_message(
                    0, north, east, -up, *euler_angles(truth.attitude_quaternion), pose
                )
            )
        if self.throttle is not None and self.modes:
            x, y, r = self.sticks
            self._send(mavlink.MAVLink_manual_control_message(self._system, x, y, self.throttle, r, 0))

    def _send(self, message):
        self._port.sendto(message.pack(self._codec), self._peer)


def euler_angles(quaternion):
    return Rotation.from_quat(np.roll(quaternion, -1)).as_euler("xyz")


@contextmanager
def sih(tree, folder, parameters=None, motion_capture=False, link=None):
    """With PX4's defaults but for `parameters`. `link` is a line that starts MAVLink, in place of UDP."""
    scratch = folder / "sih"
    scratch.mkdir()
    with socket.socket(type=socket.SOCK_DGRAM) as port:
        port.bind(("127.0.0.1", 0))
        port.settimeout(0.1)
        ports = set()
        while len(ports) < 3:
            ports.add(free_port(socket.SOCK_DGRAM))
        ours, theirs, watched = ports
        lines = (
            link or f"mavlink start -x -f -m onboard -r 4000000 -u {theirs} -o {ours}",
            f"mavlink start -x -m custom -r 400000 -u {watched} -o {port.getsockname()[1]}",
            f"mavlink stream -r 30 -s HIL_STATE_QUATERNION -u {watched}",
        )
        px4 = Px4Instance(
            tree / "build/px4_sitl_default",
            clean_environment() | {"PX4_SIM_MODEL": "sihsim_quadx", "PX4_SIMULATOR": "sihsim"},
            (MOTION_CAPTURE if motion_capture else {}) | (parameters or {}),
            scratch,
            folder,
            "\n".join(lines),
        )
        vehicle, stop = Sih(px4, f"udpin://127.0.0.1:{ours}", port, motion_capture), threading.Event()
        thread = threading.Thread(target=vehicle.listen, args=(stop,))
        thread.start()
        try:
            with closing(px4):
                positions = ("local",) if motion_capture else ("local", "global", "home")
                wait_for(lambda: px4.program.check() or time.sleep(0.5) or px4.booted(positions), 90)
                yield vehicle
        finally:
            stop.set()
            thread.join()
