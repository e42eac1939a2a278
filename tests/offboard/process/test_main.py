import asyncio
import signal
import threading
import time
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

from offboard.errors import InputError
from offboard.messages import Phase
from offboard.pilot.pilot import Pilot
from offboard.pilot.warm_up import warm_up
from offboard.preflight import checks as preflight
from offboard.process.main import fly_vehicle
from offboard.px4.options import Hooks, LinkOptions
from offboard.sensor_settings import Sensor
from offboard.settings import Mission
from sitl.geodetic import world_origin
from sitl.model.px4_modes import SimulatedMode
from sitl.model.px4_parameters import OFFBOARD_READY
from tests.support.bench import BLIND, OPEN_GROUND, HopPilot, bench
from worlds.scenario import Fault

ARM = LinkOptions(arm=True, connect_timeout_s=60, ready_timeout_s=60)
WAIT = replace(ARM, arm=False)


def fly(vehicle, pilot, options=ARM, sensor=BLIND.sensor, **hooks):
    flight = fly_vehicle(vehicle.url, lambda *_: pilot, sensor, options, Hooks(**hooks))
    return asyncio.run(asyncio.wait_for(flight, 120))


def interrupt(_=None):
    signal.raise_signal(signal.SIGINT)


def test_it_arms_flies_plans_beside_the_loop_and_lands_disarmed_on_sigterm():
    pilot, messages, threads, released = HopPilot(), [], [], threading.Event()

    def plan():
        threads.append(threading.current_thread())
        return "plan"

    pilot.jobs = [SimpleNamespace(run=run) for run in (plan, lambda: 1 / 0, released.wait)]
    handler = signal.getsignal(signal.SIGTERM)
    with bench() as vehicle:
        vehicle.edit_frame = lambda frame: frame
        report = fly(
            vehicle,
            pilot,
            sensor=Sensor(port=vehicle.sensor_port),
            on_takeoff_end=lambda _: signal.raise_signal(signal.SIGTERM),
            on_message=messages.append,
        )
    released.set()
    assert pilot.phase is Phase.DONE
    assert (vehicle.commander.armed, vehicle.commander.mode) == (False, SimulatedMode.HOLD)
    assert vehicle.simulator.truth()[:, 3].max() > 0.7
    assert pilot.plans == ["plan", None]
    assert threads[0].daemon
    assert "Planning failed: ZeroDivisionError('division by zero')" in messages
    assert (report.jobs, report.failed_jobs, report.frames) == (3, 1, len(pilot.frames))
    assert report.frames > 5
    assert report.setpoints == vehicle.setpoints
    assert 0 < report.gap_ms_p99 <= report.gap_ms_max
    assert signal.getsignal(signal.SIGTERM) == handler


def test_without_arm_it_streams_but_arms_nothing_and_ctrl_c_just_ends_it():
    pilot = HopPilot()
    with bench(speed=3) as vehicle, pytest.raises(InputError, match="nothing was armed"):
        fly(vehicle, pilot, WAIT, on_step=lambda *_: len(pilot.calls) == 80 and interrupt())
    assert vehicle.setpoints > 60
    assert (vehicle.ever_armed, vehicle.commander.mode) == (False, SimulatedMode.HOLD)


def test_the_fix_is_the_ground_under_the_vehicle_and_a_refused_mission_sends_nothing():
    fixes = []

    def refuse(where, _):
        fixes.append(where.fix)
        raise InputError("too far")

    with bench(speed=3) as vehicle, pytest.raises(InputError, match="too far"):
        asyncio.run(fly_vehicle(vehicle.url, refuse, BLIND.sensor, ARM, Hooks()))
    origin = world_origin(OPEN_GROUND)
    assert fixes[0].latitude_deg == pytest.approx(origin.latitude_deg, abs=2e-6)
    assert fixes[0].longitude_deg == pytest.approx(origin.longitude_deg, abs=2e-6)
    assert fixes[0].altitude_amsl_m == pytest.approx(origin.altitude_amsl_m, abs=0.1)
    assert (vehicle.setpoints, vehicle.ever_armed) == (0, False)


def test_a_failed_check_arms_nothing():
    with (
        bench(parameters={"COM_OBL_RC_ACT": 7}) as vehicle,
        pytest.raises(InputError, match="goes to Disarm"),
    ):
        fly(vehicle, HopPilot())
    assert (vehicle.setpoints, vehicle.ever_armed) == (0, False)


def test_a_refusal_to_arm_comes_with_px4s_reason(monkeypatch):
    monkeypatch.setattr(preflight, "is_simulator", lambda _: False)
    with (
        bench(parameters=OFFBOARD_READY | {"NAV_DLL_ACT": 2}) as vehicle,
        pytest.raises(InputError, match="refused to arm: no ground station"),
    ):
        fly(vehicle, HopPilot())
    assert (vehicle.ever_armed, vehicle.commander.mode) == (False, SimulatedMode.HOLD)


