"""What `safe-ogd check` looks at when no vehicle is connected."""

import math
from pathlib import Path

import numpy as np

from offboard.errors import InputError
from offboard.findings import Finding
from offboard.mission.takeoff_column import column_of
from offboard.pilot.mission_progress import point_in_words
from offboard.preflight.capabilities import describe_capabilities
from offboard.preflight.completion import named_for
from offboard.preflight.lost_companion import describe_defaults
from offboard.preflight.nearest import check_nearest
from offboard.preflight.sensor import FRAMES_WANTED
from offboard.preflight.situation import Situation
from offboard.rotations import attitude_from_axis
from sitl.flight import Sim, SimulatedFlight
from sitl.sdf import load_world
from sitl.sensor.simulated import simulated_sensors
from worlds.scenario import Scenario


def check_simulated(scenario: Scenario, source: str, sim: Sim, px4_dir: Path | None) -> list[Finding]:
    """It runs what `fly` would, up to the arming. A scenario that no simulator takes raises InputError."""
    findings: list[Finding] = []
    if sim == "gazebo":
        from sitl.gazebo.check import check_gazebo
        from sitl.gazebo.launcher import refuse_what_gazebo_cannot_do

        refuse_what_gazebo_cannot_do(scenario)
        findings = check_gazebo(px4_dir)
        if any(finding.level == "fail" for finding in findings):
            sim = "direct"  # The scenario can still be checked.
    flight = SimulatedFlight(scenario, sim, source, px4_dir)
    findings = [*_describe(flight, scenario), *_nearest_obstacles(scenario), *findings]
    try:
        flight.rehearse(lambda message: findings.append(_as_finding(message)))
    except InputError as error:
        findings.append(Finding.from_error("flight", error))
    return findings


def _describe(flight: SimulatedFlight, scenario: Scenario) -> list[Finding]:
    settings, acuity = flight.settings, flight.acuity
    waypoints = settings.mission.waypoints
    parts = [f"{len(waypoints)} waypoint(s) to {point_in_words(goal)}" for goal in waypoints[-1:]]
    if settings.commands.wait:
        parts.append("it waits for orders")
    radius_m = column_of(settings, acuity.margin).radius_m
    simulation = scenario.simulation
    situation = Situation(
        simulated=True,
        positioned=True,
        global_position=simulation.global_position,
        radio=bool(simulation.radio),
    )
    return [
        Finding("scenario", "ok", ", ".join([*parts, f"{len(scenario.gust)} gust(s)"])),
        *describe_capabilities(
            settings, acuity.margin.accuracy_m, acuity.ray_spacing_deg, acuity.frame_period_s
        ),
        describe_defaults(
            simulation.px4_parameters, situation, settings.limits.speed, settings.envelope.gust
        ),
        Finding("take-off", "ok", f"a column of radius {radius_m:.1f} m is taken to be clear"),
    ]


def _nearest_obstacles(scenario: Scenario) -> list[Finding]:
    """As each simulated sensor sees them from the start, placed by its declared mounting."""
    if not scenario.has_sensor:
        return []
    no_dropouts = scenario.simulation.model_copy(update={"sensor_dropout": 0.0})
    scenario = scenario.model_copy(update={"simulation": no_dropouts})
    vehicle, findings = scenario.vehicle, []
    position = np.add(scenario.start, (0.0, 0.0, vehicle.leg_height_m))
    attitude = attitude_from_axis(np.array([0.0, 0.0, 1.0]), math.radians(scenario.start_yaw_deg))
    trails = [np.array([[0.1 * n, *position, *attitude]]) for n in range(FRAMES_WANTED)]
    for index, simulated in enumerate(simulated_sensors(scenario, load_world(scenario.world), scenario.seed)):
        frames = [frame for trail in trails if (frame := simulated.capture(trail)) is not None]
        sensor = scenario.sensors[index]
        nearest = check_nearest(frames, sensor, attitude, vehicle.leg_height_m, vehicle.radius_m)
        findings += named_for([nearest], scenario.sensors, index)
    return findings


def _as_finding(message: str) -> Finding:
    kind, _, text = message.partition(": ")
    if kind in ("Note", "Warning"):
        return Finding(kind.lower(), "warn", text)
    return Finding("simulator", "ok", message)
