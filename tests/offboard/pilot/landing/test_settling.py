from dataclasses import replace

import pytest

from offboard.control.attitude_law import IDLE_THRUST
from offboard.control.controllers.catalogue import make_controller
from offboard.pilot.landing.settling import Settling
from offboard.pilot.stages import Stage
from offboard.rotations import rotation_matrix
from tests.support.states import LEG_M, SETTINGS, state_at, triggers


def leaning(time_s=0.0, up_m=0.0, tilt_deg=15, velocity=(0, 0, 0), x=0.0, force=(0, 0, 9.8)):
    return state_at(time_s, (x, 0, 0.26 + up_m), velocity, tilt_deg, force)


def answer(stage, state, skimmed=None):
    """After a first touch at 15° of tilt, and optionally one step of skimming."""
    settling = Settling(make_controller(SETTINGS), leaning())
    if skimmed:
        settling.command(Stage.SKIM, skimmed, 1e-6)
    setpoint, cues = settling.command(Stage(stage), state, 0.01)
    return setpoint, triggers(cues), settling


@pytest.mark.parametrize(
    ("state", "expected"),
    [
        (leaning(velocity=(0.5, 0, 0)), "unsettled"),
        (leaning(up_m=0.03, velocity=(0.5, 0, 0), force=(0, 0, 0)), "unsettled"),
        (leaning(velocity=(-0.3, 0, 0)), "ready_to_level"),
        (leaning(4.1, velocity=(0.5, 0, 0)), "ready_to_level"),
    ],
    ids=["on a foot", "off the ground", "would come to rest", "out of patience"],
)
def test_it_skims_under_thrust_until_levelling_would_leave_it_at_rest(state, expected):
    setpoint, cues, _ = answer("skim", state)
    assert cues == [expected] and setpoint.thrust > 0.6


@pytest.mark.parametrize(
    ("stage", "state"),
    [
        ("skim", state_at(0, (0, 0, LEG_M))),
        ("skim", leaning(tilt_deg=60)),
        ("level", leaning(0.1, tilt_deg=2, velocity=(0.3, 0, 0))),
        ("level", leaning(0.6)),
        ("idle", leaning(up_m=0.1, velocity=(0.5, 0, 0))),
    ],
    ids=["standing", "overturned", "level", "levelled for long enough", "idle for good"],
)
def test_it_cuts_thrust(stage, state):
    setpoint, cues, _ = answer(stage, state, skimmed=leaning(velocity=(0.5, 0, 0)))
    assert (cues, setpoint.thrust) == (["settled"], IDLE_THRUST)


def test_it_levels_with_less_than_hover_thrust():
    setpoint, cues, _ = answer("level", leaning(0.1), skimmed=leaning())
    assert cues == [] and 0.4 < setpoint.thrust < SETTINGS.vehicle.hover_thrust
    assert rotation_matrix(setpoint.attitude)[0, 2] < 0


def test_a_new_gust_sends_it_back_to_skimming():
    blown = leaning(0.1, up_m=0.03, velocity=(0.5, 0, 0), force=(9, 0, 9.8))
    assert answer("level", blown, skimmed=leaning())[1] == ["unsettled"]


@pytest.mark.parametrize(
    ("state", "upset"),
    [
        (leaning(x=0.5, tilt_deg=35, velocity=(0.9, 0, 0)), False),
        (leaning(x=0.7), True),
        (leaning(tilt_deg=40), True),
        (leaning(velocity=(1, 0, 0)), True),
    ],
)
def test_sliding_leaning_or_speeding_is_an_upset(state, upset):
    assert answer("skim", state)[2].upset == upset


@pytest.mark.parametrize(
    ("up_m", "climb", "tilt_deg", "falling"),
    [(-0.3, -1.1, 10, True), (-0.2, -1.1, 10, False), (-0.3, -0.9, 10, False), (-0.3, -1.1, 35, False)],
)
def test_only_an_upright_vehicle_well_below_the_touch_is_falling(up_m, climb, tilt_deg, falling):
    settling = Settling(make_controller(SETTINGS), leaning())
    assert settling.is_falling(leaning(0.3, up_m, tilt_deg, (0, 0, climb))) is falling


def test_with_a_drifting_position_it_is_thrown_level_then_braces_and_idles_whatever_its_height():
    controller = make_controller(SETTINGS)
    controller.estimator.gust[:] = -4, 0, 0
    settling = Settling(controller, replace(leaning(), horizontal_accuracy_m=0.26))
    answers = [settling.command(Stage.LEVEL, leaning(time_s, up_m=0.2), 0.01) for time_s in (0.1, 0.4, 0.61)]
    thrown, braced, idle = (setpoint for setpoint, _ in answers)
    assert rotation_matrix(thrown.attitude)[0, 2] < -0.4 and rotation_matrix(braced.attitude)[0, 2] > 0.3
    assert thrown.thrust > 0.6 > 0.4 > braced.thrust > idle.thrust == IDLE_THRUST
    assert [triggers(cues) for _, cues in answers] == [["ready_to_level"], ["ready_to_level"], ["settled"]]
