"""`simulation.px4_parameters`, from the file to each simulator."""

from contextlib import nullcontext

import pytest

from offboard.errors import InputError
from sitl.flight import SimulatedFlight
from sitl.gazebo import launcher
from sitl.model.px4_parameters import scenario_parameters
from sitl.sdf import load_world
from worlds.scenario_file import load_scenario


def with_parameters(px4="main", **parameters):
    return load_scenario("hover", simulation={"px4": px4, "px4_parameters": parameters})


def test_a_file_may_spell_a_name_in_any_case_and_each_value_gets_its_parameters_type(tmp_path):
    path = tmp_path / "my.toml"
    path.write_text("goal = [0, 0, 1]\n[simulation.px4_parameters]\nCOM_OF_LOSS_T = 2\nmc_airmode = 1.0")
    scenario = load_scenario(path)
    assert repr(scenario_parameters(scenario.simulation)) == "{'COM_OF_LOSS_T': 2.0, 'MC_AIRMODE': 1}"
    path.write_text(scenario.to_toml())
    assert load_scenario(path).simulation == scenario.simulation


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"COM_OF_LOS_T": 0.2}, "has no COM_OF_LOS_T; did you mean 'COM_OF_LOSS_T'"),
        ({"px4": "1.14", "COM_DLL_EXCEPT": 4}, r"as PX4 1\.14, has no COM_DLL_EXCEPT"),
        ({"MC_AIRMODE": 0.5}, "give a whole number"),
        ({"MPC_ACC_HOR": 0}, "give a value from 2 to 15"),
        ({"NAV_DLL_ACT": 1e12}, "PX4 cannot store"),
        ({"MPC_ACC_HOR": float("nan")}, "finite"),
        ({"MC_AIRMODE": "on"}, "number"),
        ({"TWO WORDS": 1}, "is no name of a parameter"),
        ({"MC_AIRMODE": 1, "mc_airmode": 2}, "given twice"),
    ],
)
def test_what_cannot_be_set_is_refused_before_anything_starts(keys, message):
    with pytest.raises(InputError, match=message):
        SimulatedFlight(with_parameters(**keys), "builtin")


@pytest.mark.parametrize("sim", ["direct", "builtin"])
def test_a_flight_starts_with_them_and_names_those_that_do_nothing(sim):
    said = []
    SimulatedFlight(with_parameters(COM_OF_LOSS_T=0.2, MC_YAW_P=3), sim).rehearse(said.append)
    assert any(line.startswith("PX4 parameters set") and "COM_OF_LOSS_T=0.2" in line for line in said)
    assert any("stores MC_YAW_P, to no effect" in line for line in said)


def test_gazebo_is_given_them_and_refuses_those_that_its_px4_did_not_take(monkeypatch, tmp_path):
    class Installation:
        can_render = False

    monkeypatch.setattr(launcher, "start_simulator", lambda _, arguments, __: nullcontext(arguments[0]))
    scenario = with_parameters(COM_OBL_RC_ACT=4, EKF2_NO_SUCH=1)
    with launcher.run_gazebo(scenario, load_world("open"), 0, tmp_path, Installation()) as launch:
        assert (launch.parameters["COM_OBL_RC_ACT"], launch.parameters["EKF2_NO_SUCH"]) == (4, 1)
    with pytest.raises(InputError, match="did not take EKF2_NO_SUCH = 1;"):
        launcher.refuse_parameters_not_taken(scenario.simulation, {"COM_OBL_RC_ACT": 4})
