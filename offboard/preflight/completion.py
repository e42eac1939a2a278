"""Adds to the sensors' settings what only their drivers know, before a pilot is made from them."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

from offboard.findings import Finding
from offboard.px4.link import Link
from offboard.sensor_settings import Sensor, names_of
from offboard.sensors.source import CompletesSettings, Sources


class Completion(NamedTuple):
    sensors: tuple[Sensor, ...]
    """As they must be flown: with a mounting from TF, or an allowance for stamps of arrival."""
    findings: list[Finding]
    silent: set[int]
    """The places of those whose drivers could not tell, for want of frames. Each has a failure."""


async def complete_sensors(
    link: Link, sensors: Sequence[Sensor], frames: Sources | None, timeout_s: float
) -> Completion:
    completed, findings, silent = list(sensors), [], set()
    drivers = {
        index: driver
        for index in range(len(sensors))
        if frames is not None and isinstance(driver := frames.driver_of(index), CompletesSettings)
    }
    await link.until(
        lambda: all(driver.completed() is not None or driver.is_hopeless for driver in drivers.values()),
        timeout_s,
    )
    for index, driver in drivers.items():
        if (answer := driver.completed()) is None:
            silent.add(index)
            found = [Finding("sensor", "fail", *driver.why_silent())]
        else:
            completed[index], found = answer
        findings += named_for(found, sensors, index)
    return Completion(tuple(completed), findings, silent)


def named_for(findings: Sequence[Finding], sensors: Sequence[Sensor], index: int) -> list[Finding]:
    """Where there are several sensors, each finding says which it is about."""
    if len(sensors) == 1:
        return list(findings)
    return [replace(finding, name=f"{finding.name} ({names_of(sensors)[index]})") for finding in findings]
