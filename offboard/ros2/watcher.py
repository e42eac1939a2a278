"""Joins a flight to ROS 2, on a thread of its own: goals in, and pictures out."""

import threading
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager

from offboard.commands.desk import Desk, Watcher
from offboard.ros2.complaints import Complaints
from offboard.ros2.settings import Ros2

_PERIOD_S = 0.05


def ros2_watcher(settings: Ros2) -> Watcher:
    """Without the `ros2` extra it raises InputError at once."""
    from offboard.ros2.display import Display
    from offboard.ros2.goal_listener import GoalListener
    from offboard.ros2.node import Node

    @contextmanager
    def watch(desk: Desk, say: Callable[[str], None]) -> Iterator[None]:
        with closing(Node(settings)) as node:
            display, complaints, ended = Display(node, settings), Complaints(say), threading.Event()
            goals = GoalListener(node, settings, desk, say) if settings.goals else None

            def serve() -> None:
                while not ended.wait(_PERIOD_S):
                    try:
                        if goals is not None:
                            goals.listen()
                        if (snapshot := desk.snapshot) is not None:
                            display.show(snapshot)
                    except Exception as error:  # A picture that fails must not cost the next goal.
                        complaints.add(f"Warning: the exchange with ROS 2 failed with {error!r}.")

            say(_greeting(settings, node.domain_id))
            thread = threading.Thread(target=serve, name="ros2-watcher", daemon=True)
            thread.start()
            try:
                yield
            finally:
                ended.set()
                thread.join()

    return watch


def _greeting(settings: Ros2, domain_id: int) -> str:
    goals = f" Anyone on that domain can send goals, on {settings.goal_topic}." * settings.goals
    return f"Publishing under {settings.namespace} on ROS domain {domain_id}.{goals}"
