"""Who has the vehicle when, on each kind of PX4 that the built-in simulator plays."""

import asyncio
import signal
import time

import numpy as np
import pytest

from offboard.errors import InputError
from offboard.messages import Phase
from offboard.pilot.pilot import Pilot
from offboard.pilot.warm_up import warm_up
from offboard.preflight import checks as preflight
from offboard.process.connected import ConnectedFlight
from offboard.process.main import fly_vehicle
from offboard.px4.options import Hooks, LinkOptions
from offboard.settings import Control, Mission, VehicleProfile
from sitl.model.px4_modes import SimulatedMode
from sitl.model.px4_parameters import OFFBOARD_READY
from sitl.sdf import sample_world
from tests.support.bench import BLIND, HopPilot, bench, played
from tests.support.flying import write_world
from worlds.scenario import Fault
from worlds.scenario_file import load_scenario

ARM = LinkOptions(arm=True, connect_timeout_s=60, ready_timeout_s=60)
HOVER = BLIND.model_copy(update={"mission": Mission(waypoints=((0, 0, 1),), hold_s=100)})
HOLDS = HOVER.model_copy(update={"control": Control(on_stop="hold")})
INDOORS = OFFBOARD_READY | {"COM_OBL_RC_ACT": 0}


@pytest.fixture(autouse=True, scope="module")
def compiled():
    warm_up(HOVER)


def fly(vehicle, pilot, options=ARM, **hooks):
    flight = fly_vehicle(vehicle.url, lambda *_: pilot, BLIND.sensor, options, Hooks(**hooks))
    return asyncio.run(asyncio.wait_for(flight, 120))


def interrupt(_=None):
    signal.raise_signal(signal.SIGINT)


def interrupt_on(*cues):
    return lambda text: any(cue in text for cue in cues) and interrupt()


@pytest.mark.parametrize("px4", ["1.14", "1.18"])
def test_with_a_radio_and_no_global_position_it_hands_over_to_position_mode(px4):
    pilot = Pilot(HOLDS)
    with bench(played(px4=px4, global_position=False, radio=True), INDOORS, speed=2) as vehicle:
        report = fly(vehicle, pilot, on_takeoff_end=interrupt)
    assert (report.handed_over, vehicle.commander.mode) == ("position", SimulatedMode.POSITION)
    assert (pilot.outcome, vehicle.commander.failsafe) == ("interrupted", False)


def test_a_hand_over_that_px4_refuses_is_flown_on_and_a_second_interrupt_lands_it():
    def lose_the_fix(_):
        vehicle.commander.request_mode = lambda mode, *_: not vehicle.commander.armed and choose(mode)
        interrupt()

    pilot = Pilot(HOLDS)
    with bench(speed=2) as vehicle:
        choose = vehicle.commander.request_mode
        report = fly(vehicle, pilot, on_takeoff_end=lose_the_fix, on_message=first_time("not confirmed"))
    assert (pilot.phase, report.handed_over, vehicle.commander.armed) == (Phase.DONE, None, False)


def first_time(words):
    seen = []
    return lambda text: words in text and not seen and (seen.append(text) or interrupt())


def test_a_third_interrupt_leaves_a_vehicle_that_px4_cannot_hold_to_land():
    with bench(played(global_position=False, radio=False), INDOORS, speed=2) as vehicle:
        report = fly(
            vehicle,
            Pilot(HOVER),
            on_takeoff_end=interrupt,
            on_message=interrupt_on("Interrupt again", "A third"),
        )
    assert (report.abandoned, report.handed_over, vehicle.commander.failsafe) == (True, "land", False)


@pytest.mark.parametrize("px4", ["1.14", "1.17"])
def test_a_restarted_process_sends_nothing_to_a_vehicle_in_its_failsafe(px4):
    with bench(played(px4=px4), speed=3) as vehicle:
        vehicle.hover()
        vehicle.commander.chosen_mode = SimulatedMode.OFFBOARD
        with pytest.raises(InputError, match="mode: armed, in the air"):
            fly(vehicle, HopPilot())
    assert (vehicle.setpoints, vehicle.commander.mode, vehicle.commander.failsafe) == (
        0,
        SimulatedMode.HOLD,
        True,
    )


def test_arm_does_not_take_a_vehicle_that_is_flying():
    pilot = HopPilot()
    with bench(speed=3) as vehicle, pytest.raises(InputError, match="interrupted before"):
        vehicle.hover()
        fly(vehicle, pilot, on_step=lambda *_: len(pilot.calls) == 200 and interrupt())
    assert (pilot.phase, vehicle.commander.chosen_mode) == (Phase.WAITING, SimulatedMode.POSITION)


