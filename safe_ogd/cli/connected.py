"""What `--connect` does. None of it loads the simulator."""

import asyncio
from dataclasses import replace

from constraints.kernel import Array
from offboard.commands.desk import Desk
from offboard.errors import InputError, naming
from offboard.findings import Finding
from offboard.preflight.checks import CHECK_OPTIONS, check_vehicle
from offboard.process.connected import ConnectedFlight, without_simulated_sensor
from offboard.process.interrupts import Interrupts
from offboard.process.preparation import cautious_limits
from offboard.px4.options import LinkOptions
from worlds.scenario import Scenario


def connected_flight(
    scenario: Scenario, source: str, url: str, arm: bool, fix_parameters: bool, desk: Desk | None = None
) -> ConnectedFlight:
    options = _for_scenario(LinkOptions(arm, fix_parameters), scenario)
    with naming(source):
        _refuse_faults(scenario)
        return ConnectedFlight(scenario, url, options, sample_prior_world, scenario.seed, desk)


def check_connected(scenario: Scenario, url: str, fix_parameters: bool) -> list[Finding]:
    """A scenario that `fly` would refuse is one failure among the vehicle's own, so that all show at once."""
    flight, refusals = None, []
    try:
        flight = connected_flight(scenario, "", url, arm=False, fix_parameters=False)
        flight.refuse_to_wait_in_vain()
    except InputError as error:
        refusals.append(Finding.from_error("scenario", error))
    cautious = scenario.model_copy(update={"limits": cautious_limits(scenario.limits)})
    options = _for_scenario(CHECK_OPTIONS, scenario)
    checks = check_vehicle(
        url,
        without_simulated_sensor(cautious),
        fix_parameters,
        options,
        check_place=None if flight is None else flight.check_place,
        on_sensors=(lambda _: None) if flight is None else flight.use_sensors,
    )
    try:
        findings = asyncio.run(Interrupts().run(checks))  # So that the link's rates are put back.
    except InputError as error:
        findings = [Finding.from_error("link", error)]
    notes = [Finding("note", "warn", note) for note in (flight.notes() if flight else ())]
    return [*refusals, *notes, *findings]


def _for_scenario(options: LinkOptions, scenario: Scenario) -> LinkOptions:
    return replace(
        options,
        leg_height_m=scenario.vehicle.leg_height_m,
        sticks=scenario.commands.sticks,
        ros2=scenario.ros2,
    )


def _refuse_faults(scenario: Scenario) -> None:
    if scenario.fault:
        raise InputError("faults are only injected into simulators that safe-ogd starts; remove [[fault]]")


def sample_prior_world(reference: str, spacing_m: float) -> Array:
    """Only a prior map in SDF needs the simulator's reader of worlds."""
    from sitl.sdf import sample_world

    return sample_world(reference, spacing_m)
