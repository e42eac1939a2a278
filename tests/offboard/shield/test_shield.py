"""The shield on made-up states. These tests need no compiled kernel, so they also measure its branches."""

import math
from dataclasses import replace

import numpy as np
import pytest

from constraints.lifted_barrier import Motion
from offboard.causes import Cause, causes_named, names_of, words_of
from offboard.errors import InputError
from offboard.messages import AttitudeSetpoint, PositionSetpoint
from offboard.rotations import rotation_matrix, tilt_of
from offboard.settings import Envelope, Limits, Mission, VehicleProfile
from offboard.shield.authority import check_envelope
from offboard.shield.shield import Shield
from offboard.shield.uncertainty import Uncertainty
from tests.support.scenes import box_corridor
from tests.support.states import SETTINGS, state_at

ANCHORED = SETTINGS.model_copy(update={"mission": Mission(waypoints=((5, 0, 1),), px4_origin=(0, 0, 0))})
MARGIN, HOVER = Uncertainty(SETTINGS).least, np.array([0, 0, 9.8])


def sensed(east_m=9.0, settings=ANCHORED, ground_m=-math.inf, **state):
    """A shield in a box that ends `east_m` ahead, after one step of hover."""
    shield = Shield(settings)
    shield.sense(state_at(0.0, **state), 0.0)
    shield.estimator.shadow(shield.tracker.state, 0.01)
    shield.declare(box_corridor([-9, -9, -9], [east_m, 9, 9], margin=MARGIN, ground_m=ground_m))
    again(shield, 0.01, **state)
    return shield


def again(shield, time_s, now_s=None, **state):
    tick = shield.sense(state_at(time_s, **state), time_s if now_s is None else now_s)
    shield.estimator.update(*tick, adapt=True)


def closing_m_s(shield, setpoint):
    """How fast the lifted point moves east under this setpoint, by PX4's own law for the tilt rate."""
    up, wanted_up = shield.estimator.up, rotation_matrix(setpoint.attitude)[:, 2]
    rate_rad_s = (math.asin(wanted_up[0]) - math.asin(up[0])) / 0.25
    _, velocity, acceleration = shield.estimator.predicted
    return velocity[0] + 0.5 * acceleration[0] + 0.25**2 * 9.8 * rate_rad_s


def test_an_input_inside_the_set_is_sent_as_it_is_and_certified():
    wanted = np.array([1.0, -0.5, 10.3])
    verdict = sensed().step(wanted, 0.0)
    assert verdict.causes is Cause.NONE and verdict.estimate.input == pytest.approx(wanted)


def test_a_proposal_toward_a_face_is_held_back():
    shield = sensed(east_m=0.5, velocity=(0.6, 0, 0))
    verdict = shield.step(np.array([6.0, 0, 9.8]), 0.0)
    assert verdict.causes is Cause.NONE and verdict.estimate.input[0] < 0.5
    assert 5 * verdict.barrier_m - 0.25 < closing_m_s(shield, verdict.setpoint) < 5 * verdict.barrier_m


def test_where_saturation_would_break_a_row_it_projects_again():
    shield, sideways = sensed(east_m=0.7, velocity=(1.15, 0, 0)), np.array([0, 9.0, 9.8])
    safe = shield.safe_inputs
    assert not safe.keeps_faces(shield.law.overdrive(safe.project(sideways, safe.rows()).point, 0.0, 0.01)[1])
    verdict = shield.step(sideways, 0.0)
    assert verdict.causes is Cause.NONE and verdict.estimate.input[1] > 1


@pytest.mark.parametrize(("east_m", "cause"), [(0.95, Cause.SATURATED), (-0.2, Cause.NO_SAFE_INPUT)])
def test_a_setpoint_that_cannot_meet_the_barrier_is_not_certified(east_m, cause):
    shield = sensed(east_m, velocity=(1.9, 0, 0))
    verdict = shield.step(HOVER, 0.0)
    assert verdict.causes is cause and closing_m_s(shield, verdict.setpoint) > 5 * verdict.barrier_m


def test_the_setpoint_never_tilts_past_its_limit():
    verdict = sensed(tilt_deg=40, force=(0, 0, 12.8)).step(np.array([30.0, 0, 5]), 0.0)
    assert math.degrees(tilt_of(verdict.setpoint.attitude)) <= 60.001
    setpoint, _ = sensed(tilt_deg=40).law.overdrive(np.array([30.0, 0, 5]), 0.0, 0.01)
    assert math.degrees(tilt_of(setpoint.attitude)) == pytest.approx(60)


@pytest.mark.parametrize("wanted", [None, np.full(3, np.nan)])
def test_with_no_sound_proposal_it_brakes(wanted):
    shield = sensed(velocity=(2, -1, 0))
    for _ in range(2):
        verdict = shield.step(wanted, 0.0)
    force = verdict.estimate.input
    assert (
        verdict.causes is Cause.NONE and force[0] < -2 and force[1] == pytest.approx(-force[0] / 2, rel=0.05)
    )


def test_the_backup_seeks_room_and_rises_off_the_ground_unless_it_is_aimed():
    shield = sensed(east_m=0.1, ground_m=0.9)
    force = shield.step(None, 0.0).estimate.input
    assert force[0] < -1 and force[2] > 11
    shield.backup.aim_at(np.array([0, 1.0, 1]))
    assert shield.step(None, 0.0).estimate.input[1] > 2


def test_a_setpoint_that_has_passed_no_barrier_is_never_certified():
    shield, still = sensed(), np.zeros(3)
    for setpoint in (
        shield.law.direct(HOVER, 0.0),
        shield.law.tilt_toward(HOVER, 9.8, 0.0),
        PositionSetpoint(still, still, still, 0.0),
    ):
        assert shield.judge(setpoint).causes is Cause.NO_BARRIER
    refused = shield.judge(AttitudeSetpoint(np.full(4, np.nan), 0.5))
    assert (refused.setpoint, refused.causes) == (None, Cause.NO_BARRIER | Cause.NO_SETPOINT)


