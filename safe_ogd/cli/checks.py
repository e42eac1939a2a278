"""What `safe-ogd check` looks at when no vehicle is connected."""

from pathlib import Path

from offboard.errors import InputError
from offboard.findings import Finding
from offboard.mission.takeoff_column import column_of
from offboard.pilot.mission_progress import point_in_words
from offboard.preflight.capabilities import describe_capabilities
from offboard.preflight.lost_companion import describe_defaults
from offboard.preflight.situation import Situation
from sitl.flight import Sim, SimulatedFlight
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
    findings = _describe(flight, scenario) + findings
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


def _as_finding(message: str) -> Finding:
    kind, _, text = message.partition(": ")
    if kind in ("Note", "Warning"):
        return Finding(kind.lower(), "warn", text)
    return Finding("simulator", "ok", message)
