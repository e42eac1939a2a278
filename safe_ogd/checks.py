"""What `safe-ogd check` looks at."""

import asyncio
from pathlib import Path

from offboard.envelope import derive_margin
from offboard.findings import Finding
from offboard.planning import clear_radius_m
from sitl.briefing import cautious_limits
from sitl.flight import Flight, Venue, for_venue
from sitl.scenario import Scenario


def run_checks(
    scenario: Scenario,
    source: str,
    gazebo: bool,
    px4_dir: Path | None,
    connect: str | None,
    fix_parameters: bool,
) -> list[Finding]:
    if connect is not None:
        from offboard.preflight import check_vehicle

        scenario = for_venue(scenario, Venue(connect=connect))
        scenario = scenario.model_copy(update={"limits": cautious_limits(scenario.limits)})
        return asyncio.run(check_vehicle(connect, scenario, fix_parameters))
    settings = Flight(scenario, Venue("direct"), source).settings
    margin = derive_margin(settings)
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
