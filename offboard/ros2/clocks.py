"""The two clocks that ROS stamps messages with: the wall clock, and a simulator's on /clock."""

import time
from collections import deque
from collections.abc import Callable
from typing import Protocol

from offboard.ros2.wire import BadMessage

CLOCK_TOPIC = "/clock"
_WINDOW_S = 1.0


class RosClock(Protocol):
    def px4_time_of(self, stamp_s: float) -> float: ...


class WallClock:
    def __init__(self, px4_time_of_host: Callable[[float], float]) -> None:
        self._px4_time_of_host = px4_time_of_host

    def px4_time_of(self, stamp_s: float) -> float:
        return self._px4_time_of_host(time.monotonic() - (time.time() - stamp_s))


class SimulatedClock:
    """It runs with PX4's, whatever the simulator's speed. The least delayed of the recent ticks sets it."""

    def __init__(self, px4_time_of_host: Callable[[float], float]) -> None:
        self._px4_time_of_host = px4_time_of_host
        self._offsets: deque[tuple[float, float]] = deque()
        self._newest_s: float | None = None

    def tick(self, simulated_s: float, host_s: float) -> None:
        """/clock said `simulated_s`, at `host_s` or a little sooner."""
        if simulated_s == self._newest_s:
            return  # It is paused, and its frames must age.
        self._newest_s = simulated_s
        self._offsets.append((host_s, self._px4_time_of_host(host_s) - simulated_s))
        while self._offsets[0][0] < host_s - _WINDOW_S:
            self._offsets.popleft()

    def px4_time_of(self, stamp_s: float) -> float:
        if not self._offsets:
            raise BadMessage(f"nothing comes on {CLOCK_TOPIC}; publish it, or remove ros2.use_sim_time")
        return stamp_s + min(offset_s for _, offset_s in self._offsets)
