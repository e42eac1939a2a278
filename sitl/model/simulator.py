"""The built-in simulator: a quadrotor under PX4 with weather, latency and faults. No I/O, no clock."""

import math
from array import array
from collections import deque
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from constraints.kernel import Array
from mapping.frames import Frame
from offboard.errors import InputError
from offboard.messages import Setpoint, State, Status
from sitl.fault_schedule import FaultSchedule, size_of
from sitl.geometry.outline import X500, outline_of
from sitl.geometry.world import World
from sitl.model.airframe import STEP_S
from sitl.model.ground_below import GroundBelow
from sitl.model.px4_modes import Commander, SimulatedMode
from sitl.model.px4_parameters import offboard_ready
from sitl.model.strikes import Strikes
from sitl.model.vehicle import Vehicle
from sitl.sensor.simulated import simulated_sensors
from sitl.wind.gusts import Wind
from sitl.wind.resolve import resolve_gusts
from worlds.scenario import Scenario

SLOW_STEPS = 5
"""Physics steps between updates of the gust, the commander, the faults and the truth record."""
REORDER_STEPS = 15
REALIGNING_HEIGHT_M = 1.5
"""There EKF2 takes the compass to be clear of the ground, and resets its heading."""
TRUTH_ORDER = [0, 1, 2, 3, 7, 8, 9, 10, 4, 5, 6, 11, 12, 13]


def standing_point(scenario: Scenario, world: World) -> tuple[float, float, float]:
    """The point of the ground, or of whatever else is there, on which the vehicle starts."""
    x, y, z = scenario.start
    ground_z = world.ground_height(x, y, z + X500.leg_height_m)
    if not math.isfinite(ground_z):
        raise InputError(f"{world.source or world.name}: nothing is under start = {[x, y, z]}; move it")
    return x, y, ground_z


