"""A flight on a PX4 that is already running: a real vehicle, or a simulator that the user has started."""

import asyncio
from collections.abc import Callable
from typing import TypeVar

from constraints.kernel import Array
from offboard.errors import InputError
from offboard.log.summary import Summary
from offboard.mission.keys import FlightKeys
from offboard.mission.prior_map import load_prior
from offboard.pilot.pilot import Pilot
from offboard.pilot.warm_up import warm_up
from offboard.process.flight import Flight
from offboard.process.main import fly_vehicle
from offboard.process.preparation import prepare
from offboard.px4.options import Hooks, LinkOptions
from offboard.px4.telemetry import Fix

Keys = TypeVar("Keys", bound=FlightKeys)


def without_simulated_sensor(keys: Keys) -> Keys:
    """No simulator of ours runs, so its sensor is none."""
    return keys.with_sensor_source("none") if keys.sensor.source == "simulator" else keys


class ConnectedFlight(Flight):
    """Limits that the user has not set start low. With no truth, contact is unknown."""

    def __init__(
        self,
        keys: FlightKeys,
        url: str,
        options: LinkOptions,
        sample_world: Callable[[str, float], Array],
        seed: int = 0,
    ) -> None:
        """`sample_world` reads a prior map that is an SDF world. `seed` is only repeated in the summary."""
        keys = without_simulated_sensor(keys)
        super().__init__(keys, prepare(keys, cautious=True), load_prior(keys.map.prior, sample_world))
        self._url, self._options, self._seed = url, options, seed

    def _fly(self) -> Summary:
        warm_up(self.settings)
        hooks = Hooks(on_step=self._observe, on_message=self._on_message)
        report = asyncio.run(fly_vehicle(self._url, self._pilot_at, self._keys.sensor, self._options, hooks))
        return self._summarise(flown_in="connect", seed=self._seed, setup={"link": report.figures()})

    def _pilot_at(self, fix: Fix | None) -> Pilot:
        """A plan is placed from where the vehicle really stands."""
        if self._keys.plan is None:
            return self._make_pilot(self._preparation)
        if fix is None:
            raise InputError(
                "a plan needs the vehicle's global position, and PX4 has none; wait for a GPS fix"
            )
        return self._make_pilot(prepare(self._keys, fix, cautious=True))
