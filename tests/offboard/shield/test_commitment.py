import numpy as np
import pytest

from constraints.lifted_barrier import Motion
from offboard.causes import Cause
from offboard.shield.authority import stopping_of
from offboard.shield.commitment import Commitment
from offboard.shield.uncertainty import Uncertainty
from tests.support.scenes import box_corridor
from tests.support.states import SETTINGS

MARGIN, HERE = Uncertainty(SETTINGS).least, np.zeros(3)


def east(speed_m_s, acceleration=0.0):
    return Motion(HERE, np.array([speed_m_s, 0, 0]), np.array([acceleration, 0, 0]))


def up_to(east_m, **more):
    return box_corridor(-np.ones(3), [east_m, 1, 1], **{"margin": MARGIN, **more})


def committed(corridor):
    return Commitment(corridor, stopping_of(SETTINGS))


def assess(commitment, motion, now_s=0.0):
    return commitment.assess(motion.position, np.concatenate(motion), now_s)


def test_a_corridor_that_the_state_is_outside_waits_and_is_then_not_certified():
    commitment, moving = committed(up_to(0.3)), east(0.4)
    assert not commitment.offer(up_to(1), moving, 0.0)
    assert assess(commitment, moving) == (pytest.approx(0.8), Cause.NONE)
    refusals = [commitment.offer(up_to(0.1), moving, now_s) for now_s in (0.1, 0.2, 0.5)]
    assert refusals == [Cause.OUTSIDE_CORRIDOR, Cause.OUTSIDE_CORRIDOR, Cause.NONE]
    assert assess(commitment, moving) == (pytest.approx(-0.1), Cause.BACKING_OUT)
    assert assess(commitment, east(0))[1] is assess(commitment, moving)[1] is Cause.NONE


def test_one_that_shows_the_vehicle_far_inside_its_margin_is_taken_at_once():
    commitment = committed(up_to(1))
    assert not commitment.offer(up_to(-0.5), east(0), 0.0)
    assert assess(commitment, east(0))[1] == Cause.OUTSIDE_CORRIDOR | Cause.BACKING_OUT


def test_a_corridor_is_refused_unless_the_vehicle_can_stop_in_it():
    braking_m_s2 = stopping_of(SETTINGS).braking_m_s2
    needed_m = 10**2 / (2 * braking_m_s2) + 10 * (0.05 + 0.1 + braking_m_s2 / 75.3)
    commitment, short = committed(up_to(50)), up_to(needed_m - 0.5)
    assert not commitment.offer(up_to(needed_m + 0.01), east(10), 0.0)
    assert commitment.offer(short, east(10), 0.0) is Cause.NO_ROOM_TO_STOP
    assert assess(commitment, east(10))[1] is Cause.NONE
    assert not commitment.offer(short, east(10), 0.4)
    assert assess(commitment, east(10))[1] is Cause.NO_ROOM_TO_STOP
    assert assess(commitment, east(10, acceleration=-3))[1] is Cause.NONE


@pytest.mark.parametrize(("accuracy_m", "lasts_s"), [(0.26, 1.0), (0.052, 4.0), (0.02, 5.0)])
def test_a_corridor_expires_once_the_position_may_have_drifted_past_its_margin(accuracy_m, lasts_s):
    margin = Uncertainty(SETTINGS).before_flight(accuracy_m)
    commitment = committed(up_to(1, made_s=10.0, margin=margin))
    assert assess(commitment, east(0), 10 + 0.98 * lasts_s)[1] is Cause.NONE
    assert assess(commitment, east(0), 10 + 1.02 * lasts_s)[1] is Cause.CORRIDOR_EXPIRED


def test_a_corridor_through_unseen_space_certifies_nothing():
    assert assess(committed(up_to(1, assumed=True)), east(0))[1] is Cause.UNSEEN_SPACE
