import math

import numpy as np
import pytest

from offboard.messages import AttitudeSetpoint, PositionSetpoint
from offboard.rotations import yaw_of
from sitl.fault_schedule import FaultSchedule
from sitl.model.px4_modes import SimulatedMode
from sitl.model.px4_parameters import OFFBOARD_READY
from sitl.model.simulator import Simulator
from sitl.referee.truth import GUST, POSITION, QUATERNION, TIME
from sitl.sdf import load_world
from worlds.scenario import Fault, Scenario

LEVEL = np.array([1.0, 0.0, 0.0, 0.0])


def at(x, y, z):
    return PositionSetpoint(np.array([x, y, z], dtype=float), np.zeros(3), np.zeros(3), 0.0)


HOVER = at(0, 0, 2)


def fly(simulator, seconds, setpoint=HOVER):
    states = []
    for _ in range(round(seconds / 0.01)):
        if setpoint is not None:
            simulator.command(setpoint)
        simulator.advance(0.01)
        states.append(simulator.state())
    return states


def standing(seed=0, parameters=OFFBOARD_READY, **keys):
    scenario = Scenario.model_validate({"goal": (0, 0, 2), **keys})
    return Simulator(scenario, load_world(scenario.world), seed, parameters)


def hovering(**keys):
    simulator = standing(**keys)
    fly(simulator, 0.2)
    assert simulator.request_offboard() and simulator.arm()
    fly(simulator, 7.9)
    simulator.end_takeoff(simulator.time_s)
    return simulator


def with_fault(kind, **keys):
    simulator = hovering(fault=[{"kind": kind, "t": 0.1, **keys}])
    fly(simulator, 0.08)
    return simulator


def test_a_seed_decides_the_flight():
    first, again, other = (hovering(seed=seed).truth() for seed in (1, 1, 2))
    assert np.array_equal(first, again)
    assert not np.array_equal(first, other)


def test_the_local_frame_starts_at_the_body_and_keeps_the_worlds_axes():
    simulator = hovering(start=(3, -4, 0), start_yaw_deg=120)
    fly(simulator, 6, at(1, 0, 2))
    truth = simulator.truth()
    assert truth[0, POSITION] == pytest.approx([3, -4, 0.227], abs=1e-3)
    assert yaw_of(truth[0, QUATERNION]) == pytest.approx(math.radians(120), abs=1e-3)
    assert truth[-1, POSITION] == pytest.approx([4, -4, 2.227], abs=0.08)
    assert truth[[0, -1], TIME] == pytest.approx([-8.1, 6])


def test_gusts_count_from_the_end_of_takeoff_and_push_the_vehicle():
    simulator = hovering(gust=[{"force": (0, 2.064, 0), "t": (1, 2)}])
    fly(simulator, 3)
    truth = simulator.truth()
    assert truth[truth[:, GUST].any(axis=1), TIME][[0, -1]] == pytest.approx([1, 2], abs=0.011)
    assert truth[:, GUST].max(axis=0) == pytest.approx([0, 1, 0])
    assert truth[:, 2].max() > 0.2


@pytest.mark.parametrize("latency_s", [0.0, 0.012, 0.3])
def test_latency_is_the_time_from_a_measurement_to_its_answers_arrival(latency_s):
    simulator = hovering(simulation={"latency_s": latency_s})
    fly(simulator, 1, AttitudeSetpoint(LEVEL, 0.728))  # The first of a new kind would have to wait.
    measured_s = simulator.state().time_s
    simulator.command(AttitudeSetpoint(LEVEL, 1.0))
    while simulator.vehicle.loops["thrust"] != 1.0:
        simulator.advance(0.002)
    assert simulator.time_s - 0.002 - measured_s == pytest.approx(latency_s, abs=1e-6)


def test_it_lands_on_whatever_is_below_and_disarms(tmp_path):
    world = tmp_path / "table.sdf"
    world.write_text(
        """<sdf version="1.9"><world name="table"><model name="table"><static>true</static>
        <link name="floor"><collision name="c"><geometry><plane/></geometry></collision></link>
        <link name="top"><pose>3 0 0.5 0 0 0</pose>
        <collision name="c"><geometry><box><size>2 2 1</size></box></geometry></collision></link>
        </model></world></sdf>"""
    )
    simulator = hovering(world=str(world))
    fly(simulator, 12, at(3, 0, 2))
    assert not simulator.disarm()
    assert simulator.request_land()
    fly(simulator, 8, None)
    assert simulator.truth()[-1, POSITION] == pytest.approx([3, 0, 1.227], abs=0.1)
    assert simulator.status().landed and not simulator.status().armed


def test_in_attitude_control_only_idle_thrust_counts_as_landed():
    simulator = standing()
    fly(simulator, 0.1, AttitudeSetpoint(LEVEL, 0.0))
    assert simulator.request_offboard() and simulator.arm()
    fly(simulator, 3, AttitudeSetpoint(LEVEL, 0.1))
    assert not simulator.status().landed
    fly(simulator, 0.8, AttitudeSetpoint(LEVEL, 0.08))
    assert simulator.status().landed


