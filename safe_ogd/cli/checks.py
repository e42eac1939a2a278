"""What `safe-ogd check` looks at when no vehicle is connected."""

from pathlib import Path

from offboard.control.margins import Margins
from offboard.findings import Finding
from offboard.mission.takeoff_column import clear_radius_m
from offboard.preflight.capabilities import describe_capabilities
from sitl.flight import SimulatedFlight
from sitl.model.positioning import errors_of
from sitl.sensor.simulated import pixel_width_deg
from worlds.scenario import Scenario


def check_simulated(scenario: Scenario, source: str, gazebo: bool, px4_dir: Path | None) -> list[Finding]:
    settings = SimulatedFlight(scenario, "direct", source).settings
    simulation, filter_s = scenario.simulation, settings.control.estimator_filter_s
    accuracy_m, pixel_deg = max(errors_of(simulation).reported_m), pixel_width_deg(scenario)
    margin = Margins(settings).at((filter_s, filter_s), accuracy_m)
    goal = ", ".join(f"{value:g}" for value in settings.mission.waypoints[-1])
    findings = [
        Finding(
            "scenario",
            "ok",
            f"{len(settings.mission.waypoints)} waypoint(s) to ({goal}), {len(scenario.gust)} gust(s)",
        ),
        *describe_capabilities(settings, accuracy_m, pixel_deg, 1 / simulation.sensor_rate_hz),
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
