"""The stretches of a flight in which the shield would have acted."""

from dataclasses import dataclass

from offboard.shadow.reasons import Reason
from offboard.shadow.track import Row, Track
from offboard.table import Vector

_LONGEST_PAUSE_S = 0.5
_SHORTEST_S = 0.1
"""Less than this in all is a few noisy commands, which the tilt would not have followed anyway."""
_IN_A_LANDING = (Reason.OBSTACLE, Reason.SENSOR)
"""A flight's own landing would have looked at its site first, and has no barrier at its end."""


@dataclass(frozen=True, slots=True)
class Intervention:
    reason: Reason
    start_s: float
    end_s: float
    position: Vector
    speed_m_s: float
    """These two are of its start."""


def interventions_of(track: Track) -> list[Intervention]:
    """In order of their starts. Those for different reasons may overlap."""
    stretches: dict[Reason, list[list[Row]]] = {reason: [] for reason in Reason}
    for row, lands in zip(track.rows, track.landing(), strict=True):
        if row.reason is None or (lands and row.reason not in _IN_A_LANDING):
            continue
        earlier = stretches[row.reason]
        if not earlier or row.time_s - earlier[-1][-1].time_s > _LONGEST_PAUSE_S:
            earlier.append([])
        earlier[-1].append(row)
    found = [
        _intervention(reason, rows[0], rows[-1])
        for reason, of_reason in stretches.items()
        for rows in of_reason
        if sum(row.dt_s for row in rows) >= _SHORTEST_S
    ]
    return sorted(found, key=lambda intervention: intervention.start_s)


def _intervention(reason: Reason, first: Row, last: Row) -> Intervention:
    x, y, z = first.position.round(2).tolist()
    return Intervention(
        reason=reason,
        start_s=round(first.time_s, 2),
        end_s=round(last.time_s, 2),
        position=(x, y, z),
        speed_m_s=round(first.speed_m_s, 2),
    )
