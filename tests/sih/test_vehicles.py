"""Other people's parameters and places, on real PX4."""

import re

import numpy as np
import pytest

from tests.support.commands import run, terminal
from tests.support.flying import write_world
from tests.support.sih import sih

pytestmark = pytest.mark.sih


def test_it_lands_and_disarms_when_the_least_manual_thrust_is_zero(tree, tmp_path):
    with sih(tree, tmp_path, {"MPC_MANTHR_MIN": 0}, motion_capture=True) as px4:
        assert px4.parameter("MPC_MANTHR_MIN") == 0
        shown = run(tmp_path, px4.write_scenario(tmp_path / "hop.toml", "goal = [0, 0, 2]") + " --arm")
    assert shown.summary()["landed"] and "force" not in shown.text


def test_the_launcher_reports_only_the_parameters_that_px4_took(tree, tmp_path):
    wanted = {"EKF2_GPS_DELAY": 1, "SENS_GPS0_DELAY": 1, "COM_RC_OVERRIDE": 3, "MAN_OVERRIDE_SPD": 2.5}
    with sih(tree, tmp_path, wanted) as px4:
        taken = px4.px4.parameters_taken()
    assert set(taken) in ({"EKF2_GPS_DELAY", "COM_RC_OVERRIDE"}, {"SENS_GPS0_DELAY", "MAN_OVERRIDE_SPD"})


def test_a_strong_vehicle_refuses_the_x500s_profile_and_is_taken_over_with_its_own_thrust(tree, tmp_path):
    with sih(tree, tmp_path, {"SIH_T_MAX": 8.2, "MPC_THR_HOVER": 0.3}, motion_capture=True) as px4:
        refusal = run(tmp_path, f"fly hover --assume-empty --arm --connect {px4.url}", status=2).text
        assert "MPC_THR_HOVER is 0.30" in refusal and not px4.armed
        fly = px4.write_scenario(tmp_path / "hop.toml", "goal = [0, 0, 2.73]\nhold_s = 3")
        (tmp_path / "hop.toml").write_text((tmp_path / "hop.toml").read_text().replace("0.49", "0.41"))
        with terminal(tmp_path, fly) as shown:
            shown.expect("Ready")
            px4.hover()
            first = len(px4.track)
            px4.command("commander mode offboard")
            shown.end(0)
    heights_m = np.array(px4.track[first : first + 40])[:, 2]
    print(f"from {heights_m[0]:.2f} m: between {heights_m.min():.2f} and {heights_m.max():.2f}")
    assert float(re.search(r"hovers at a thrust of (\S+)", shown.text)[1]) == pytest.approx(0.3, abs=0.025)
    assert np.ptp(heights_m) < 0.25


def test_a_second_flight_keeps_the_prior_map_in_place_or_is_refused(tree, tmp_path):
    write_world(tmp_path / "wall.sdf", (9, 0, 4, 0.4, 4, 8))
    prior = '[map]\nprior = "wall.sdf"'
    with sih(tree, tmp_path, motion_capture=True) as px4:
        run(tmp_path, px4.write_scenario(tmp_path / "out.toml", "goal = [18, 0, 2]", prior) + " --arm")
        back = px4.write_scenario(tmp_path / "back.toml", "goal = [0, 0, 2]", prior) + " --arm"
        assert "place is in doubt" in run(tmp_path, back, status=2).text
        px4.write_scenario(tmp_path / "back.toml", 'goal = [0, 0, 2]\nframe = "px4"', prior)
        run(tmp_path, back)
    track = np.array(px4.track)
    clearance_m = np.linalg.norm(np.maximum(np.abs(track[:, :2] - (9, 0)) - (0.2, 2), 0), axis=1).min()
    print(f"{clearance_m:.2f} m from the wall, and back at {track[-1].round(2)}")
    assert track[:, 0].max() > 17.5 and clearance_m > 0.5
    assert track[-1] == pytest.approx([0, 0, 0], abs=0.6)
