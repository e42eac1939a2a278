"""Who has the vehicle, and what the guardian does with it."""

import math
from dataclasses import replace

import numpy as np
import pytest

from offboard.causes import Cause
from offboard.guardian.guardian import PATIENCE_S
from offboard.guardian.hand_over import GentleHandOver
from offboard.messages import AttitudeSetpoint, Phase, PositionSetpoint
from offboard.pilot.stages import Stage
from offboard.rotations import attitude_from_axis, tilt_of
from offboard.settings import PositionLoop
from offboard.shield.shield import Tick
from sitl.model.px4_modes import SimulatedMode
from tests.support.flying import write_world
from tests.support.guardian import Crew

GUST = [{"acceleration": [3, 3, 0]}]


def cruising(**changes):
    return Crew(**changes).fly_until(Stage.CRUISE, then_s=2.5)


def stands_upright(crew):
    vehicle = crew.simulator.vehicle
    return not crew.simulator.commander.armed and tilt_of(vehicle.state().attitude) < 0.1


def test_it_steps_in_after_fifty_milliseconds_and_stops_inside_the_corridor_in_a_gust():
    crew = cruising(gust=GUST)
    silent_from_s, faces = crew.simulator.time_s, crew.pilot.shield.corridor.faces
    crew.fall_silent(4)
    steps = [flown.step for flown in crew.flown]
    assert crew.flown[0].now_s - silent_from_s == pytest.approx(0.05)
    assert np.linalg.norm(steps[0].estimate.state.velocity) > 3.3
    assert np.ptp([step.position for step in steps[-150:]], axis=0).max() < 0.1
    assert all(faces.contains(step.position) and step.barrier_m > 0 for step in steps)
    assert all(step.by_guardian and step.counted and Cause.STALL in step.causes for step in steps)


@pytest.mark.parametrize(("silent_s", "pauses"), [(0.1, False), (3, True)])
def test_a_pipeline_that_wakes_goes_on(silent_s, pauses):
    crew = cruising(gust=GUST, goal=[14, 0, 1.5])
    crew.fall_silent(silent_s)
    assert not crew.guardian.lets_pass(age_s=0.06)
    crew.fly(0.01)
    assert crew.guardian.turn is None and (crew.pilot.stage is Stage.PAUSE) == pauses
    crew.fly_until(Stage.DONE)
    assert crew.pilot.outcome == "arrived" and stands_upright(crew)


def test_it_goes_on_from_its_own_step_if_the_pipeline_dies_as_it_wakes():
    crew = cruising()
    crew.fall_silent(2)
    assert crew.guardian.lets_pass(age_s=0.0)
    crew.die()
    assert stands_upright(crew)


def test_after_the_pipelines_death_it_lands_and_passes_none_of_its_setpoints():
    crew = cruising(gust=GUST)
    crew.guardian.lose_pipeline()
    assert not crew.guardian.lets_pass(age_s=0.0)
    crew.die(each_step=lambda: crew.guardian.lets_pass(age_s=0.0) and pytest.fail("two senders"))
    assert stands_upright(crew) and crew.flown[-1].step.phase is Phase.DONE
    assert crew.pilot.outcome == "process_killed"
    assert crew.events[1:] == [
        "stopping: the pipeline has died",
        "landing",
        "touched down",
        "landed and disarmed",
    ]


def test_a_pipeline_that_stays_silent_is_given_up_for_good():
    crew = cruising()
    crew.fall_silent(PATIENCE_S - 0.1)
    assert crew.guardian.turn.stage is Stage.PAUSE
    crew.fall_silent(0.2)
    assert not crew.guardian.lets_pass(age_s=0.0)
    crew.fall_silent(30)
    assert crew.pilot.outcome == "control_stalled" and stands_upright(crew)


def test_it_does_not_wait_for_the_pipeline_on_an_empty_battery():
    crew = cruising()
    crew.simulator.commander.drain_battery_to(0.15)
    crew.fall_silent(12)
    assert crew.pilot.outcome == "battery_low" and stands_upright(crew)


@pytest.mark.parametrize("has_begun", [False, True])
def test_it_never_fights_the_human_pilot(has_begun):
    crew = cruising()
    crew.fall_silent(1 if has_begun else 0.02)
    assert crew.simulator.commander.request_mode(SimulatedMode.POSITION)
    before = len(crew.flown)
    crew.die(2)
    assert all(flown.step.setpoint is None for flown in crew.flown[before:])
    assert len(crew.flown[before:]) == has_begun
    assert crew.guardian.turn is None or crew.guardian.turn.hand_over is None


def test_it_leaves_the_vehicle_to_px4s_failsafe_after_a_stall_of_its_own():
    crew = cruising()
    crew.simulator.advance(0.6)
    crew.fall_silent(1)
    assert crew.flown == []


