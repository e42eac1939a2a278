"""Joins a flight to ROS 2: goals in, and pictures out."""

import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager

from offboard.commands.desk import Desk, Watcher
from offboard.ros2.complaints import Complaints
from offboard.ros2.middleware.choice import find_middleware
from offboard.ros2.settings import Ros2

_PERIOD_S = 0.05


def ros2_watcher(settings: Ros2) -> Watcher:
    """Without a middleware it raises InputError at once."""
    find_middleware()
    from offboard.ros2.display import Display
    from offboard.ros2.goal_listener import GoalListener
    from offboard.ros2.node import Node

    @contextmanager
    def watch(desk: Desk, say: Callable[[str], None]) -> Iterator[None]:
        with closing(Node(settings)) as node, ExitStack() as threads:
            display = Display(node, settings)
            threads.enter_context(_repeating("publishing", lambda: display.show(desk.snapshot), say))
            if settings.goals:  # On a thread of their own, since a slow network blocks the other.
                listener = GoalListener(node, settings, desk, say)
                threads.enter_context(_repeating("reading goals", listener.listen, say))
            goals = f" Anyone on that domain can send goals, on {settings.goal_topic}." * settings.goals
            say(f"Publishing under {settings.namespace} on ROS domain {node.domain_id}.{goals}")
            if (hidden := node.why_nodes_are_hidden()) is not None:
                say(f"Warning: RViz and other nodes may not find it: {hidden[0]}; {hidden[1]}")
            yield

    return watch


@contextmanager
def _repeating(name: str, act: Callable[[], None], say: Callable[[str], None]) -> Iterator[None]:
    ended, complaints = threading.Event(), Complaints(say)

    def repeat() -> None:
        while not ended.wait(_PERIOD_S):
            try:
                act()
            except Exception as error:  # One failure must not cost all later goals or pictures.
                complaints.add(f"Warning: {name} on ROS 2 failed with {error!r}.")

    thread = threading.Thread(target=repeat, name=f"ros2 {name}", daemon=True)
    thread.start()
    try:
        yield
    finally:
        ended.set()
        thread.join()