def test_what_is_judged_is_what_is_sent():
    verdict = sensed().judge(AttitudeSetpoint(np.eye(4)[0], 7.0))
    assert verdict.setpoint.thrust == 1 and verdict.estimate.input[2] > 16


def test_a_late_setpoint_and_an_old_state_are_not_certified():
    shield = sensed()
    again(shield, 0.07)
    assert shield.step(HOVER, 0.0).causes is Cause.LATE_SETPOINT
    for now_s in (0.1, 0.14, 0.18):
        shield.estimator.update(*shield.sense(None, now_s), adapt=True)
        causes = shield.step(HOVER, 0.0).causes
    assert causes is Cause.STALE_STATE


@pytest.mark.parametrize(("near_ground", "cause"), [(False, Cause.GUST), (True, Cause.NONE)])
def test_a_gust_beyond_the_envelope_counts_but_for_the_grounds_push(near_ground, cause):
    shield = sensed(settings=ANCHORED.model_copy(update={"envelope": Envelope(gust=1, gust_step=1)}))
    for tick in range(2, 30):
        again(shield, tick / 100, velocity=(0.03 * tick, 0, 0))
        causes = shield.step(HOVER, 0.0, near_ground).causes
    assert causes is cause and (shield.envelope.largest_gust > 2) != near_ground


def test_thrust_that_the_mixer_gives_up_is_named_apart_from_a_gust():
    shield = sensed(settings=ANCHORED.model_copy(update={"envelope": Envelope(gust=1, gust_step=1)}))
    for tick in range(2, 15):
        shield.judge(shield.law.lean(np.array([0.8, 0]), 9.8, 0.0))
        again(shield, tick / 100, velocity=(0, 0, -0.02 * (tick - 1)))
    causes = shield.judge(shield.law.lean(np.array([0.8, 0]), 9.8, 0.0)).causes
    assert causes == Cause.NO_BARRIER | Cause.THRUST_LOST


def test_a_corridor_that_is_refused_changes_nothing():
    shield = sensed(velocity=(1, 0, 0))
    before, tight = shield.corridor, box_corridor([-9, -9, -9], [0.45, 9, 9], margin=MARGIN)
    assert shield.offer(tight) is Cause.OUTSIDE_CORRIDOR and shield.corridor is before and shield.is_inside()
    assert not shield.offer(tight, Motion(np.zeros(3), np.zeros(3), np.zeros(3))) and shield.corridor is tight
    assert not shield.safe_inputs.holds(HOVER)


def test_another_shield_goes_on_from_its_memory_with_the_same_setpoint():
    first, second = sensed(velocity=(1, 0, 0), force=(2, 0, 9.8)), Shield(ANCHORED)
    first.step(None, 0.0)
    second.resume(first.memory, first.corridor)
    setpoints = []
    for shield in (first, second):
        again(shield, 0.02, velocity=(1.01, 0, 0))
        setpoints.append(shield.step(np.array([-1.0, 0, 10]), 0.0).setpoint)
    assert setpoints[1].attitude == pytest.approx(setpoints[0].attitude)
    assert setpoints[1].thrust == pytest.approx(setpoints[0].thrust, abs=1e-4)


def test_on_the_ground_it_only_guards_and_remembers():
    shield, other = Shield(SETTINGS), Shield(SETTINGS)
    assert shield.sense(None, 0.0) is shield.send(None) is shield.corridor is shield.memory is None
    shield.sense(state_at(0.01), 0.01, standing=True)
    assert shield.send(shield.law.level(0.0, 0.0)).thrust == 0
    other.resume(shield.memory, None)
    assert other.corridor is None and other.tracker.state.position == pytest.approx([0, 0, 0.227])


def test_an_overturned_vehicle_is_asked_for_no_torque():
    shield = sensed(tilt_deg=90)
    lying = shield.tracker.state
    sent = shield.send(shield.law.rotors_off(lying))
    assert sent.thrust == 0 and sent.attitude == pytest.approx(lying.attitude)
    assert math.degrees(tilt_of(shield.send(replace(sent, thrust=0.5)).attitude)) == pytest.approx(60)


def test_where_no_time_has_passed_the_thrust_stays():
    shield = sensed()
    setpoint, sent = shield.law.overdrive(np.array([0, 0, 12.0]), 0.0, dt_s=0.0)
    assert setpoint.thrust == pytest.approx(0.728) and sent[2] == pytest.approx(12)


def test_every_cause_has_a_name_and_words():
    every = ~Cause.NONE
    assert causes_named(names_of(every)) == every and len(names_of(every)) == len(Cause.__members__) - 1
    assert len({words_of(name) for name in names_of(every)}) == len(names_of(every))


@pytest.mark.parametrize(
    ("vehicle", "limits", "fix"),
    [
        (VehicleProfile(hover_thrust=0.8), Limits(), "lighten"),
        (VehicleProfile(), Limits(tilt_deg=25), "tilt_deg"),
    ],
)
def test_an_envelope_that_thrust_cannot_meet_is_refused(vehicle, limits, fix):
    with pytest.raises(InputError, match=fix):
        check_envelope(vehicle, Envelope(), limits)


def test_a_position_that_px4_calls_inaccurate_is_not_certified():
    shield = sensed()
    shield.sense(replace(state_at(0.02), horizontal_accuracy_m=0.6), 0.02)
    assert shield.step(HOVER, 0.0).causes is Cause.POSITION_ACCURACY