def test_it_stays_out_before_the_flight():
    crew = Crew()
    crew.fly(0.01)
    crew.die(1)
    assert crew.flown == []


def test_it_never_lifts_a_vehicle_that_stands():
    crew = Crew().fly_until(Stage.SPOOL_UP, then_s=0.8)
    crew.die(5)
    assert stands_upright(crew) and crew.simulator.truth()[:, 3].max() < 0.24
    assert {flown.step.setpoint.thrust for flown in crew.flown if flown.step.setpoint} == {0}


def test_just_after_lift_off_it_rises_clear_of_the_ground_and_then_lands_where_it_stood():
    crew = Crew().fly_until(Stage.CLIMB, then_s=0.2)
    crew.fall_silent(3)
    assert crew.position[2] > 0.7
    crew.die()
    assert stands_upright(crew) and np.abs(crew.position[:2]).max() < 0.2


@pytest.mark.parametrize(
    ("stage", "then_s"),
    [(Stage.DESCENT, 0.3), (Stage.DROP, 0.4), (Stage.LEVEL, 0), (Stage.SETTLE, 0), (Stage.IDLE, 0)],
)
def test_it_finishes_a_landing_in_a_gust_from_any_point(stage, then_s):
    crew = Crew(goal=[1, 0, 1.5], gust=GUST, simulation={"positioning": "mocap"}).fly_until(stage, then_s)
    crew.die()
    assert stands_upright(crew) and not any(
        Cause.UPSET_TOUCHDOWN in flown.step.causes for flown in crew.flown
    )


def test_a_drop_that_it_goes_round_from_waits_for_the_pipeline():
    crew = Crew(goal=[1, 0, 1.5], simulation={"positioning": "mocap"}).fly_until(Stage.DROP, then_s=0.1)
    shoves = [1.0]

    def shove_once():
        if shoves and crew.position[2] < 0.53:
            crew.simulator.vehicle.body["velocity"][0] += shoves.pop()

    crew.fall_silent(5, each_step=shove_once)
    assert "going round: a gust has spoilt the touchdown" in crew.events
    assert crew.position[2] > 0.6
    crew.fly_until(Stage.DONE)
    assert crew.pilot.outcome == "arrived" and stands_upright(crew)


def test_it_feels_for_ground_that_is_lower_than_it_seemed():
    crew = cruising()
    briefing, up = crew.pilot.briefing(), np.array([0, 0, 0.7])
    ways = [replace(way, site=replace(way.site, point=way.site.point + up)) for way in briefing.ways_down]
    crew.guardian.brief(briefing._replace(ways_down=tuple(ways)))
    crew.die()
    assert "going round: the ground is lower than it seemed" in crew.events and stands_upright(crew)


@pytest.mark.parametrize(("ground_tilt_deg", "most_m"), [(45, 0.35), (12, 0.65)])
def test_with_no_way_down_it_hands_over_once_px4_has_learned_the_wind(ground_tilt_deg, most_m):
    """PX4 alone gives way by 2.2 m, and with its default limit of 12° a single try does by 1.2 m."""
    crew = cruising(gust=GUST, simulation={"px4_parameters": {"MPC_TILTMAX_LND": ground_tilt_deg}})
    crew.forget_the_ways_down()
    crew.die()
    by_position = [flown.step for flown in crew.flown if isinstance(flown.step.setpoint, PositionSetpoint)]
    assert crew.guardian.turn.hand_over == "hold" and crew.simulator.request_hold()
    assert all(Cause.HAND_OVER in step.causes for step in by_position) and len(by_position) > 400
    crew.simulator.advance(8)
    since_s = crew.simulator.time_s - by_position[0].time_s
    track = crew.simulator.truth()[-round(100 * since_s) :, 1:3]
    assert np.linalg.norm(track - track[0], axis=1).max() < most_m
    assert "let go: PX4's position loop has learned the wind" in crew.events


def test_a_wind_that_is_never_learned_does_not_keep_it_from_handing_over():
    crew = cruising(gust=GUST, simulation={"px4_parameters": {"MPC_XY_VEL_I_ACC": 0}})
    crew.forget_the_ways_down()
    crew.die(200)
    assert crew.guardian.turn.hand_over == "hold" and "cannot learn" in crew.events[-1]


def test_it_hands_over_a_vehicle_that_never_rests_under_px4_if_there_is_room():
    pulses = {"kind": "pulse", "acceleration": [0, 1.2, 0], "duration_s": 1, "period_s": 2.5}
    crew = cruising(gust=[pulses], goal=[30, 0, 3])
    crew.forget_the_ways_down()
    crew.die(60)
    assert crew.guardian.turn.hand_over == "hold"
    assert max(math.hypot(*flown.state.velocity[:2]) for flown in crew.flown[-400:]) > 0.3
    assert min(flown.step.barrier_m for flown in crew.flown[200:]) > 0


