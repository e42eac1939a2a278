"""PX4's side of MAVLink in front of the simulator: bytes in, bytes out, with no I/O and no clock."""

import math
from collections import deque
from collections.abc import Mapping

from pymavlink.dialects.v20 import development as mavlink

from sitl.geodetic import world_origin
from sitl.geometry.world import World
from sitl.mavlink.commands import Commands
from sitl.mavlink.parameters import answer_parameter_message
from sitl.mavlink.setpoints import read_attitude_target, read_position_target
from sitl.mavlink.telemetry import Message, TelemetryStreams
from sitl.model.airframe import STEP_S
from sitl.model.simulator import Simulator
from worlds.scenario import Scenario, Simulation

SYSTEM = 1
COMPONENT = 1
TICK_S = 0.01
"""The streams' shortest period."""
GROUND_STATION_TIMEOUT_S = 10.0


class MavlinkServer:
    """Every packet is subject to the scenario's link faults, and to its latency beyond the default."""

    def __init__(self, scenario: Scenario, world: World, seed: int, parameters: Mapping[str, float]) -> None:
        simulation = scenario.simulation
        undelayed = scenario.model_copy(
            update={"simulation": simulation.model_copy(update={"latency_s": 0.0})}
        )
        self.simulator = Simulator(undelayed, world, seed, parameters)
        origin = world_origin(scenario).moved(*self.simulator.vehicle.body["position"])
        self._telemetry = TelemetryStreams(self.simulator, origin)
        self._commands = Commands(self.simulator, self._telemetry, self._send)
        self._codec = mavlink.MAVLink(None, SYSTEM, COMPONENT)
        self._codec.robust_parsing = True
        self._one_way_s = max(simulation.latency_s - Simulation().latency_s, 0.0) / 2
        self._incoming: deque[tuple[float, Message]] = deque()
        self._outgoing: deque[tuple[float, bytes]] = deque()
        self._next_tick_s = TICK_S
        self._ground_station_heard_s = -math.inf

    @property
    def next_event_s(self) -> float:
        """When, on the simulator's clock, it next has something to do."""
        queued = [queue[0][0] for queue in (self._incoming, self._outgoing) if queue]
        return min([self._next_tick_s, *queued])

    def receive(self, data: bytes) -> None:
        for message in self._codec.parse_buffer(data) or ():
            target = getattr(message, "target_system", 0), getattr(message, "target_component", 0)
            if target[0] in (0, SYSTEM) and target[1] in (0, COMPONENT) and self.simulator.packet_arrives():
                self._incoming.append((self.simulator.time_s + self._one_way_s, message))

    def advance_to(self, time_s: float) -> list[bytes]:
        """Returns the packets to send."""
        simulator, packets = self.simulator, []
        while (event_s := self.next_event_s) <= time_s:
            simulator.advance(max(event_s - simulator.time_s, 0.0))
            while self._incoming and self._incoming[0][0] <= event_s:
                self._handle(self._incoming.popleft()[1])
            if self._next_tick_s <= event_s:
                self._next_tick_s = (round(event_s / STEP_S) + round(TICK_S / STEP_S)) * STEP_S
                silence_s = event_s - self._ground_station_heard_s
                simulator.commander.hear_ground_station(silence_s < GROUND_STATION_TIMEOUT_S)
                for message in self._telemetry.due():
                    self._send(message)
            while self._outgoing and self._outgoing[0][0] <= event_s:
                packets.append(self._outgoing.popleft()[1])
        simulator.advance(max(time_s - simulator.time_s, 0.0))
        return packets

    def _send(self, message: Message) -> None:
        packet = message.pack(self._codec)
        self._codec.seq = (self._codec.seq + 1) % 256
        if self.simulator.packet_arrives():
            self._outgoing.append((self.simulator.time_s + self._one_way_s, packet))

    def _handle(self, message: Message) -> None:
        commander = self.simulator.commander
        sender = message.get_srcSystem(), message.get_srcComponent()
        match message.get_type():
            case "SET_ATTITUDE_TARGET":
                if target := read_attitude_target(message):
                    commander.receive(*target)
            case "SET_POSITION_TARGET_LOCAL_NED":
                if target := read_position_target(message, self.simulator.vehicle.state().attitude):
                    commander.receive(*target)
            case "COMMAND_LONG" | "COMMAND_INT":
                self._commands.handle(message)
            case "SET_MODE":
                self._commands.set_mode(message.custom_mode >> 16 & 0xFF, message.custom_mode >> 24)
            case "PARAM_REQUEST_LIST" | "PARAM_REQUEST_READ" | "PARAM_SET":
                for answer in answer_parameter_message(
                    message, commander.parameters, commander.release.parameter_errors
                ):
                    self._send(answer)
            case "HEARTBEAT" if message.type == mavlink.MAV_TYPE_GCS:
                self._ground_station_heard_s = self.simulator.time_s
                commander.hear_ground_station(True)
            case "TIMESYNC" if message.tc1 == 0:
                self._send(mavlink.MAVLink_timesync_message(round(self.simulator.time_s * 1e9), message.ts1))
            case "PING" if message.target_system == 0:
                self._send(mavlink.MAVLink_ping_message(message.time_usec, message.seq, *sender))
            case "MISSION_REQUEST_LIST":
                self._send(mavlink.MAVLink_mission_count_message(*sender, 0, message.mission_type))
            case "MISSION_COUNT":
                refusal = mavlink.MAV_MISSION_UNSUPPORTED
                self._send(mavlink.MAVLink_mission_ack_message(*sender, refusal, message.mission_type))
