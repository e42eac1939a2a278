"""Whether PX4 has an estimate to fly on, from ESTIMATOR_STATUS.

Before 1.16 any fault of the filter, such as a clipped accelerometer, clears all of its flags at once, and a
gap in the aiding clears the horizontal ones. PX4 flies on through both. So the flags are then believed only
when the accuracy that PX4 reports has worsened too.
"""

import math

FLAGS = {
    "horizontal velocity": 2,
    "vertical velocity": 4,
    "horizontal position": 8 | 16,
    "height": 32 | 64,
}
"""Of each, one bit is enough. The attitude's bit is left out: no position is valid without an attitude, and
in 1.14 that bit waits for a heading, which vision in its own frame never gives."""
GLOBAL_FLAG = 16
_CLEARED_BY_A_FAULT = 2 | 4 | 8 | 16 | 32
_VERTICAL = ("vertical velocity", "height")
DEAD_RECKONING_S = 5.0
"""PX4's default EKF2_NOAID_TOUT, for which later releases keep their flags up."""
MOST_WORSENING_M = 0.5


class Validity:
    def __init__(self) -> None:
        self.missing: list[str] = list(FLAGS)
        self.is_global = False
        self._sound_s, self._sound_accuracy_m = -math.inf, -math.inf

    def receive(self, time_s: float, flags: int, accuracy_m: float, steady_flags: bool) -> None:
        """`steady_flags` is the release's. A fault shows by its pattern, even if the release is not known."""
        cleared = [name for name, bits in FLAGS.items() if not flags & bits]
        if not cleared:
            self._sound_s, self._sound_accuracy_m = time_s, accuracy_m
        else:
            fault = not flags & _CLEARED_BY_A_FAULT
            gap = time_s - self._sound_s < DEAD_RECKONING_S and not set(cleared) & set(_VERTICAL)
            as_good = accuracy_m <= self._sound_accuracy_m + MOST_WORSENING_M
            if as_good and (fault or (gap and not steady_flags)):
                return
        self.missing, self.is_global = cleared, bool(flags & GLOBAL_FLAG)