def test_a_warm_loop_may_wander_as_far_as_the_barrier_and_then_the_user_is_told():
    crew = cruising()
    crew.fall_silent(4)
    hand_over, corridor = GentleHandOver(PositionLoop(), patience_s=None), crew.pilot.shield.corridor
    wandering = Tick(replace(crew.flown[-1].state, velocity=np.array([0.4, 0, 0])), 0.01, 0.01)
    assert not any(hand_over.watch(wandering, np.zeros(3), corridor, barrier_m=0.1) for _ in range(6000))
    assert hand_over.is_trying
    assert "take over by radio" in hand_over.watch(wandering, np.zeros(3), corridor, barrier_m=-0.01)
    assert not hand_over.is_trying


def in_gusts_that_px4_would_give_way_to(tmp_path, **changes):
    """In a lane, with 0.8 m of room on each side."""
    world = write_world(tmp_path / "lane.sdf", (20, 1.6, 3, 36, 0.2, 6), (20, -1.6, 3, 36, 0.2, 6))
    pulses = {"kind": "pulse", "acceleration": [0, 4.2, 0], "duration_s": 1, "period_s": 7}
    crew = cruising(world=world, map={"prior": world}, gust=[pulses], **changes)
    crew.forget_the_ways_down()
    crew.die(40)
    return crew


def test_it_keeps_the_vehicle_in_gusts_that_leave_px4_no_room_until_the_battery_is_low(tmp_path):
    crew = in_gusts_that_px4_would_give_way_to(tmp_path)
    assert crew.guardian.is_flying and sum("take over by radio" in event for event in crew.events) == 1
    assert all(isinstance(flown.step.setpoint, AttitudeSetpoint) for flown in crew.flown[-3000:])
    assert np.abs(crew.simulator.truth()[:, 2]).max() < 1.1
    crew.simulator.commander.drain_battery_to(0.15)
    crew.die(90)
    assert crew.guardian.turn.hand_over == "hold"


def test_it_hands_over_in_such_gusts_once_it_has_hovered_as_long_as_it_was_told_to(tmp_path):
    crew = in_gusts_that_px4_would_give_way_to(tmp_path, control={"guardian_hover_s": 45})
    assert crew.guardian.is_flying
    crew.die(70)
    assert crew.guardian.turn.hand_over == "hold"


def test_an_urgent_hand_over_does_not_wait_for_px4_to_learn_a_wind_that_keeps_changing():
    pulses = {"kind": "pulse", "acceleration": [3, 3, 0], "duration_s": 1, "period_s": 3}
    crew = cruising(gust=[pulses], control={"guardian_hover_s": 1})
    crew.forget_the_ways_down()
    crew.die(80)
    assert crew.guardian.turn.hand_over == "hold" and "cannot wait any longer" in crew.events[-1]


@pytest.mark.parametrize(("can_hold", "last_phase"), [(True, Phase.RELEASED), (False, Phase.DONE)])
def test_on_stop_hold_hands_over_only_to_a_px4_that_can_hold(can_hold, last_phase):
    crew = cruising(control={"on_stop": "hold"})
    crew.die(can_hold=can_hold)
    assert crew.flown[-1].step.phase is last_phase


@pytest.mark.parametrize(("turn_deg", "last_phase"), [(1, Phase.DONE), (20, Phase.RELEASED)])
def test_it_holds_still_through_a_reset_and_lands_only_if_the_map_still_lines_up(turn_deg, last_phase):
    crew = cruising()
    crew.fall_silent(3)
    before = crew.position
    crew.simulator.commander.reset_estimate(np.array([2.0, 0, 0]), math.radians(turn_deg))
    crew.fall_silent(2)
    assert np.linalg.norm(crew.position - before) < 0.1
    crew.die()
    assert crew.flown[-1].step.phase is last_phase


def test_it_stops_the_rotors_of_an_overturned_vehicle():
    crew = cruising()
    crew.fall_silent(2)
    last, on_its_side = crew.flown[-1], attitude_from_axis(np.array([1.0, 0, 0]), 0.0)
    for tick in range(1, 130):
        state = replace(last.state, time_s=last.state.time_s + tick / 100, attitude=on_its_side)
        flown = crew.guardian.step(state, last.status, last.now_s + tick / 100, can_hold=True)
    assert crew.guardian.turn.stage is Stage.CUT_OFF
    assert isinstance(flown.step.setpoint, AttitudeSetpoint) and flown.step.setpoint.thrust == 0
    assert flown.step.setpoint.attitude == pytest.approx(on_its_side)
