"""The pipeline and the guardian as real processes, struck by real signals."""

import asyncio
import os
import signal

import pytest

import safe_ogd
from offboard.messages import Phase
from offboard.pilot.pilot import Pilot
from offboard.pilot.warm_up import warm_up
from offboard.process.main import fly_vehicle
from offboard.px4.options import Hooks, LinkOptions
from offboard.settings import Mission
from scripts.process_faults import strike
from tests.support.bench import BLIND, bench
from tests.support.guardian import scenario_with

FAR = BLIND.model_copy(update={"mission": Mission(waypoints=((50, 0, 1),))})
ARM = LinkOptions(arm=True, connect_timeout_s=60, ready_timeout_s=60)


def fly(vehicle, pilot, **hooks):
    warm_up(pilot.settings)
    flight = fly_vehicle(vehicle.url, lambda *_: pilot, BLIND.sensor, ARM, Hooks(**hooks))
    return asyncio.run(asyncio.wait_for(flight, 120))


def test_a_pipeline_that_is_killed_at_speed_is_stopped_and_landed_and_the_log_goes_on(tmp_path):
    trial = strike(scenario_with(goal=[50, 0, 1]), "builtin", "kill", tmp_path, moment_s=2, watch_s=0)
    assert trial.landed and trial.outcome is None and 1 < trial.travel_m < 5
    assert safe_ogd.replay(tmp_path / "flight.mcap").steps > 0 and (tmp_path / "guardian.mcap").exists()


def test_a_pipeline_that_is_frozen_goes_on_when_it_wakes(tmp_path):
    trial = strike(scenario_with(goal=[9, 0, 1]), "builtin", "freeze", tmp_path, 1, freeze_s=1.5, watch_s=0)
    assert trial.landed and trial.outcome == "arrived"
    assert safe_ogd.replay(tmp_path / "flight.mcap").first_difference is None


def test_the_pipeline_takes_the_link_and_lands_when_the_guardian_is_killed():
    pilot, guardians = Pilot(FAR, has_guardian=True), []
    with bench() as vehicle:
        fly(
            vehicle,
            pilot,
            on_guardian=guardians.append,
            on_takeoff_end=lambda _: os.kill(guardians[0].pid, signal.SIGKILL),
        )
    assert (pilot.outcome, pilot.phase, vehicle.commander.armed) == ("guardian_lost", Phase.DONE, False)


def test_after_an_exception_in_the_pipeline_the_guardian_lands_before_it_is_raised():
    def fail(_):
        raise RuntimeError("a bug")

    with bench() as vehicle, pytest.raises(RuntimeError, match="a bug"):
        fly(vehicle, Pilot(FAR, has_guardian=True), on_takeoff_end=fail)
    assert vehicle.ever_armed and not vehicle.commander.armed and not vehicle.commander.failsafe
