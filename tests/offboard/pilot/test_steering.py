import math

import pytest

from offboard.commands.orders import Steer, Sticks
from offboard.pilot.steering import Steering
from offboard.settings import Limits

CENTRED = Sticks(0.1, -0.1, 0.1, 0.0)


def steering(*orders):
    made = Steering(Limits(speed=2, climb_speed=1))
    for order in orders:
        made.take(order, 0.0)
    return made


def test_a_velocity_lasts_half_a_second():
    steered = steering(Steer((1, 2, 3), 0.5))
    steered.let_lapse(0.5)
    assert (steered.course(0).velocity.tolist(), steered.course(0).heading_rad) == ([1, 2, 3], 0.5)
    steered.let_lapse(0.51)
    assert not steered.active and not steered.course(0).velocity.any()


def test_a_throttle_that_rests_at_the_bottom_does_nothing_until_it_has_been_centred():
    down = Sticks(0, 0, -1, 0)
    assert not steering(down).active
    assert steering(down, CENTRED, down).course(0).velocity.tolist() == [0, 0, -1]


def test_sticks_are_relative_to_the_heading_and_begin_at_the_dead_band():
    course = steering(CENTRED, Sticks(1, 0.575, 0.1, -1)).course(math.pi / 2)
    assert course.velocity == pytest.approx([-1, 2, 0]) and course.heading_rad < math.pi / 2


def test_sticks_come_before_a_program_until_they_are_let_go():
    steered = steering(Steer((1, 0, 0)), CENTRED)
    assert steered.course(0).velocity[0] == 1
    for order in (Sticks(-1, 0, 0, 0), Steer((1, 0, 0))):
        steered.take(order, 0.0)
    steered.cancel()
    assert steered.course(0).velocity[0] == -2
    steered.take(CENTRED, 0.0)
    assert not steered.active
