"""What `safe-ogd check` looks at when no vehicle is connected."""

from pathlib import Path

from offboard.findings import Finding
from offboard.mission.takeoff_column import column_of
from offboard.pilot.mission_progress import point_in_words
from offboard.preflight.capabilities import describe_capabilities
from sitl.flight import SimulatedFlight
from worlds.scenario import Scenario


def check_simulated(scenario: Scenario, source: str, gazebo: bool, px4_dir: Path | None) -> list[Finding]:
    flight = SimulatedFlight(scenario, "direct", source)
    settings, acuity = flight.settings, flight.acuity
    waypoints = settings.mission.waypoints
    parts = [f"{len(waypoints)} waypoint(s) to {point_in_words(goal)}" for goal in waypoints[-1:]]
    parts += ["it waits for orders"] * settings.commands.wait
    findings = [
        Finding("scenario", "ok", ", ".join([*parts, f"{len(scenario.gust)} gust(s)"])),
        *describe_capabilities(
            settings, acuity.margin.accuracy_m, acuity.ray_spacing_deg, acuity.frame_period_s
        ),
        Finding(
            "take-off",
            "ok",
            f"a column of radius {column_of(settings, acuity.margin).radius_m:.1f} m is taken to be clear",
        ),
        *(Finding("world", "warn", note) for note in flight.notes()),
    ]
    if gazebo:
        from sitl.gazebo.check import check_gazebo

        findings += check_gazebo(px4_dir)
    return findings
