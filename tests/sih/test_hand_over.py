"""What becomes of a vehicle on real PX4 when safe-ogd stops, or starts again."""

import signal
import time
from contextlib import contextmanager

import numpy as np
import pytest

from tests.support.commands import frozen, guardian_of, run, terminal, wait_for
from tests.support.sih import sih

pytestmark = pytest.mark.sih

HOLD_ON_STOP = '[map]\nunseen = "free"\n[control]\non_stop = "hold"'
CENTRE = 500


@contextmanager
def hovering(tree, folder, radio, **scenario):
    """On motion capture, with no global position."""
    with sih(tree, folder, motion_capture=True) as px4:
        px4.throttle = CENTRE if radio else None
        with terminal(folder, px4.write_scenario(folder / "hover.toml", **scenario) + " --arm") as shown:
            shown.expect("arrived")
            time.sleep(2)
            yield px4, shown
        print(px4.modes)


def interrupt_twice(shown):
    shown.process.send_signal(signal.SIGINT)
    shown.expect("Interrupt again")
    shown.process.send_signal(signal.SIGINT)


def assert_stays(px4, mode, seconds=6, within_m=1.5):
    """On SIH's noisy IMU a hover wanders by 0.7 m, under PX4 too."""
    wait_for(lambda: px4.mode == mode, 10)
    first = len(px4.track)
    time.sleep(seconds)
    track = np.array(px4.track[first:])
    print(f"it moved by {np.ptp(track, axis=0).round(2)} m, from {track[0].round(2)}")
    assert (px4.mode, px4.armed) == (mode, True)
    assert np.ptp(track, axis=0).max() < within_m and track[:, 2].min() > 0.5


def assert_landed_itself(px4, shown):
    wait_for(lambda: not px4.armed, 5)
    assert shown.summary()["landed"] and "land" not in px4.modes


def test_two_interrupts_give_position_mode_with_a_radio(tree, tmp_path):
    with hovering(tree, tmp_path, radio=True) as (px4, shown):
        interrupt_twice(shown)
        shown.end(1)
        assert_stays(px4, "position")
    assert shown.summary()["setup"]["link"]["handed_over"] == "position"


def test_two_interrupts_land_it_under_the_barrier_without_one(tree, tmp_path):
    with hovering(tree, tmp_path, radio=False, tables=HOLD_ON_STOP) as (px4, shown):
        interrupt_twice(shown)
        shown.expect("neither a global position nor a radio")
        shown.end(0)
        assert_landed_itself(px4, shown)


def test_on_stop_hold_waits_for_a_centred_throttle_and_then_gives_position_mode(tree, tmp_path):
    with hovering(tree, tmp_path, radio=True, tables=HOLD_ON_STOP) as (px4, shown):
        for throttle in range(CENTRE, 200, -5):  # Slowly, or the stick would take over.
            px4.throttle = throttle
            time.sleep(0.1)
        shown.process.send_signal(signal.SIGINT)
        shown.expect("not in the middle")
        assert_stays(px4, "offboard", 3)
        for throttle in range(200, CENTRE + 1, 5):
            px4.throttle = throttle
            time.sleep(0.06)
        shown.end(0)
        assert_stays(px4, "position")
    assert shown.summary()["setup"]["link"]["handed_over"] == "position"


def test_on_stop_hold_hovers_and_then_lands_under_the_barrier_without_a_radio(tree, tmp_path):
    with hovering(tree, tmp_path, radio=False, tables=HOLD_ON_STOP) as (px4, shown):
        shown.process.send_signal(signal.SIGINT)
        assert_stays(px4, "offboard", 15)
        shown.end(0)
        assert_landed_itself(px4, shown)


@pytest.mark.parametrize("radio", [True, False])
def test_a_frozen_computer_leaves_position_mode_with_a_radio_and_land_without(tree, tmp_path, radio):
    with hovering(tree, tmp_path, radio) as (px4, shown):
        place = px4.position
        with frozen(shown.process, guardian_of(shown.process)):
            wait_for(lambda: px4.failsafe, 5)
            time.sleep(2)
        shown.end(1)
        print(f"since it froze it has moved by {(px4.position - place).round(2)} m")
        if radio:
            assert_stays(px4, "position", within_m=2.5)
            assert not px4.failsafe
        else:
            wait_for(lambda: not px4.armed)
            assert px4.position[2] < 0.3
    assert shown.summary()["outcome"] == "control_stalled"


def test_the_guardian_hovers_for_a_frozen_pipeline_and_lands_for_a_killed_one(tree, tmp_path):
    with hovering(tree, tmp_path, radio=False) as (px4, shown):
        with frozen(shown.process):
            assert_stays(px4, "offboard", 4)
        assert_stays(px4, "offboard", 3)
        shown.process.kill()
        wait_for(lambda: not px4.armed)
    assert px4.position[2] < 0.3 and "land" not in px4.modes


def test_with_on_stop_hold_the_guardian_gives_position_mode(tree, tmp_path):
    with hovering(tree, tmp_path, radio=True, tables=HOLD_ON_STOP) as (px4, shown):
        shown.process.kill()
        wait_for(lambda: px4.mode != "offboard", 120)
        assert_stays(px4, "position")
        assert not px4.failsafe


def test_the_guardian_lets_go_when_the_human_pilot_takes_over(tree, tmp_path):
    with hovering(tree, tmp_path, radio=True) as (px4, shown):
        with frozen(shown.process):
            time.sleep(1)
            px4.command("commander mode posctl")
            assert_stays(px4, "position", 3)
        shown.end(1)
        assert_stays(px4, "position", 3)
    assert shown.summary()["outcome"] == "mode_changed"


def test_a_process_restarted_after_a_failsafe_does_not_move_the_vehicle(tree, tmp_path):
    with sih(tree, tmp_path) as px4:
        with terminal(tmp_path, px4.write_scenario(tmp_path / "first.toml") + " --arm") as shown:
            shown.expect("arrived")
            guardian = guardian_of(shown.process)
            with frozen(shown.process):
                guardian.kill()
                shown.process.kill()
        wait_for(lambda: px4.failsafe and px4.mode == "hold", 10)
        px4.wait_for_a_steady_aim()
        modes, place, aim = list(px4.modes), px4.position, px4.aim
        again = px4.write_scenario(tmp_path / "again.toml", "goal = [-4, 0, 2]")
        for flags in ("", " --arm"):
            assert "not fit to fly: mode" in run(tmp_path, again + flags, status=2).text
        px4.command("commander mode auto:loiter")
        wait_for(lambda: not px4.failsafe, 5)
        with terminal(tmp_path, again + " --arm") as shown:
            shown.expect("The vehicle is in the air")
            time.sleep(5)
        print(f"it moved by {(px4.position - place).round(2)} m")
        assert px4.modes == modes
        assert px4.aim == pytest.approx(aim, abs=0.2)
        assert px4.position[:2] == pytest.approx(place[:2], abs=2.0)