def test_silence_gives_hold_and_offboard_comes_back_by_itself():
    simulator = hovering()
    fly(simulator, 0.9, None)
    assert simulator.status().offboard
    fly(simulator, 3, None)
    assert simulator.commander.mode is SimulatedMode.HOLD
    assert simulator.state().position == pytest.approx(HOVER.position, abs=0.1)
    fly(simulator, 0.05)
    assert simulator.status().offboard


def test_with_px4s_default_silence_flies_home_and_lands():
    simulator = hovering(parameters={"NAV_DLL_ACT": 0})
    fly(simulator, 8, at(6, 0, 2))
    fly(simulator, 35, None)
    truth = simulator.truth()
    assert truth[:, 3].max() > 5.5
    assert truth[-1, POSITION] == pytest.approx([0, 0, 0.227], abs=0.15)
    assert not simulator.status().armed


def test_a_stale_state_keeps_its_stamp_until_the_fault_ends():
    stamps = [state.time_s for state in fly(with_fault("state_stale", duration_s=0.5), 1)]
    assert np.diff(stamps).max() == pytest.approx(0.51, abs=0.011)


def test_reordered_states_go_back_in_time():
    stamps = [state.time_s for state in fly(with_fault("state_reordered"), 1)]
    assert np.mean(np.diff(stamps) < 0) == pytest.approx(0.5, abs=0.05)


def test_a_nan_state_leaves_px4_itself_unharmed():
    simulator = with_fault("state_nan")
    assert np.isnan(fly(simulator, 1)[-1].position).all()
    assert simulator.truth()[-1, 3] == pytest.approx(2.227, abs=0.1)


def test_packet_loss_drops_its_share_of_states():
    assert fly(with_fault("packet_loss"), 10).count(None) == pytest.approx(200, abs=40)


def test_a_cut_link_carries_nothing_either_way():
    simulator = with_fault("link_cut", duration_s=2)
    simulator.status()
    assert fly(simulator, 1.5)[5:].count(None) == 145
    assert simulator.commander.mode is SimulatedMode.HOLD and simulator.status().offboard
    assert not simulator.request_land()
    assert fly(simulator, 1)[-1] is not None


@pytest.mark.parametrize(("kind", "jump_m", "turn_deg"), [("position_reset", 2, 0), ("yaw_reset", 0, 30)])
def test_a_reset_moves_the_estimate_and_not_the_vehicle(kind, jump_m, turn_deg):
    simulator = with_fault(kind)
    assert simulator.request_hold()
    states = fly(simulator, 3, None)
    assert (states[0].reset_counter, states[-1].reset_counter) == (0, 1)
    assert states[-1].position == pytest.approx([jump_m, 0, 2], abs=0.1)
    assert math.degrees(yaw_of(states[-1].attitude)) == pytest.approx(turn_deg, abs=1)
    assert simulator.truth()[-1, 1:8] == pytest.approx([0, 0, 2.227, 1, 0, 0, 0], abs=0.1)


def test_an_invalid_estimate_refuses_hold_but_not_attitude_offboard():
    simulator = with_fault("estimate_invalid")
    fly(simulator, 0.2, AttitudeSetpoint(LEVEL, 0.728))
    assert simulator.status().offboard and not simulator.status().estimate_valid
    assert not simulator.request_hold()


def test_after_a_mode_change_setpoints_do_not_bring_offboard_back():
    simulator = with_fault("mode_change")
    fly(simulator, 2)
    assert not simulator.status().offboard


def test_battery_thrust_and_shove_faults_have_their_size():
    low, weak, shoved = (
        with_fault("battery_low"),
        with_fault("thrust_change"),
        with_fault("shove", offset=(0, 1, 0)),
    )
    fly(low, 0.1)
    assert low.status().battery_fraction == pytest.approx(0.15, abs=0.001)
    assert fly(weak, 0.06)[-1].specific_force[2] == pytest.approx(0.8 * 9.8, abs=0.4)
    assert fly(shoved, 0.06)[-1].position[1] == pytest.approx(1, abs=0.1)


@pytest.mark.parametrize(
    ("kind", "is_faulty"),
    [
        ("sensor_stop", lambda good, bad: bad == []),
        ("sensor_nan", lambda good, bad: np.isnan(bad[-1].depth_m).all()),
        ("sensor_inf", lambda good, bad: np.isposinf(bad[-1].depth_m).all()),
        ("sensor_freeze", lambda good, bad: bad[-1].depth_m is good.depth_m and bad[-1].time_s > good.time_s),
    ],
)
def test_sensor_faults_spoil_the_frames(kind, is_faulty):
    simulator = with_fault(kind)
    (good,), bad = simulator.frames(), []
    assert np.isfinite(good.depth_m).any() and not simulator.frames()
    for _ in range(100):
        fly(simulator, 0.01)
        bad += simulator.frames()
    assert is_faulty(good, bad)
    assert len(bad) in (0, 10, 11)


def test_a_schedule_hands_out_each_fault_once_and_knows_when_it_ends():
    late, early = Fault(kind="shove", t=2), Fault(kind="shove", t=1, duration_s=0.5)
    schedule = FaultSchedule([late, early])
    assert [schedule.active("shove", t) for t in (0.9, 1, 1.5, 99)] == [None, early, None, late]
    assert [schedule.due("shove", t) for t in (0.9, 3, 3, 3)] == [None, early, late, None]
