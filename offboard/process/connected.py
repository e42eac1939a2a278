"""A flight on a PX4 that is already running: a real vehicle, or a simulator that the user has started."""

import asyncio
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import TypeVar

from constraints.kernel import Array
from offboard.commands.desk import Desk
from offboard.control.controllers.catalogue import controller_type
from offboard.control.controllers.safe_ogd import SafeOgdController
from offboard.errors import InputError
from offboard.findings import Finding, refuse_failures
from offboard.log.summary import Summary
from offboard.mission.flight_box import lowest_ground_m
from offboard.mission.goal_slips import in_words
from offboard.mission.keys import FlightKeys
from offboard.mission.prior_map import load_prior
from offboard.pilot.pilot import Pilot
from offboard.pilot.warm_up import warm_up
from offboard.preflight.frame import NAME, Placement, place
from offboard.process.flight import Flight
from offboard.process.main import fly_vehicle
from offboard.process.preparation import prepare
from offboard.px4.options import LinkOptions
from offboard.px4.telemetry import Fix, Whereabouts
from offboard.px4.tuning import tuned
from offboard.sensor_settings import Sensor, title_of
from offboard.settings import FlightSettings

Keys = TypeVar("Keys", bound=FlightKeys)


def without_simulated_sensor(keys: Keys) -> Keys:
    """No simulator of ours runs, so its sensor is none."""
    simulated = [sensor.source == "simulator" for sensor in keys.sensors]
    if any(simulated) and not all(simulated):
        title = title_of(keys.sensors, simulated.index(True))
        raise InputError(f"{title} has no source, and no simulator runs; give it one, or remove its table")
    return keys.with_sensor_source("none") if all(simulated) else keys


class ConnectedFlight(Flight):
    """Limits that the user has not set start low. With no truth, contact is unknown."""

    def __init__(
        self,
        keys: FlightKeys,
        url: str,
        options: LinkOptions,
        sample_world: Callable[[str, float], Array],
        seed: int = 0,
        desk: Desk | None = None,
    ) -> None:
        """`sample_world` reads a prior map that is an SDF world. `seed` is only repeated in the summary."""
        keys = without_simulated_sensor(keys)
        controller = controller_type(keys.control.controller)
        if keys.takes_orders and not (issubclass(controller, SafeOgdController) and controller.keeps_inside):
            raise InputError(
                f"the controller {keys.control.controller} has no barrier, so an order could fly it into an "
                "obstacle; remove control.controller"
            )
        # In PX4's frame the start is not known yet. Any point of the mission will do for checking the rest.
        corner = keys.limits.box_min or keys.limits.box_max
        stand_in = keys.goal or (keys.waypoints or (corner or keys.start,))[0]
        start = keys.start if keys.frame == "start" else (*stand_in[:2], keys.start[2])
        preparation = prepare(keys.model_copy(update={"start": start}), cautious=True)
        super().__init__(keys, preparation, load_prior(keys.map.prior, sample_world), desk)
        if keys.frame == "start":
            self._check(self.settings)
        self._url, self._options, self._seed = url, options, seed

    def use_sensors(self, sensors: Sequence[Sensor]) -> None:
        """In place of the scenario's, once their drivers have completed them."""
        self._keys = self._keys.with_sensors(sensors)

    def check_place(self, where: Whereabouts) -> Finding:
        """What a flight would say of the place where the vehicle is."""
        placement = place(self._keys, where, self._prior_points)
        try:
            if placement.finding.level != "fail":
                self._prepare_at(placement, where.fix)
        except InputError as error:
            return Finding.from_error(NAME, error)
        return placement.finding

    def _fly(self) -> Summary:
        warm_up(self.settings)
        hooks = self._hooks()
        flight = fly_vehicle(
            self._url, self._pilot_at, self._keys.sensor, self._options, hooks, on_sensors=self.use_sensors
        )
        report = asyncio.run(flight)
        return self._summarise(flown_in="connect", seed=self._seed, setup={"link": report.figures()})

    def _pilot_at(self, where: Whereabouts, tuning: dict[str, float]) -> Pilot:
        placement = place(self._keys, where, self._prior_points)
        refuse_failures([placement.finding], self._on_message)
        self._prepare_at(placement, where.fix)
        settings = tuned(self._preparation.settings, tuning)
        self._preparation = replace(self._preparation, settings=settings)
        return self._make_pilot()

    def _prepare_at(self, placement: Placement, fix: Fix | None) -> None:
        """A plan is placed from where the vehicle really stands."""
        if self._keys.plan is not None and fix is None:
            raise InputError(
                "a plan needs the vehicle's global position, and PX4 has none; wait for a GPS fix"
            )
        keys = self._keys.model_copy(update={"start": placement.start})
        preparation = prepare(keys, fix, cautious=True, px4_origin=placement.px4_origin)
        self._check(preparation.settings)
        self._preparation = preparation

    def _check(self, settings: FlightSettings) -> None:
        """No world shows the ground here, and a goal with z down would fly a blind vehicle into it."""
        self._check_prior(settings)
        if self._keys.limits.box_min is not None:
            return
        for point in settings.mission.waypoints:
            if point[2] < lowest_ground_m(settings, self._prior_points):
                raise InputError(
                    f"the goal or waypoint {in_words(point)} is under the ground, and no sensor shows the "
                    "ground; z points up. If the ground falls away there, set limits.box_min"
                )