def test_a_take_over_uses_the_vehicles_hover_thrust_and_not_the_profiles():
    def watch(step, _seconds):
        if step.phase is not Phase.WAITING:
            heights_m.append(vehicle.height_m)
            if len(heights_m) == 150:
                vehicle.choose(SimulatedMode.POSITION)

    racer = load_scenario("hover", vehicle="racer", gust=[])
    wrong = VehicleProfile(**racer.vehicle.model_dump() | {"hover_thrust": 0.6})
    pilot, heights_m = (
        Pilot(
            HOVER.model_copy(
                update={"vehicle": wrong, "mission": Mission(waypoints=((0, 0, 2.05),), hold_s=9)}
            )
        ),
        [],
    )
    with bench(racer) as vehicle:
        vehicle.hover()
        fly(
            vehicle, pilot, LinkOptions(simulated=True), on_step=watch,
            on_message=lambda text: "Ready" in text and vehicle.choose(SimulatedMode.OFFBOARD),
        )  # fmt: skip
    assert "it hovers at a thrust of 0.25" in [text for _, text in pilot.events]
    assert np.ptp(heights_m) < 0.1


def test_hardware_with_a_slow_clock_a_passing_fault_and_no_least_thrust_lands(monkeypatch):
    """At 0.9, states would look too old to certify after 1 s, and setpoints too old to relay after 5 s."""
    monkeypatch.setattr(preflight, "is_simulator", lambda _: False)
    glitching = played(px4="1.14").model_copy(
        update={"fault": (Fault(kind="estimator_glitch", t=0, duration_s=3),)}
    )
    pilot, steps = Pilot(BLIND.model_copy(update={"mission": Mission(waypoints=((0, 0, 1),), hold_s=3)})), []
    with bench(glitching, OFFBOARD_READY | {"MPC_MANTHR_MIN": 0.0}, speed=0.9) as vehicle:
        fly(
            vehicle,
            pilot,
            on_takeoff_end=vehicle.simulator.end_takeoff,
            on_step=lambda step, _: steps.append(step),
        )
    assert (pilot.outcome, pilot.phase) == ("arrived", Phase.DONE), pilot.events
    assert not any("force" in text for _, text in pilot.events)
    assert np.mean([step.certified for step in steps if step.counted]) > 0.8


def test_a_landing_that_px4_never_reports_ends_disarmed():
    pilot = Pilot(HOVER)
    with bench(parameters=OFFBOARD_READY | {"MPC_MANTHR_MIN": -1.0}, speed=3) as vehicle:
        fly(vehicle, pilot, on_takeoff_end=interrupt)
    assert (pilot.phase, vehicle.commander.armed) == (Phase.DONE, False)
    assert "disarming by force" in pilot.events[-2][1]


def test_a_second_flight_keeps_the_prior_map_in_place_or_is_refused(tmp_path):
    def flight(**keys):
        keys |= {"goal": [0, 0, 1.5], "hold_s": 0, "map": {"prior": world}, "limits": {"speed": 3}}
        return ConnectedFlight(load_scenario("hover", **keys), vehicle.url, ARM, sample_world)

    world = write_world(tmp_path / "wall.sdf", (4, 0, 4, 0.4, 3, 8))
    with bench(load_scenario("hover", world=world, gust=[]), speed=2) as vehicle:
        with vehicle.lock:
            vehicle.simulator.vehicle.body["position"] += (8, 0, 0)
        time.sleep(0.1)
        with pytest.raises(
            InputError, match=r"8\.0 m from PX4's origin, so the prior map's place is in doubt"
        ):
            flight().run()
        assert not vehicle.ever_armed
        assert flight(frame="px4").run().passed
    track = vehicle.simulator.truth()[:, 1:4]
    assert np.linalg.norm(np.maximum(np.abs(track[:, :2] - (4, 0)) - (0.2, 1.5), 0), axis=1).min() > 0.5
    assert track[-1, :2] == pytest.approx([0, 0], abs=0.3)


def test_a_computer_that_wakes_keeps_the_failsafes_landing_and_no_late_setpoint_undoes_it():
    def stall(_pilot, _now_s):
        if pilot.takeoff_end_s is not None:
            with guardians[0].frozen():
                while not vehicle.commander.failsafe:
                    time.sleep(0.6)

    guardians = []

    pilot = Pilot(HOVER.model_copy(update={"mission": Mission(waypoints=((0, 0, 2),), hold_s=100)}))
    with bench(parameters=OFFBOARD_READY | {"COM_OBL_RC_ACT": 4}) as vehicle:
        report = fly(vehicle, pilot, before_step=stall, on_guardian=guardians.append)
    assert (pilot.outcome, report.handed_over) == ("control_stalled", "land")
    assert vehicle.commander.chosen_mode is SimulatedMode.LAND
