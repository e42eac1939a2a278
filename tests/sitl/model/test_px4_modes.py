"""What the simulated PX4 does when setpoints stop or change, and the parameters that decide it."""

import math

import numpy as np
import pytest

from mapping.failsafe.path import Failsafe
from offboard.messages import AttitudeSetpoint, PositionSetpoint
from offboard.rotations import attitude_from_axis
from sitl.model.px4_loops import ATTITUDE_CONTROL, POSITION_CONTROL
from sitl.model.px4_modes import SimulatedMode
from sitl.model.simulator import Simulator
from sitl.sdf import load_world
from worlds.scenario import Scenario

LEVEL = AttitudeSetpoint(np.array([1.0, 0.0, 0.0, 0.0]), 0.728)
HOVER = PositionSetpoint(np.array([0.0, 0.0, 8.0]), np.zeros(3), np.zeros(3), 0.0)


def fly(simulator, seconds, setpoint=None):
    """The estimated positions."""
    positions = []
    for _ in range(round(seconds / 0.01)):
        if setpoint is not None:
            simulator.command(setpoint)
        simulator.advance(0.01)
        positions.append(simulator.state().position)
    return np.array(positions)


def armed(setpoint, **parameters):
    scenario = Scenario(goal=(0, 0, 2), simulation={"px4_parameters": parameters})
    simulator = Simulator(scenario, load_world("open"), 0)
    fly(simulator, 0.2, setpoint)
    assert simulator.request_offboard() and simulator.arm()
    return simulator


def hovering(**parameters):
    simulator = armed(HOVER, **parameters)
    fly(simulator, 12, HOVER)
    return simulator


def cruising(speed_m_s, **parameters):
    """Eastward."""
    simulator = hovering(**parameters)
    cruise = PositionSetpoint(np.array([math.nan, 0, 8]), np.array([speed_m_s, 0, 0]), np.zeros(3), 0.0)
    fly(simulator, 20, cruise)
    return simulator


@pytest.mark.parametrize("acceleration_m_s2", [2, 3, 8])
def test_hold_comes_to_rest_at_the_navigators_point(acceleration_m_s2):
    simulator = cruising(5.0, MPC_ACC_HOR=acceleration_m_s2)
    start = simulator.state().position
    assert simulator.request_hold()
    point_m = 5 * (5 / (2 * acceleration_m_s2) + 0.6)
    assert fly(simulator, 25)[-1] - start == pytest.approx([point_m, 0, 0], abs=0.15)


@pytest.mark.parametrize("action", [4, 5], ids=["Land", "Hold"])
@pytest.mark.parametrize(("timeout_s", "acceleration_m_s2"), [(1.0, 3), (0.2, 5), (0.2, 15)])
def test_without_setpoints_it_travels_as_far_as_the_check_says(timeout_s, acceleration_m_s2, action):
    simulator = cruising(5.0, COM_OF_LOSS_T=timeout_s, MPC_ACC_HOR=acceleration_m_s2, COM_OBL_RC_ACT=action)
    start_m = simulator.state().position[0]
    travel_m = fly(simulator, 10)[:, 0].max() - start_m
    assert travel_m == pytest.approx(Failsafe(timeout_s, acceleration_m_s2).travel_m(5), abs=0.6)


def test_lost_setpoints_are_noticed_up_to_a_tenth_of_a_second_late():
    simulator, waits_s = hovering(COM_OF_LOSS_T=0.2), []
    for phase in range(10):
        fly(simulator, 0.5 + 0.01 * phase, HOVER)
        last_s = simulator.time_s
        while simulator.commander.mode is SimulatedMode.OFFBOARD:
            simulator.advance(0.01)
        waits_s.append(simulator.time_s - last_s)
    assert (min(waits_s), max(waits_s)) == pytest.approx((0.2, 0.29), abs=0.011)


@pytest.mark.parametrize(
    ("old", "new", "control"), [(HOVER, LEVEL, ATTITUDE_CONTROL), (LEVEL, HOVER, POSITION_CONTROL)]
)
def test_a_new_kind_of_setpoint_acts_after_half_a_second(old, new, control):
    simulator = hovering()
    fly(simulator, 1, old)
    fly(simulator, 0.48, new)
    assert simulator.status().offboard and simulator.vehicle.loops["control"] != control
    fly(simulator, 0.04, new)
    assert simulator.vehicle.loops["control"] == control


def test_attitude_control_makes_the_position_loop_forget_the_wind():
    simulator = hovering()
    simulator.vehicle.body["gust"] = 2, 0, 0
    fly(simulator, 20, HOVER)
    assert simulator.vehicle.loops["velocity_integral"][0] == pytest.approx(-2, abs=0.1)
    fly(simulator, 0.6, LEVEL)
    assert not simulator.vehicle.loops["velocity_integral"].any()


@pytest.mark.parametrize(("p", "velocity_p", "velocity_i"), [(0.95, 1.8, 0.4), (1.2, 3, 1), (0.5, 1.5, 0.2)])
def test_the_gains_decide_how_far_it_gives_way(p, velocity_p, velocity_i):
    simulator = hovering(MPC_XY_P=p, MPC_XY_VEL_P_ACC=velocity_p, MPC_XY_VEL_I_ACC=velocity_i)
    simulator.vehicle.body["gust"] = 3, 0, 0
    expected_m = Failsafe(stiffness_per_s2=p * velocity_p + velocity_i).give_way_m(3)
    assert 0.8 * expected_m < fly(simulator, 10, HOVER)[:, 0].max() < 1.1 * expected_m


def test_a_parameter_that_is_set_in_flight_acts_and_no_value_breaks_the_model():
    simulator = hovering()
    simulator.commander.parameters |= {"MPC_Z_P": 0.5, "MPC_XY_VEL_P_ACC": 0.0, "MPC_ACC_HOR": math.nan}
    assert simulator.request_hold()
    assert fly(simulator, 2)[-1] == pytest.approx(HOVER.position, abs=0.2)
    assert simulator.vehicle.loops["position_p"][2] == 0.5


@pytest.mark.parametrize(
    ("airmode", "error", "spins"),
    [(0, "tilt", False), (1, "tilt", True), (2, "tilt", True), (1, "yaw", False), (2, "yaw", True)],
)
def test_with_airmode_zero_thrust_and_an_attitude_error_spin_the_rotors_up(airmode, error, spins):
    simulator = armed(AttitudeSetpoint(LEVEL.attitude, 0.0), MC_AIRMODE=airmode)
    fly(simulator, 0.5, AttitudeSetpoint(LEVEL.attitude, 0.0))
    idle = simulator.vehicle.body["rotor_rad_s"].max()
    tilted, turned = attitude_from_axis(np.array([0.94, 0, 0.34]), 0), attitude_from_axis(np.eye(3)[2], 2)
    fly(simulator, 0.3, AttitudeSetpoint(tilted if error == "tilt" else turned, 0.0))
    assert (simulator.vehicle.body["rotor_rad_s"].max() > 2 * idle) == spins
