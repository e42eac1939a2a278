"""An estimate of PX4's clock, from the stamps on its messages and the host's monotonic clock."""

import math
import threading

DRIFT = 1e-3
"""The estimate runs slow by this share, so that new stamps keep it close."""
SETTLE_S = 0.05
"""A backlog has drained within this. Stamps that stay late for longer mean that a simulator fell behind."""
PAUSE_AFTER_S = 0.04
"""A simulator that sends nothing at all for this long is taken to be paused."""
LONGEST_PAUSE_S = 30.0
"""After this it is taken to be gone, and time runs on so that the flight can end."""
STALL_S = 0.5
"""If `now` is not called for this long, it was this process that stood still."""
RATE_WINDOW_S = 1.0


class Px4Clock:
    """Follows the least delayed stamps, so that a backlog shows up as old and does not turn time back.

    Stamps alone cannot tell a slow clock from a link that lags more and more. A quick round trip can.
    A real vehicle's clock never stops. A simulator's may have any speed or pause, as the estimate then does.
    Any thread may call any method.
    """

    def __init__(self, simulated: bool) -> None:
        self.simulated = simulated
        self.is_ours = simulated
        """It is that of a simulator which we started, and not of one that was recognised later."""
        self.one_way_latency_s = 0.0
        self._lock = threading.Lock()
        self._anchor_px4_s = self._anchor_host_s = 0.0
        self.rate = 1.0
        """Seconds of PX4's clock in one of the host's."""
        self._window_start: tuple[float, float] | None = None
        self.newest_stamp_s = self._heard_host_s = self._asked_host_s = self._answer_s = -math.inf
        self._late_since_host_s: float | None = None
        self._sent_after_host_s = -math.inf

    def mark_simulated(self) -> None:
        """The vehicle has turned out to be a simulator."""
        self.simulated = True

    def allow_for_round_trip(self, round_trip_s: float) -> None:
        self.one_way_latency_s = round_trip_s / 2

    def hear(self, host_s: float, stamp_s: float | None = None) -> None:
        """Notes that a message has arrived, with PX4's stamp if it has one."""
        with self._lock:
            if host_s - self._heard_host_s > STALL_S:  # What comes now may be a backlog.
                self._late_since_host_s = None
            self._heard_host_s = host_s
            if stamp_s is None or stamp_s <= self.newest_stamp_s:
                return
            first = self.newest_stamp_s == -math.inf
            self.newest_stamp_s = stamp_s
            if not first and stamp_s < self._extrapolate(host_s) and not self._fell_behind(host_s):
                longest_way_s = max(host_s - self._sent_after_host_s - 2 * self.one_way_latency_s, 0.0)
                if (latest_s := stamp_s + longest_way_s) < self._extrapolate(host_s):
                    self._anchor_px4_s, self._anchor_host_s = latest_s, host_s
                return
            self._anchor_px4_s, self._anchor_host_s, self._late_since_host_s = stamp_s, host_s, None
            if self.simulated:
                self._measure_rate(host_s, stamp_s)

    def hear_answer(self, asked_host_s: float) -> None:
        """A ping has come back. What arrives after it left PX4 after that ping was sent."""
        with self._lock:
            self._sent_after_host_s = asked_host_s

    def now(self, host_s: float) -> float:
        """PX4's clock now. It never goes back, and is 0 until a stamp has arrived."""
        with self._lock:
            if self.newest_stamp_s == -math.inf:
                return 0.0
            unwatched_s = host_s - self._asked_host_s
            silent_s = host_s - self._heard_host_s
            if self.simulated and unwatched_s < STALL_S and PAUSE_AFTER_S < silent_s < LONGEST_PAUSE_S:
                self._anchor_host_s += min(unwatched_s, silent_s - PAUSE_AFTER_S)
                self._window_start = None
            self._asked_host_s = host_s
            self._answer_s = max(self._answer_s, self._extrapolate(host_s))
            return self._answer_s

    def silent_s(self, host_s: float) -> float:
        """Since anything was heard."""
        return host_s - self._heard_host_s

    def px4_time_of(self, host_s: float) -> float:
        """PX4's clock at a recent moment of the host's, such as a frame's capture."""
        with self._lock:
            return self._extrapolate(host_s + self.one_way_latency_s)

    def _extrapolate(self, host_s: float) -> float:
        return self._anchor_px4_s + self.rate * (1 - DRIFT) * (host_s - self._anchor_host_s)

    def _fell_behind(self, host_s: float) -> bool:
        if self._late_since_host_s is None:
            self._late_since_host_s = host_s
        return self.simulated and host_s - self._late_since_host_s > SETTLE_S

    def _measure_rate(self, host_s: float, stamp_s: float) -> None:
        start_host_s, start_stamp_s = self._window_start = self._window_start or (host_s, stamp_s)
        if host_s - start_host_s >= RATE_WINDOW_S:
            self.rate = min((stamp_s - start_stamp_s) / (host_s - start_host_s), 1.0)
            self._window_start = (host_s, stamp_s)
