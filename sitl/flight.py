"""A flight in a simulator that we start, judged by the referee."""

from collections import deque
from collections.abc import Callable, Iterator, Mapping
from contextlib import AbstractContextManager, nullcontext
from dataclasses import replace
from pathlib import Path
from typing import Any, Literal, get_args

import numpy as np

from constraints.kernel import Array
from mapping.margin import Margin
from offboard.commands.desk import Desk
from offboard.control.sight import Acuity
from offboard.errors import InputError, naming
from offboard.findings import refuse_failures
from offboard.input_files import suggestion
from offboard.log.summary import Summary, landing_values
from offboard.messages import ControlStep
from offboard.mission.goal_slips import in_words
from offboard.mission.prior_map import load_prior
from offboard.mission.takeoff_column import column_of, intruder, refuse_blocked_column
from offboard.pilot.warm_up import warm_up
from offboard.preflight.capabilities import check_thinnest
from offboard.process.flight import Flight
from offboard.process.interrupts import on_signals
from offboard.process.preparation import prepare
from offboard.process.real_time import RealTime
from offboard.px4.tuning import tuned
from offboard.sensor_views import leading
from offboard.settings import FlightSettings
from offboard.shield.uncertainty import Uncertainty
from offboard.table import Vector
from sitl.direct import fly_direct
from sitl.direct_guardian import needs_guardian
from sitl.gazebo.installation import find_installation
from sitl.geometry.outline import outline_of
from sitl.geometry.world import World
from sitl.model.positioning import errors_of
from sitl.model.px4_parameters import changed_parameters, without_effect
from sitl.model.vibration import load_vibration
from sitl.operator import Operator
from sitl.process.handle import SimulatorHandle
from sitl.process.logs import temporary_logs
from sitl.referee import coverage
from sitl.referee.drift import DriftJudge
from sitl.referee.summary import refereed, with_breaches
from sitl.referee.truth import POSITION, write_truth
from sitl.sdf import load_world, sample_world
from sitl.sensor.simulated import pixel_width_deg
from sitl.sensor.surroundings import dark_shapes
from sitl.wind.resolve import resolve_gusts
from worlds.scenario import Scenario

Sim = Literal["builtin", "direct", "gazebo"]
GUARDIAN_HOVER_S = 120.0
_HIGHEST_TERRAIN_M = 1000.0


def sim_named(name: str) -> Sim:
    names: tuple[Sim, ...] = get_args(Sim)
    for sim in names:
        if sim == name:
            return sim
    raise InputError(f"sim cannot be {name!r}; {suggestion(name, names)}")


def _unattended(settings: FlightSettings) -> FlightSettings:
    """No human will take a simulated vehicle from the guardian, and Gazebo's battery never runs low."""
    hover_s = settings.control.guardian_hover_s or GUARDIAN_HOVER_S
    control = settings.control.model_copy(update={"guardian_hover_s": hover_s})
    return settings.model_copy(update={"control": control})


