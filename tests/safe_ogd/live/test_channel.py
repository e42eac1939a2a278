import threading
from contextlib import contextmanager
from multiprocessing import Pipe

import numpy as np
import pytest

from offboard.commands.desk import Desk
from offboard.commands.orders import GoTo, Hold, Land
from safe_ogd.live.channel import EVENTS_SHOWN, FlightEnd, ViewEnd
from tests.safe_ogd.live.made_up import HERE, POST, snapshot

PATIENCE_S = 60
ORDERS = [GoTo((1.0, 2.0, 3.0)), Hold(), Land()]


@contextmanager
def channel(commands=True):
    desk, (ours, theirs) = Desk(), Pipe()
    thread = threading.Thread(target=FlightEnd(ours, desk, commands).answer)
    thread.start()
    with ours:
        with theirs:
            yield desk, ViewEnd(theirs)
        thread.join()


@pytest.mark.parametrize(("commands", "taken"), [(True, ORDERS), (False, [])])
def test_orders_reach_the_desk_only_if_the_view_may_command(commands, taken):
    with channel(commands) as (desk, view):
        for order in ORDERS:
            view.submit(order)
        assert view.next_update(PATIENCE_S) is not None
    assert list(desk.take_orders()) == taken
    assert desk.wants_to_land == commands


@pytest.mark.parametrize(
    "nonsense",
    [b"\xff", b"3", b'["goto", [1, 2, NaN]]', b'["goto", "123"]', b'["take off", null]', b" " * 5000],
    ids=["no text", "no pair", "not finite", "no vector", "no such order", "too long"],
)
def test_nonsense_ends_the_conversation_and_orders_nothing(nonsense):
    desk, (ours, theirs) = Desk(), Pipe()
    with ours, theirs:
        theirs.send_bytes(nonsense)
        ViewEnd(theirs).submit(Land())
        FlightEnd(ours, desk, True).answer()
    assert list(desk.take_orders()) == []


def test_the_view_gets_only_the_newest_snapshot_and_each_map_once():
    events = [(float(n), f"event {n}") for n in range(100)]
    with channel() as (desk, view):
        assert view.next_update(PATIENCE_S).snapshot is None
        for east_m in range(50):
            desk.post(snapshot(np.add(HERE, [east_m, 0, 0]), events=events))
        first = view.next_update(PATIENCE_S)
        assert first.snapshot.step.position[0] == HERE[0] + 49
        assert first.snapshot.events == events[-EVENTS_SHOWN:]
        assert np.array_equal(first.obstacles, POST)
        assert view.next_update(PATIENCE_S).snapshot is None
        desk.post(snapshot())
        second = view.next_update(PATIENCE_S)
        assert second.snapshot is not None and second.obstacles is None


@pytest.mark.parametrize("obstacles", [np.empty((0, 3)), np.asfortranarray(POST, np.float32), POST[::2]])
def test_a_map_of_any_layout_arrives_whole(obstacles):
    with channel() as (desk, view):
        desk.post(snapshot(obstacles=obstacles))
        assert np.array_equal(view.next_update(PATIENCE_S).obstacles, obstacles)


def test_a_silent_flight_is_asked_once_and_one_that_has_gone_is_noticed():
    ours, theirs = Pipe()
    with theirs:
        with ours:
            view = ViewEnd(theirs)
            assert [view.next_update(0) for _ in range(3)] == [None] * 3
            ours.recv_bytes()
            assert not ours.poll()
        with pytest.raises(EOFError):
            view.next_update(PATIENCE_S)
