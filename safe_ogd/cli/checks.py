"""What `safe-ogd check` looks at when no vehicle is connected."""

from pathlib import Path

from offboard.control.margins import Margins
from offboard.findings import Finding
from offboard.mission.takeoff_column import clear_radius_m
from sitl.flight import SimulatedFlight
from worlds.scenario import Scenario


def check_simulated(scenario: Scenario, source: str, gazebo: bool, px4_dir: Path | None) -> list[Finding]:
    settings = SimulatedFlight(scenario, "direct", source).settings
    margin = Margins(settings).least
    goal = ", ".join(f"{value:g}" for value in settings.mission.waypoints[-1])
    findings = [
        Finding(
            "scenario",
            "ok",
            f"{len(settings.mission.waypoints)} waypoint(s) to ({goal}), {len(scenario.gust)} gust(s)",
        ),
        Finding(
            "margin",
            "ok",
            f"{margin.body_m + margin.gust_m:.2f} m; gaps need {2 * margin.route_m + 0.2:.1f} m",
        ),
        Finding(
            "take-off",
            "ok",
            f"a column of radius {clear_radius_m(settings, margin):.1f} m is taken to be clear",
        ),
    ]
    if gazebo:
        from sitl.gazebo.check import check_gazebo

        findings += check_gazebo(px4_dir)
    return findings
