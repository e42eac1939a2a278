"""One flight, wherever it flies: checks, the pilot, the log, the verdict and the output folder."""

import itertools
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack
from dataclasses import asdict, dataclass
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, Literal

import numpy as np

from constraints.kernel import Array
from offboard.errors import InputError, naming
from offboard.flight_log import FlightLog
from offboard.link_options import LinkOptions, LinkReport
from offboard.pilot import Pilot
from offboard.planning import clear_radius_m
from offboard.settings import FlightSettings
from offboard.signals import Step
from offboard.telemetry import Fix
from offboard.warm_up import warm_up
from sitl.briefing import Briefing, brief
from sitl.direct import fly_direct
from sitl.gust_settings import resolve_gusts
from sitl.scenario import Scenario
from sitl.scenario_file import scenario_text
from sitl.sdf import load_world
from sitl.session import Session
from sitl.summary import GOAL_RADIUS_M, Summary, summarise
from sitl.tally import Tally
from sitl.truth import write_truth
from sitl.world import World

Sim = Literal["builtin", "direct", "gazebo"]


@dataclass(frozen=True, slots=True)
class Venue:
    """Where to fly: a simulator that we start, or with `connect` a PX4 that is already running."""

    sim: Sim = "builtin"
    px4_dir: Path | None = None
    gui: bool = False
    connect: str | None = None
    arm: bool = False
    fix_parameters: bool = False


def new_folder(wanted: Path) -> Path:
    """`wanted` if it is new or empty, or else the first free name like it: no earlier run is overwritten."""
    try:
        for number in itertools.count(1):
            folder = wanted if number == 1 else wanted.with_name(f"{wanted.resolve().name}-{number}")
            if not folder.exists() or (folder.is_dir() and not any(folder.iterdir())):
                folder.mkdir(parents=True, exist_ok=True)
                break
    except (OSError, ValueError) as error:
        raise InputError(f"{wanted}: cannot be the output folder ({error}); choose another --out") from None
    return folder


