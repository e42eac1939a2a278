"""Which of a scenario's faults act at a given time."""

import math
from collections.abc import Iterable

from worlds.scenario import Fault, FaultKind

DEFAULT_SIZES: dict[FaultKind, float] = {
    "packet_loss": 0.2,
    "position_reset": 2.0,
    "gnss_jump": 2.0,
    "yaw_reset": 30.0,
    "thrust_change": 0.8,
    "battery_low": 0.15,
    "sensor_dust": 0.1,
}
_USUAL_STALL_S = 2.0


def size_of(fault: Fault) -> float:
    return DEFAULT_SIZES[fault.kind] if fault.size is None else fault.size


def stall_s(fault: Fault) -> float:
    return fault.duration_s or _USUAL_STALL_S


class FaultSchedule:
    """Times count from the end of take-off. Before that, pass any negative time."""

    def __init__(self, faults: Iterable[Fault]) -> None:
        self._faults: dict[FaultKind, list[Fault]] = {}
        for fault in sorted(faults, key=lambda fault: fault.t):
            self._faults.setdefault(fault.kind, []).append(fault)
        self._waiting = {kind: list(faults) for kind, faults in self._faults.items()}

    def __bool__(self) -> bool:
        return bool(self._faults)

    def active(self, kind: FaultKind, t: float) -> Fault | None:
        """The fault of this kind that has begun and not yet ended."""
        for fault in self._faults.get(kind, ()):
            if fault.t <= t < fault.t + (fault.duration_s or math.inf):
                return fault
        return None

    def due(self, kind: FaultKind, t: float) -> Fault | None:
        """The next fault of this kind whose time has come. Each is handed out once."""
        waiting = self._waiting.get(kind)
        return waiting.pop(0) if waiting and waiting[0].t <= t else None