class Simulator:
    """The same seed and the same calls give the same flight."""

    def __init__(
        self, scenario: Scenario, world: World, seed: int, parameters: Mapping[str, float] | None = None
    ) -> None:
        simulation = scenario.simulation
        vehicle_rng, self._link_rng = np.random.default_rng(seed).spawn(2)
        ground = standing_point(scenario, world)
        leg_m = outline_of(scenario).leg_height_m
        self._ground = GroundBelow(world, ground[2], leg_m)
        self._plane = self._ground.under((*ground[:2], ground[2] + leg_m))
        self.vehicle = Vehicle(
            simulation,
            ground,
            math.radians(scenario.start_yaw_deg),
            vehicle_rng,
            scenario.vehicle,
            self._plane.slope,
        )
        self.vehicle.body["wind"] = world.wind
        parameters = offboard_ready(simulation) if parameters is None else parameters
        self.commander = Commander(self.vehicle, simulation, parameters)
        self.sensors = simulated_sensors(scenario, world, seed)
        self.time_s = 0.0
        self.t = -math.inf
        """Seconds since the end of take-off."""
        self.takeoff_end_s: float | None = None

        self._scenario = scenario
        self._wind = Wind(resolve_gusts(scenario.gust, world, float(self.vehicle.body["mass_kg"]), seed))
        self._faults = FaultSchedule(scenario.fault)
        latency_steps = round(simulation.latency_s / STEP_S)
        self._age_steps = latency_steps // 2
        self._delay_steps = latency_steps - self._age_steps
        self._in_transit: deque[tuple[int, Setpoint]] = deque()
        self._loss = 0.0
        self._last_state = self.vehicle.state(self._age_steps)
        self._last_status = self.commander.status()
        self._swap = False
        self._origins_east_m = [0.0]
        """Where PX4's local origin lies on the earth, after each reset."""
        self._strikes = Strikes(world, outline_of(scenario))
        self._truth = array("d")
        self._heading_error_rad = math.radians(simulation.heading_error_deg)
        self._realigns_above_m = ground[2] + leg_m + REALIGNING_HEIGHT_M
        if self._heading_error_rad:
            self._reset(yaw_rad=self._heading_error_rad)
        self._update()

    @property
    def origin_east_m(self) -> float:
        """How far resets have moved PX4's local origin on the earth."""
        return self._origins_east_m[-1]

    def advance(self, dt_s: float) -> None:
        self.time_s += dt_s
        vehicle, in_transit = self.vehicle, self._in_transit
        end = int(self.time_s / STEP_S + 1e-6)
        while vehicle.steps < end:
            while in_transit and in_transit[0][0] <= vehicle.steps:
                self.commander.receive(in_transit.popleft()[1])
            update = vehicle.steps + SLOW_STEPS - vehicle.steps % SLOW_STEPS
            stop = min(end, update, in_transit[0][0] if in_transit else end)
            vehicle.step(stop - vehicle.steps)
            if stop == update:
                self._update()

    def state(self) -> State | None:
        """PX4's estimate as it arrives now, or None if that packet is lost."""
        state = self.published_state()
        return state if self.packet_arrives() else None

    def published_state(self) -> State:
        """PX4's estimate with the scenario's state faults, before the link has its say."""
        state = self.vehicle.state(self._age_steps)
        if not self._faults:
            return state
        if self._faults.active("state_stale", self.t):
            state = self._last_state
        self._last_state = state
        if self._faults.active("state_reordered", self.t):
            self._swap = not self._swap
            state = self.vehicle.state(self._age_steps + REORDER_STEPS) if self._swap else state
        if self._faults.active("state_nan", self.t):
            state = replace(state, position=np.full(3, math.nan), velocity=np.full(3, math.nan))
        return replace(state, origin_moved_m=(self._origins_east_m[state.reset_counter], 0.0, 0.0))

    def status(self) -> Status:
        """The newest status that got through."""
        if self.packet_arrives():
            self._last_status = self.commander.status()
        return self._last_status

    def frames(self) -> list[Frame]:
        """The sensors' new frames: those that are due and not lost."""
        motion, frames = self.vehicle.motion, []
        for sensor in self.sensors:
            sensor.follow(self.vehicle.time_s, motion[:3], motion[6:10])
            if sensor.due(self.time_s):
                frames.append(sensor.with_faults(sensor.capture(sensor.trail()), self.t))
        return list(filter(None, frames))

    def command(self, setpoint: Setpoint) -> None:
        if self.packet_arrives():
            self._in_transit.append((self.vehicle.steps + self._delay_steps, setpoint))

    def packet_arrives(self) -> bool:
        """Draw the fate of one packet on the link to PX4."""
        return self._loss == 0.0 or self._link_rng.random() >= self._loss

    # Requests are repeated until they are answered, so only a cut link stops them.
    def request_offboard(self) -> bool:
        return self._loss < 1 and self.commander.request_mode(SimulatedMode.OFFBOARD)

    def request_hold(self) -> bool:
        """In either mode that can hold it."""
        return self._loss < 1 and self._hold()

    @property
    def can_hold(self) -> bool:
        return self.commander.global_position or bool(self.commander.radio)

    def request_land(self) -> bool:
        return self._loss < 1 and self.commander.request_mode(SimulatedMode.LAND)

    def arm(self) -> bool:
        return self._loss < 1 and self.commander.arm()

    def disarm(self, force: bool = False) -> bool:
        return self._loss < 1 and self.commander.disarm(force)

    def end_takeoff(self, time_s: float) -> None:
        """Start the clock of gusts and faults. Only the first call counts."""
        if self.takeoff_end_s is None:
            self.takeoff_end_s = time_s

    def truth(self) -> Array:
        """The flight so far at 100 Hz, in the referee's columns. If take-off never ended, t = 0 is now."""
        rows: Array = np.array(self._truth).reshape(-1, len(TRUTH_ORDER))[:, TRUTH_ORDER]
        rows[:, 0] -= rows[-1, 0] if self.takeoff_end_s is None else self.takeoff_end_s
        return np.ascontiguousarray(rows)

    def _update(self) -> None:
        now_s = self.vehicle.time_s
        if self.takeoff_end_s is not None:
            self.t = now_s - self.takeoff_end_s
            if self._faults:
                self._inject_faults(self.t)
        motion = self.vehicle.motion.tolist()
        position = motion[:3]
        if self._heading_error_rad and position[2] > self._realigns_above_m:
            self._reset(yaw_rad=-self._heading_error_rad)
            self._heading_error_rad = 0.0
        if self.t >= 0:
            gust = self._wind.acceleration(self.t, position, motion[3:6])
            if gust != tuple(motion[10:]):
                self.vehicle.motion[10:] = motion[10:] = gust
        self._truth.append(now_s)
        self._truth.fromlist(motion)
        if (plane := self._ground.under(position)) != self._plane:
            self.vehicle.body["ground_z"], self.vehicle.body["ground_slope"] = self._plane = plane
        if (kick := self._strikes.kick(motion)) is not None:
            self.vehicle.motion[3:6] += kick
        self.commander.update(SLOW_STEPS * STEP_S)

    def _inject_faults(self, t: float) -> None:
        faults, commander = self._faults, self.commander
        lossy = faults.active("packet_loss", t)
        self._loss = 1.0 if faults.active("link_cut", t) else size_of(lossy) if lossy else 0.0
        commander.judge_estimate(
            not faults.active("estimate_invalid", t), bool(faults.active("estimator_glitch", t))
        )
        weakened = faults.active("thrust_change", t)
        thrust_scale = self._scenario.simulation.thrust_scale * (size_of(weakened) if weakened else 1.0)
        self.vehicle.set_thrust_scale(thrust_scale)
        if fault := faults.due("position_reset", t):
            self._reset(east_m=size_of(fault), origin_east_m=-size_of(fault))
        if fault := faults.due("gnss_jump", t):
            self._reset(east_m=size_of(fault))
        if fault := faults.due("yaw_reset", t):
            self._reset(yaw_rad=math.radians(size_of(fault)))
        if fault := faults.due("battery_low", t):
            commander.drain_battery_to(size_of(fault))
        if fault := faults.due("shove", t):
            self.vehicle.body["position"] += fault.offset
        if faults.due("mode_change", t) and not self._hold():
            commander.request_mode(SimulatedMode.LAND)

    def _reset(self, east_m: float = 0.0, yaw_rad: float = 0.0, origin_east_m: float = 0.0) -> None:
        """If the local origin moves against the jump, PX4's latitude and longitude stay as they were."""
        self.commander.reset_estimate(np.array((east_m, 0.0, 0.0)), yaw_rad)
        self._origins_east_m.append(self._origins_east_m[-1] + origin_east_m)

    def _hold(self) -> bool:
        choose = self.commander.request_mode
        return choose(SimulatedMode.HOLD) or (bool(self.commander.radio) and choose(SimulatedMode.POSITION))
