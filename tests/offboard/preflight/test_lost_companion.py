import pytest

from mapping.failsafe.path import Failsafe
from offboard.preflight.lost_companion import NAME, describe
from offboard.preflight.parameter_rules import LOSS_ACTIONS
from safe_ogd.cli.checks import check_simulated
from safe_ogd.cli.connected import check_connected
from sitl.model.px4_parameters import OFFBOARD_READY
from tests.support.bench import bench
from worlds.scenario_file import load_scenario


def the_finding(findings):
    (finding,) = (finding for finding in findings if finding.name == NAME)
    return finding


def test_without_a_vehicle_it_is_for_px4s_defaults_and_says_what_better_ones_give():
    finding = the_finding(check_simulated(load_scenario("paper"), "paper", "direct", None))
    assert finding.level == "ok"
    assert all(words in finding.detail for words in ("3.5 m/s", "about 8.0 m", "in Hold", "by 2.7 m"))
    assert finding.fix == "COM_OF_LOSS_T = 0.2 and MPC_ACC_HOR = 5 would make the travel 4.4 m"


def test_it_follows_the_scenarios_parameters_and_its_kind_of_position():
    simulation = {"px4_parameters": {"COM_OF_LOSS_T": 0.2, "MPC_ACC_HOR": 5}, "global_position": False}
    finding = the_finding(check_simulated(load_scenario(simulation=simulation), "paper", "direct", None))
    assert "about 4.4 m" in finding.detail and "in Land" in finding.detail and not finding.fix


def test_with_a_vehicle_it_is_for_that_px4s_parameters_once_they_are_fixed():
    scenario = load_scenario("hover", limits={"speed": 5}, map={"unseen": "free"})
    changes = {"COM_OF_LOSS_T": 3.0, "COM_OBL_RC_ACT": 0, "MPC_ACC_HOR": 2.0, "MPC_XY_VEL_P_ACC": 4.0}
    with bench(parameters=OFFBOARD_READY | changes) as vehicle:
        before, after = (the_finding(check_connected(scenario, vehicle.url, fix)) for fix in (False, True))
    assert "about 24.8 m" in before.detail and "in Return" in before.detail
    assert "about 12.2 m" in after.detail and "in Hold" in after.detail and "by 1.3 m" in after.detail


@pytest.mark.parametrize("mode", LOSS_ACTIONS)
def test_a_mode_that_does_not_brake_is_not_said_to_stop(mode):
    finding = describe(Failsafe(), mode=mode, speed_m_s=2, gust_m_s2=3)
    brakes = mode in ("Position", "Return", "Land", "Hold")
    assert ("has stopped it" in finding.detail) == ("MPC_ACC_HOR" in finding.fix) == brakes
    assert ("about 4.1 m" if brakes else "about 2.2 m") in finding.detail