class Flight:
    """Construction checks the input, so that a refusal leaves no folder and no process behind."""

    def __init__(self, scenario: Scenario, venue: Venue, source: str = "") -> None:
        """`source` names the scenario in messages."""
        self._venue = venue
        with naming(source):
            self.scenario = for_venue(scenario, venue)
            self._briefing = brief(self.scenario, cautious=venue.connect is not None)
            self.settings = self._briefing.settings
            self._world = None if venue.connect else load_world(scenario.world)
            if self._world is not None:
                _check_places(self.settings, self._world)
        self._tally = Tally()
        self._log: FlightLog | None = None
        self.pilot: Pilot | None = None
        """Set once the flight is about to begin."""

    def run(
        self,
        folder: Path | None = None,
        on_step: Callable[[Step], None] | None = None,
        on_message: Callable[[str], None] = lambda _: None,
    ) -> Summary:
        """With a `folder`, it leaves the scenario, the log, the truth and the summary there."""
        scenario, venue = self.scenario, self._venue

        def observe(step: Step, seconds: float) -> None:
            assert self.pilot is not None
            self._tally.add(
                step, seconds, self.pilot.on_last_leg and self.pilot.goal_distance_m <= GOAL_RADIUS_M
            )
            if self._log is not None:
                self._log.step_seconds(seconds)
            if on_step is not None:
                on_step(step)

        def make_pilot(fix: Fix | None = None) -> Pilot:
            briefing = self._locate_plan(fix)
            if folder is not None:
                # With the limits and the take-off that it really flew under.
                flown = scenario.model_copy(
                    update={"limits": briefing.settings.limits, "map": briefing.settings.map}
                )
                (folder / "scenario.toml").write_text(scenario_text(flown), encoding="utf-8")
                log = FlightLog(folder / "flight.mcap", briefing.settings, briefing.prior_points, on_message)
                self._log = resources.enter_context(log)
            self.pilot = Pilot(briefing.settings, briefing.prior_points, self._log)
            for note in (*briefing.notes, *_simulation_notes(scenario, self.pilot, self._world)):
                on_message(f"Note: {note}")
            return self.pilot

        if folder is not None or venue.connect or venue.sim != "direct":
            warm_up(self.settings)
        with ExitStack() as resources:
            if self._world is not None and venue.sim == "direct":
                truth: Array | None = fly_direct(scenario, self._world, make_pilot(), observe)
                context: dict[str, Any] = {"flown_in": "direct", "depth": "raycast"}
            else:
                truth, context = self._fly_linked(make_pilot, observe, on_message, folder, resources)
        assert self.pilot is not None
        place = None if folder is None else str(folder)
        summary = summarise(
            self.pilot, self._tally, self._world, truth, seed=scenario.seed, folder=place, **context
        )
        if folder is not None:
            try:
                (folder / "summary.json").write_text(summary.to_json() + "\n", encoding="utf-8")
                if truth is not None:
                    write_truth(folder / "truth.csv", truth)
            except OSError as error:
                on_message(f"Warning: could not write to {folder} ({error.strerror})")
        return summary

    def _locate_plan(self, fix: Fix | None) -> Briefing:
        if self._venue.connect is None or self.scenario.plan is None:
            return self._briefing
        if fix is None:
            raise InputError(
                "a plan needs the vehicle's global position, and PX4 has none; wait for a GPS fix"
            )
        return brief(self.scenario, fix, cautious=True)

    def _fly_linked(
        self,
        make_pilot: Callable[[Fix | None], Pilot],
        observe: Callable[[Step, float], None],
        on_message: Callable[[str], None],
        folder: Path | None,
        resources: ExitStack,
    ) -> tuple[Array | None, dict[str, Any]]:
        # MAVSDK and pymavlink take a while to load, and direct flights need neither.
        from sitl.linked import Observer, fly_connected, fly_session

        scenario, venue, observer = self.scenario, self._venue, Observer(observe, on_message)
        if venue.connect is not None:
            options = LinkOptions(venue.arm, venue.fix_parameters, leg_height_m=scenario.vehicle.leg_height_m)
            report = fly_connected(venue.connect, scenario, make_pilot, options, observer)
            return None, {"flown_in": "connect", "setup": {"link": _link_figures(report)}}
        assert self._world is not None
        logs = folder or Path(resources.enter_context(TemporaryDirectory()))
        simulator: AbstractContextManager[Session]
        if venue.sim == "gazebo":
            from sitl.gazebo.launcher import run_gazebo

            simulator = run_gazebo(scenario, self._world, scenario.seed, logs, venue.px4_dir, venue.gui)
        else:
            from sitl.builtin import run_builtin

            simulator = run_builtin(scenario, self._world, scenario.seed, logs)
        with simulator as session:
            on_message(
                "PX4 parameters set: " + ", ".join(f"{k}={v:g}" for k, v in session.parameters.items())
            )
            truth, report = fly_session(session, scenario, make_pilot(None), observer)
        setup = {
            "versions": session.versions,
            "px4_parameters": session.parameters,
            "link": _link_figures(report),
        }
        return truth, {"flown_in": venue.sim, "depth": session.depth, "setup": setup}


def _link_figures(report: LinkReport) -> dict[str, Any]:
    return {name: value for name, value in asdict(report).items() if name != "findings"}


def for_venue(scenario: Scenario, venue: Venue) -> Scenario:
    source = scenario.sensor.source
    if venue.connect is None and source in ("stream", "realsense"):
        source = "simulator"
    elif venue.connect is not None:
        if scenario.fault:
            raise InputError(
                "faults are only injected into simulators that safe-ogd starts; remove [[fault]]"
            )
        source = "none" if source == "simulator" else source
    return scenario.model_copy(update={"sensor": scenario.sensor.model_copy(update={"source": source})})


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


def _simulation_notes(scenario: Scenario, pilot: Pilot, world: World | None) -> Iterator[str]:
    if world is None:
        return
    if any(gust.kind == "series" for gust in scenario.gust):
        gusts = resolve_gusts(scenario.gust, world, scenario.vehicle.mass_kg, scenario.seed)
        yield from (gust["note"] for gust in gusts if "note" in gust)
    # The take-off column is declared clear, not seen to be. A simulator can tell when that is untrue.
    settings = pilot.settings
    radius_m = clear_radius_m(settings, pilot.margin)
    centre = np.add(settings.mission.start, [0, 0, max(settings.map.takeoff_height_m, radius_m + 0.05)])
    if world.distance(centre[None])[0] < radius_m:
        yield f"something stands within {radius_m:.1f} m of the start, in the column that is declared clear"
