"""The built-in simulator on a thread, where a test can look inside it and play the human pilot."""

import math
import select
import socket
import threading
import time
from contextlib import closing, contextmanager

import numpy as np

from offboard.causes import Cause
from offboard.messages import LAST_PHASES, AttitudeSetpoint, ControlStep, Phase
from offboard.px4.port import open_port
from offboard.rotations import attitude_from_axis
from offboard.sensor_settings import Sensor
from offboard.sensors.stream import FrameSender
from offboard.settings import FlightSettings, MapSettings, Mission, VehicleProfile
from sitl.mavlink.server import MavlinkServer
from sitl.model.px4_modes import SimulatedMode
from sitl.model.px4_parameters import OFFBOARD_READY
from sitl.process.handle import free_port
from sitl.sdf import load_world
from worlds.scenario import Scenario, Simulation

BLIND = FlightSettings(
    vehicle=VehicleProfile(hover_thrust=0.728),
    mission=Mission(waypoints=((0, 0, 1.5),)),
    sensor=Sensor(source="none"),
    map=MapSettings(unseen="free"),
)
OPEN_GROUND = Scenario(world="open", goal=(0, 0, 1.5))


def played(**simulation):
    return OPEN_GROUND.model_copy(update={"simulation": Simulation(**simulation)})


class Bench:
    def __init__(self, scenario, parameters):
        self.server = MavlinkServer(scenario, load_world(scenario.world), 0, parameters)
        self.simulator, self.commander = self.server.simulator, self.server.simulator.commander
        self.url = ""
        self.sensor_port = free_port(socket.SOCK_STREAM)
        self.lock = threading.Lock()
        """Hold it to touch the simulator, or to pause it."""
        self.edit_frame = None
        """Set it to send frames, after passing each through it."""
        self.setpoints = 0
        self.ever_armed = False
        receive = self.commander.receive

        def count(*setpoint):
            self.setpoints += 1
            receive(*setpoint)

        self.commander.receive = count

    @property
    def height_m(self):
        return float(self.simulator.vehicle.body["position"][2])

    def choose(self, mode):
        with self.lock:
            assert self.commander.request_mode(mode)

    def hover(self, height_m=2.0):
        """As a human would, and without waiting for it."""
        with self.lock:
            assert self.commander.request_mode(SimulatedMode.TAKEOFF, height_m)
            assert self.commander.arm()
            self.simulator.advance(15.0)
            self.server.advance_to(self.simulator.time_s)
            assert self.commander.request_mode(SimulatedMode.POSITION)

    def serve(self, port, speed, stop):
        before_s = time.monotonic()
        with closing(FrameSender(self.sensor_port)) as sender:
            while not stop.is_set():
                select.select(port.descriptors(), [], [], 0.004 / speed)
                with self.lock:
                    stride_s, before_s = min(speed * (time.monotonic() - before_s), 0.015), time.monotonic()
                    for packet in self.server.advance_to(self.simulator.time_s + stride_s):
                        port.write(packet)
                    while data := port.read():
                        self.server.receive(data)
                    self.ever_armed |= self.commander.armed
                    for frame in self.simulator.frames() if self.edit_frame else ():
                        sender.send(self.edit_frame(frame))


@contextmanager
def bench(scenario=OPEN_GROUND, parameters=OFFBOARD_READY, urls=None, speed=1.0):
    """`urls` are the simulator's and the client's. By default they are a free UDP port on loopback."""
    udp_port = free_port(socket.SOCK_DGRAM)
    ours, theirs = urls or (f"udpout://127.0.0.1:{udp_port}", f"udpin://:{udp_port}")
    vehicle, stop = Bench(scenario, parameters), threading.Event()
    vehicle.url = theirs
    vehicle.server.advance_to(0.9)  # Compiles, and brings the first heartbeat near.
    with closing(open_port(ours)) as port:
        thread = threading.Thread(target=vehicle.serve, args=(port, speed, stop))
        thread.start()
        try:
            yield vehicle
        finally:
            stop.set()
            thread.join()


class HopPilot:
    """Climbs 0.6 m, hovers until it is told to stop, and lands. It logs what the driver gives it."""

    def __init__(self, settings=BLIND):
        self.settings = settings
        self.phase, self.takeoff_end_s, self.hand_over = Phase.WAITING, None, None
        self.disarms_by_force = False
        self.calls, self.frames, self.plans, self.jobs = [], [], [], []
        self._state = self._home = None
        self._job_out = False

    def step(self, state, status, now_s, send):
        step = self.decide(state, status, now_s)
        if step.setpoint is not None and self.phase not in LAST_PHASES:
            send(step.setpoint)
        return step

    def decide(self, state, status, now_s):
        stalled = self.calls and now_s - self.calls[-1][1] > 0.5
        self.calls.append((state, now_s))
        self._state = state = state or self._state
        if state is None:
            return self._answer(now_s, None)
        if self.phase is Phase.WAITING:
            self._home = state.position
            self.phase = Phase.TAKEOFF if status.armed and status.offboard else self.phase
        elif self.phase is Phase.TOUCHDOWN:
            self.phase = self.phase if status.armed else Phase.DONE
        elif stalled or not status.offboard:
            self.phase, self.hand_over = Phase.RELEASED, "hold"
        elif self.phase is Phase.TAKEOFF and state.position[2] > self._home[2] + 0.5:
            self.phase, self.takeoff_end_s = Phase.HOLD, now_s
        elif self.phase is Phase.LANDING and state.position[2] < self._home[2] + 0.08:
            self.phase = Phase.TOUCHDOWN
        target = self._home + np.array((0, 0, -0.2 if self.phase is Phase.LANDING else 0.6))
        force = np.array((2, 2, 5)) * (target - state.position) - 3 * state.velocity + (0, 0, 9.8)
        idle = self.phase in (Phase.WAITING, Phase.TOUCHDOWN)
        thrust = 0.05 if idle else 0.728 * (force[2] / 9.8) ** 0.62
        return self._answer(
            now_s, AttitudeSetpoint(attitude_from_axis(force / math.hypot(*force), 0.0), thrust)
        )

    def briefing(self):
        return None

    def request_stop(self):
        self.phase = Phase.LANDING

    def add_frame(self, frame):
        self.frames.append(frame)

    def next_job(self):
        if self._job_out or not self.jobs:
            return None
        self._job_out = True
        return self.jobs.pop(0)

    def deliver(self, plan):
        self._job_out = False
        self.plans.append(plan)

    def _answer(self, now_s, setpoint):
        return ControlStep(
            now_s, self.phase, setpoint, np.zeros(3), np.zeros(3), np.zeros(3), 1.0, Cause.NONE, None
        )
