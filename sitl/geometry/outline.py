"""The size of the simulated vehicle, which the plant and the referee share."""

from dataclasses import dataclass

from offboard.settings import VehicleProfile
from worlds.scenario import Scenario

_SHORTEST_LEG_M = 0.05
"""At the x500's size. Shorter legs would let the hub touch the ground."""


@dataclass(frozen=True, slots=True)
class Outline:
    """An x500's layout, `scale` times as large, on legs of its own."""

    scale: float = 1.0
    leg_height_m: float = VehicleProfile().leg_height_m


X500 = Outline()


def outline_of_profile(profile: VehicleProfile) -> Outline:
    scale = profile.radius_m / VehicleProfile().radius_m
    return Outline(scale, max(profile.leg_height_m, scale * _SHORTEST_LEG_M))


def outline_of(scenario: Scenario) -> Outline:
    return outline_of_profile(scenario.vehicle) if scenario.simulation.model == "profile" else X500