class SimulatedFlight(Flight):
    """It also leaves the truth in the output folder."""

    def __init__(
        self,
        scenario: Scenario,
        sim: Sim = "builtin",
        source: str = "",
        px4_dir: Path | None = None,
        gui: bool = False,
        desk: Desk | None = None,
        pace: Callable[[float], None] | None = None,
    ) -> None:
        """`source` names the scenario in messages. `px4_dir` and `gui` are for Gazebo.

        `pace` may hold up each step of direct mode. Without it, only a flight that is watched takes its time.
        """
        if scenario.has_sensor:
            scenario = scenario.with_sensor_source("simulator")
        with naming(source):
            preparation = prepare(scenario)
            settings = _unattended(tuned(preparation.settings, scenario.simulation.px4_parameters))
            super().__init__(
                scenario,
                replace(preparation, settings=settings),
                load_prior(scenario.map.prior, sample_world),
                desk,
            )
            self._check_prior(self.settings)
            self._only_stored = [] if sim == "gazebo" else without_effect(scenario.simulation)
            self._world = load_world(scenario.world)
            _check_places(self.settings, self._world)
            margin = Uncertainty(self.settings).before_flight(max(errors_of(scenario.simulation).reported_m))
            refuse_blocked_column(self.settings, margin, self._world.nearest_points, "the world")
            self._dark = dark_shapes(self._world, scenario.simulation.dark)
            acuities = [_acuity(scenario, self.settings, margin, n) for n in range(len(scenario.sensors))]
            self.acuity = acuities[scenario.sensors.index(leading(scenario.sensors))]
            if scenario.has_sensor:
                refuse_failures([check_thinnest(self.acuity)], lambda _: None)
        self._uncovered = coverage.find_uncovered(self._world, self.settings, self.acuity, self._prior_points)
        load_vibration(scenario.simulation.vibration)  # A bad file is refused before anything starts.
        self._wind_notes = _wind_notes(scenario, self._world)
        self._scenario, self._sim, self._gui, self._pace = scenario, sim, gui, pace
        self._operator = (
            None if scenario.simulation.operator == "none" else Operator(scenario, self._world, self.desk)
        )
        self._drift = DriftJudge(
            [
                scenario.as_it_is(index)[0].model_copy(update={"range_m": acuity.mapped_m})
                for index, acuity in enumerate(acuities)
            ]
        )
        self._gazebo = None
        if sim == "gazebo":
            from sitl.gazebo.launcher import refuse_what_gazebo_cannot_do

            refuse_what_gazebo_cannot_do(scenario)
            self._gazebo = find_installation(px4_dir)

    def notes(self) -> list[str]:
        """Also what the guarantee takes for granted, and the simulator knows to be untrue."""
        world, margin = self._world, self.acuity.margin
        notes = [*super().notes(), *world.notes, *self._wind_notes, *coverage.notes(self._uncovered)]
        if self._dark:
            notes.append(
                "the guarantee covers a dark thing only where it stands out from what returns behind it"
            )
        if self._only_stored:
            notes.append(
                f"the built-in simulator stores {', '.join(self._only_stored)}, to no effect in flight"
            )
        column = column_of(self.settings, margin)
        if intruder(self.settings, margin, column, world.nearest_points) is not None:
            notes.append(
                f"something stands in the rim of the {column.radius_m:.1f} m that take-off takes as clear"
            )
        for point in self.settings.mission.waypoints:
            if _is_buried(world, point):
                notes.append(
                    f"the goal or waypoint {in_words(point)} lies under the ground or in an obstacle"
                )
        return notes

    def rehearse(self, on_message: Callable[[str], None]) -> None:
        """In place of `run`: the same flight, with its messages and refusals, called off before arming."""
        self.desk.call_off()
        self.run(on_message=on_message)

    def _fly(self) -> Summary:
        if self._folder is not None or self._sim != "direct":
            warm_up(self.settings)
        truth, context = self._fly_direct() if self._sim == "direct" else self._fly_over_mavlink()
        self._save("truth.csv", lambda path: write_truth(path, truth))
        summary = self._summarise(flown_in=self._sim, seed=self._scenario.seed, **context)
        summary = refereed(
            summary, self.settings, self._world, outline_of(self._scenario), truth, self._totals.tracked_s
        )
        assert self.pilot is not None
        summary = replace(summary, **landing_values(self.pilot.landing_miss(), truth[-1, POSITION][:2]))
        return with_breaches(summary, self._breaches(truth))

    def _has_commander(self) -> bool:
        return super()._has_commander() or self._operator is not None

    def _observe(self, step: ControlStep, seconds: float) -> None:
        super()._observe(step, seconds)
        self._drift.note(step)
        if self._operator is not None and self.pilot is not None and self.pilot.takeoff_end_s is not None:
            self._operator.act(step.time_s - self.pilot.takeoff_end_s, step.position)

    def _breaches(self, truth: Array) -> Iterator[tuple[float, str]]:
        latency_s, declared_s = self._scenario.simulation.latency_s, self.settings.envelope.latency_s
        if latency_s > declared_s and self._sim != "gazebo":
            yield 0.0, f"the latency is {latency_s:g} s, and envelope.latency_s is {declared_s:g}"
        yield from coverage.breaches(self._uncovered, truth, self.acuity.margin.body_m)
        pilot = self.pilot
        if pilot is not None and pilot.takeoff_end_s is not None:
            yield from filter(
                None, [self._drift.breach(self._world, truth, pilot.takeoff_end_s, pilot.margin)]
            )

    def _fly_direct(self) -> tuple[Array, dict[str, Any]]:
        self._tell_parameters(changed_parameters(self._scenario.simulation))
        pilot = self._make_pilot(needs_guardian(self._scenario))
        pace = self._pace or (RealTime().wait_for if self._watchers else lambda _: None)
        signals: deque[None] = deque()

        def before_step(now_s: float) -> None:
            pace(now_s)
            if signals:
                signals.popleft()
                self._on_message("Stopping.")
                pilot.request_stop()
            self._before_step(now_s)

        # A flight that nobody watches is over in seconds, and Ctrl-C is meant for the program that runs it.
        with on_signals(lambda: signals.append(None)) if self._watchers else nullcontext():
            truth = fly_direct(self._scenario, self._world, pilot, self._observe, before_step, self.desk)
        return truth, {"depth": "raycast"}

    def _tell_parameters(self, parameters: Mapping[str, float]) -> None:
        changed = ", ".join(f"{name}={value:g}" for name, value in parameters.items())
        self._on_message(f"PX4 parameters set: {changed}")

    def _fly_over_mavlink(self) -> tuple[Array, dict[str, Any]]:
        # MAVSDK and pymavlink take a while to load, and direct flights need neither.
        from sitl.over_mavlink import fly_over_mavlink

        with self._start_simulator() as simulator:
            self._tell_parameters(simulator.parameters)
            pilot = self._make_pilot()
            truth, report = fly_over_mavlink(simulator, self._scenario, pilot, self._hooks())
        setup = {
            "versions": simulator.versions,
            "px4_parameters": simulator.parameters,
            "link": report.figures(),
        }
        return truth, {"depth": simulator.depth, "setup": setup}

    def _start_simulator(self) -> AbstractContextManager[SimulatorHandle]:
        scenario = self._scenario
        logs = self._folder or self._resources.enter_context(temporary_logs())
        if self._gazebo is None:
            from sitl.mavlink.run import run_builtin

            return run_builtin(scenario, self._world, scenario.seed, logs)
        from sitl.gazebo.launcher import run_gazebo

        return run_gazebo(scenario, self._world, scenario.seed, logs, self._gazebo, self._gui)


