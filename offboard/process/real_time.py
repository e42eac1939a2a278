"""Slows a flight in direct mode down to the wall clock, for somebody who takes part in it."""

import time

_LONGEST_CATCH_UP_S = 0.05


class RealTime:
    def __init__(self) -> None:
        self._offset_s: float | None = None

    def wait_for(self, simulated_s: float) -> None:
        """Time that has been lost is not made up."""
        behind_s = time.monotonic() - simulated_s
        if self._offset_s is None or behind_s > self._offset_s + _LONGEST_CATCH_UP_S:
            self._offset_s = behind_s
        time.sleep(max(self._offset_s - behind_s, 0.0))

    def begin_again(self) -> None:
        self._offset_s = None
