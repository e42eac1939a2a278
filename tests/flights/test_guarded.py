"""Guarded flight in direct mode, under orders that would wreck a vehicle that simply obeyed."""

import numpy as np
import pytest

from offboard.commands.desk import Desk
from offboard.commands.orders import GoTo, Land, Steer, Sticks
from offboard.errors import InputError
from sitl.flight import SimulatedFlight
from tests.support.flying import QUICK_SENSOR, fly, is_certified_but_for, write_world
from worlds.scenario_file import load_commanded

CENTRED = Sticks(0, 0, 0, 0)
IN_MOTION_CAPTURE = {"simulation": QUICK_SENSOR | {"positioning": "mocap"}}
RACER_IN_MOTION_CAPTURE = {"vehicle": "racer", **IN_MOTION_CAPTURE}


class Steered:
    """`order_at` is asked for an order ten times a second after take-off, until it lands."""

    def __init__(self, order_at, seconds, **changes):
        changes = {"simulation": QUICK_SENSOR} | changes
        self.flight, self.rows, self._due_s = (
            SimulatedFlight(load_commanded(None, **changes), "direct", desk=Desk()),
            [],
            0,
        )
        self._order_at, self._seconds = order_at, seconds
        self.summary = self.flight.run(None, self._act)
        self.t, self.position, self.velocity, self.barrier_m = map(np.array, zip(*self.rows, strict=True))

    def _act(self, step):
        pilot, desk = self.flight.pilot, self.flight.desk
        if pilot.takeoff_end_s is None or (t := step.time_s - pilot.takeoff_end_s) > self._seconds + 0.2:
            return
        self.rows.append((t, step.position, desk.snapshot.velocity, step.barrier_m))
        if t >= self._due_s:
            self._due_s += 0.1
            if order := Land() if t >= self._seconds else self._order_at(t):
                desk.submit(order)

    def at(self, t):
        return self.position[np.searchsorted(self.t, t)]


@pytest.fixture
def wall(tmp_path):
    """Its face is at x = 12."""
    return write_world(tmp_path / "wall.sdf", (12.25, 0, 4, 0.5, 80, 8))


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"limits": {"speed": 8}, **IN_MOTION_CAPTURE},
        {"limits": {"speed": 12, "acceleration": 5}, **RACER_IN_MOTION_CAPTURE},
    ],
    ids=["x500", "fast", "racer"],
)
def test_the_barrier_stops_it_at_a_wall_with_the_gust_behind_it(wall, changes):
    flown = Steered(
        lambda _: Steer((50, 0, 0)),
        7,
        world=wall,
        gust=[{"acceleration": [4.5, 0, 0], "t": [0, 7]}],
        **changes,
    )
    assert flown.summary.passed and is_certified_but_for(flown.summary, "no_room_to_stop", most_steps=20)
    assert flown.velocity[:, 0].max() > 3.3 and 11 < flown.at(6.9)[0] < 11.6
    assert 0 < flown.barrier_m[-30] < 0.06


def test_without_the_projection_the_same_order_ends_in_the_wall(wall):
    flown = Steered(lambda _: Steer((50, 0, 0)), 7, world=wall, control={"controller": "no-projection"})
    assert flown.summary.collided and flown.summary.contact.startswith("m1")


def test_it_slides_along_a_wall_at_the_speed_that_is_asked_along_it(wall):
    flown = Steered(lambda _: Steer((2.5, 1.5, 0)), 11, world=wall)
    (x, y, z), (_, y_before, _) = flown.at(11), flown.at(8)
    assert flown.summary.passed and 11 < x < 11.4 and abs(z - 1.2) < 0.1
    assert (y - y_before) / 3 == pytest.approx(1.5, abs=0.2)


@pytest.mark.parametrize("velocity", [(-3, 0, 0), (0, 0, 3), (0, 3, 0)])
def test_it_stays_out_of_space_that_it_does_not_look_at(velocity):
    flown = Steered(lambda _: Steer(velocity, yaw_rad=0.0), 4)
    assert flown.summary.passed and np.linalg.norm(flown.position - [0, 0, 1.2], axis=1).max() < 0.8


@pytest.mark.parametrize("order", [Steer((-3, 0, 0)), GoTo((-20, 0, 1.2))])
def test_a_narrow_camera_turns_to_look_before_it_is_too_near_to_see(order):
    flown = Steered(lambda _: order, 6, sensor={"model": "d435"}, simulation={})
    assert flown.at(6)[0] < -5


def test_a_velocity_lapses_and_the_vehicle_stops_without_turning_back():
    flown = Steered(lambda t: Steer((2, 0, 0)) if t < 2.95 else None, 6)
    assert flown.velocity[np.searchsorted(flown.t, 3.35), 0] == pytest.approx(2, abs=0.05)
    assert np.abs(flown.velocity[flown.t > 5.3]).max() < 0.1 and flown.velocity[:, 0].min() > -0.1


def test_the_flight_box_holds_it_off_ground_that_no_sensor_shows():
    blind = {"sensor": {"source": "none"}, "map": {"unseen": "free"}, "limits": {"box_max": [4, 4, 3]}}
    flown = Steered(lambda _: Steer((3, 0, -3)), 5, **blind)
    assert flown.summary.passed and flown.at(5) == pytest.approx([3.97, 0, 0.73], abs=0.05)


def test_sticks_turn_it_and_fly_it_the_way_that_it_faces():
    def sticks(t):
        return CENTRED if t < 0.2 or 1.7 < t < 2.5 else Sticks(0, 0, 0, 1) if t < 2.5 else Sticks(1, 0, 0, 0)

    x, y, _ = Steered(sticks, 6).at(6)
    assert y > 6 and abs(x) < 0.3 * y


def test_a_flight_that_would_wait_for_orders_from_nobody_is_refused():
    with pytest.raises(InputError, match="nothing could give an order"):
        fly(commands={"wait": True})


@pytest.mark.parametrize("operator", ["ram", "random"])
def test_a_reckless_operator_touches_nothing_in_a_forest(operator):
    summary, steps, _ = fly(
        simulation={"operator": operator, "operator_s": 8, **QUICK_SENSOR}, commands={"skip_goal": True}
    )
    assert summary.passed and summary.outcome == "landed" and summary.path_length_m > 1
    assert sum(step.phase == "guarded" and step.barrier_m < 0.06 for step in steps) > 100