def _acuity(scenario: Scenario, settings: FlightSettings, margin: Margin, index: int) -> Acuity:
    period_s = 1 / scenario.as_it_is(index)[1].sensor_rate_hz
    return Acuity(settings, margin, pixel_width_deg(scenario, index), period_s, settings.sensors[index])


def _check_places(settings: FlightSettings, world: World) -> None:
    """Only what makes the scenario senseless. A goal in an obstacle is for the pilot to find out."""
    for x, y, z in settings.mission.waypoints:
        if world.distance([x, y, z])[0] < min(world.obstacles.distance([x, y, z])[0], 0):
            raise InputError(f"the goal or waypoint ({x:g}, {y:g}, {z:g}) is below the ground; z points up")
    x, y, z = settings.mission.start
    ground_m = world.ground_height(x, y, z + 0.2)
    if abs(ground_m - z) > 0.1:
        advice = (
            f"the ground there is at z = {ground_m:g}"
            if np.isfinite(ground_m)
            else "there is no ground there"
        )
        raise InputError(f"{world.name}: the vehicle cannot stand at start = [{x:g}, {y:g}, {z:g}]; {advice}")
    radius_m = settings.vehicle.radius_m
    if world.distance(np.array([[x, y, z + radius_m + 0.15]]))[0] < radius_m:
        raise InputError(
            f"{world.name}: start = [{x:g}, {y:g}, {z:g}] is inside an obstacle; move it to open ground"
        )


def _is_buried(world: World, point: Vector) -> bool:
    """Terrain is often an open mesh, which has no inside: there is ground over the point, and none under."""
    x, y, z = point
    under, from_above = world.ground_height(x, y, z), world.ground_height(x, y, z + _HIGHEST_TERRAIN_M)
    return bool(world.distance(point)[0] < 0 or (np.isinf(under) and np.isfinite(from_above)))


def _wind_notes(scenario: Scenario, world: World) -> list[str]:
    """It reads each wind table, so a bad one is refused here."""
    if not any(gust.kind == "series" for gust in scenario.gust):
        return []
    gusts = resolve_gusts(scenario.gust, world, scenario.vehicle.mass_kg, scenario.seed)
    return [gust["note"] for gust in gusts if "note" in gust]
