"""The conditions of the certificate. A step is certified if none of them has failed."""

from collections.abc import Iterable
from enum import Flag, auto


class Cause(Flag):
    """Logs and summaries hold the names in lower case. docs/guarantee.md has the same list."""

    NONE = 0
    NO_BARRIER = auto()
    NO_SAFE_INPUT = auto()
    SATURATED = auto()
    OUTSIDE_CORRIDOR = auto()
    BACKING_OUT = auto()
    NO_ROOM_TO_STOP = auto()
    CORRIDOR_EXPIRED = auto()
    UNSEEN_SPACE = auto()
    GUST = auto()
    THRUST_LOST = auto()
    POSITION_ACCURACY = auto()
    STALE_STATE = auto()
    NO_SETPOINT = auto()
    LATE_SETPOINT = auto()
    STALL = auto()
    HAND_OVER = auto()
    IMPACT = auto()
    UPSET_TOUCHDOWN = auto()
    NOT_RECORDED = auto()


OUTSIDE_ENVELOPE = Cause.GUST | Cause.POSITION_ACCURACY | Cause.UPSET_TOUCHDOWN
"""After any of these, `envelope_held` is false."""

_WORDS = {
    Cause.NO_BARRIER: "no barrier acted",
    Cause.NO_SAFE_INPUT: "no input met every barrier",
    Cause.SATURATED: "the vehicle could not tilt as fast as the barrier asked",
    Cause.OUTSIDE_CORRIDOR: "the vehicle was outside its corridor",
    Cause.BACKING_OUT: "it was backing into a new corridor",
    Cause.NO_ROOM_TO_STOP: "it was too fast to stop in its corridor",
    Cause.CORRIDOR_EXPIRED: "its corridor had expired",
    Cause.UNSEEN_SPACE: "its corridor held space that it had not seen",
    Cause.GUST: "the gust was outside the envelope",
    Cause.THRUST_LOST: "the motors lost more thrust than the margin allows for",
    Cause.POSITION_ACCURACY: "PX4's position was less accurate than the envelope allows",
    Cause.STALE_STATE: "the state was too old",
    Cause.NO_SETPOINT: "the setpoint made no sense, and was not sent",
    Cause.LATE_SETPOINT: "the setpoint came late",
    Cause.STALL: "the pipeline was silent",
    Cause.HAND_OVER: "the vehicle was being left to PX4",
    Cause.IMPACT: "it had struck something",
    Cause.UPSET_TOUCHDOWN: "the touchdown was upset",
    Cause.NOT_RECORDED: "the release that wrote the log kept no cause",
}
_NAMES = {cause: str(cause.name).lower() for cause in _WORDS}
_CAUSES = {name: cause for cause, name in _NAMES.items()}


def names_of(causes: Cause) -> list[str]:
    return [name for cause, name in _NAMES.items() if cause in causes] if causes else []


def causes_named(names: Iterable[str]) -> Cause:
    causes = Cause.NONE
    for name in names:
        causes |= _CAUSES.get(name, Cause.NOT_RECORDED)
    return causes


def words_of(name: str) -> str:
    """What a cause means, as a clause."""
    return _WORDS[causes_named([name])]