def test_a_mode_chosen_by_the_human_is_never_overridden():
    pilot = HopPilot()
    with bench() as vehicle:
        report = fly(vehicle, pilot, on_takeoff_end=lambda _: vehicle.choose(SimulatedMode.POSITION))
        time.sleep(0.1)
    assert (pilot.phase, pilot.hand_over) == (Phase.RELEASED, "hold")
    assert (vehicle.commander.mode, vehicle.commander.armed, report.handed_over) == (
        SimulatedMode.POSITION,
        True,
        None,
    )


def test_an_exception_in_flight_leaves_px4_in_hold():
    with bench() as vehicle, pytest.raises(ZeroDivisionError):
        fly(vehicle, HopPilot(), on_takeoff_end=lambda _: 1 / 0)
    commander = vehicle.commander
    assert (commander.mode, commander.failsafe, commander.armed) == (SimulatedMode.HOLD, False, True)


def test_a_second_interrupt_hands_over_still_armed():
    pilot = HopPilot()
    with bench() as vehicle:
        report = fly(
            vehicle, pilot, on_takeoff_end=interrupt, on_message=lambda text: "again" in text and interrupt()
        )
    assert (report.abandoned, report.handed_over) == (True, "hold")
    assert (vehicle.commander.mode, vehicle.commander.armed) == (SimulatedMode.HOLD, True)


def test_after_a_stall_the_pilot_sees_the_gap_and_nothing_more_is_sent():
    pilot, sent = HopPilot(), []

    def stall(_pilot, _now_s):
        if pilot.takeoff_end_s is not None:
            until_s = vehicle.simulator.time_s + 1.5
            while vehicle.simulator.time_s < until_s:
                time.sleep(0.05)
            sent.append((vehicle.setpoints, vehicle.commander.failsafe))

    with bench() as vehicle:
        report = fly(vehicle, pilot, before_step=stall)
    assert sent == [(vehicle.setpoints, True)]
    assert pilot.calls[-1][1] - pilot.calls[-2][1] > 1.4
    assert (report.handed_over, vehicle.commander.failsafe) == ("hold", False)


def test_a_paused_simulator_is_no_stall():
    def pause():
        with vehicle.lock:
            time.sleep(1.0)
        interrupt()

    pilot = HopPilot()
    with bench() as vehicle:
        report = fly(vehicle, pilot, on_takeoff_end=lambda _: threading.Thread(target=pause).start())
    assert pilot.phase is Phase.DONE
    assert not report.abandoned


def test_the_pilot_takes_over_a_hover_losing_under_ten_centimetres():
    settings = BLIND.model_copy(update={"mission": Mission(waypoints=((0, 0, 2.2),), hold_s=60)})
    warm_up(settings)
    pilot, switched_s, heights_m = Pilot(settings), [], []

    def switch(text):
        if text.startswith("Ready"):
            assert vehicle.commander.mode is SimulatedMode.POSITION
            vehicle.choose(SimulatedMode.OFFBOARD)
            switched_s.append(vehicle.simulator.time_s)

    def watch(*_):
        if switched_s:
            heights_m.append(vehicle.height_m)
            if vehicle.simulator.time_s > switched_s[0] + 2:
                vehicle.choose(SimulatedMode.POSITION)

    with bench() as vehicle:
        vehicle.hover(2.0)
        fly(vehicle, pilot, WAIT, on_message=switch, on_step=watch)
    assert heights_m[0] > 1.9
    assert heights_m[0] - min(heights_m) < 0.1
    assert any("taking over" in text for _, text in pilot.events)
    assert pilot.phase is Phase.RELEASED


def test_a_cut_link_reaches_the_pilot_as_empty_steps_and_not_as_a_stall():
    def stop_later(step, _seconds):
        if pilot.phase is Phase.HOLD and step.time_s > pilot.takeoff_end_s + 1.2:
            pilot.request_stop()

    pilot = HopPilot()
    with bench(
        OPEN_GROUND.model_copy(update={"fault": (Fault(kind="link_cut", t=0.3, duration_s=0.7),)})
    ) as vehicle:
        fly(vehicle, pilot, on_takeoff_end=vehicle.simulator.end_takeoff, on_step=stop_later)
    heard_s = [state.time_s for state, _ in pilot.calls if state]
    assert np.diff(heard_s).max() == pytest.approx(0.7, abs=0.2)
    assert sum(state is None for state, _ in pilot.calls) > 30
    assert pilot.phase is Phase.DONE
