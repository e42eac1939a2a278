"""The words of the flight's state machine: its stages, what moves it on, and how a mission can end."""

from dataclasses import dataclass
from enum import auto
from typing import Literal

from constraints.str_enum import StrEnum
from offboard.messages import Phase

HandOver = Literal["hold", "land"]
"""What PX4 is asked to do with the vehicle. The driver chooses a mode in which it can."""
SENSOR_FAULTY = "the sensor is faulty"
"""Begins the event that says so. Campaigns count these."""


class Stage(StrEnum):
    """Logs and the console show only the phase that each stage belongs to."""

    WAITING = auto()
    SPOOL_UP = auto()
    """On the ground, with thrust rising."""
    CLIMB = auto()
    """Up the column that is declared clear."""
    CRUISE = auto()
    HOVER = auto()
    """At the goal."""
    LOITER = auto()
    """Hovering until the next order."""
    GUARDED = auto()
    """Flying at a commanded velocity, as far as the barrier lets it."""
    PAUSE = auto()
    """Braking for a fault, to go on once it has cleared."""
    STOP_TO_LAND = auto()
    STOP_TO_HAND_OVER = auto()
    OFFER = auto()
    """Hovering under the barrier while PX4 is asked to hold the vehicle."""
    APPROACH = auto()
    """Looking for a landing site, and flying to a point above it."""
    DESCENT = auto()
    """Down to just above the site, where it waits for the right moment."""
    BLIND_DESCENT = auto()
    """The same with no view of the ground, because the sensor or the map has failed."""
    HALT = auto()
    """An emergency stop in one of the last three."""
    DROP = auto()
    """Sinking onto the site, and gathering speed into the wind."""
    LEVEL = auto()
    """Levelling in the last moment before the feet touch."""
    GO_AROUND = auto()
    """Climbing away, since a gust has spoilt the drop."""
    SKIM = auto()
    """A foot may have touched. Just above the ground, until levelling would leave the vehicle at rest."""
    SETTLE = auto()
    """The weight is going onto the feet."""
    IDLE = auto()
    """Thrust is off. The driver disarms once PX4 reports that it has landed."""
    WRECKED = auto()
    """It has overturned. Thrust is off for good."""
    CUT_OFF = auto()
    """Thrust has long been off, and PX4 still reports no landing. The driver disarms by force."""
    DONE = auto()
    RELEASED = auto()


UNDER_WAY = (Stage.SPOOL_UP, Stage.CLIMB, Stage.CRUISE, Stage.HOVER, Stage.LOITER, Stage.GUARDED)
TAKES_ORDERS = (Stage.CRUISE, Stage.LOITER, Stage.GUARDED)
STOPPING = (Stage.STOP_TO_LAND, Stage.STOP_TO_HAND_OVER)
BRAKING = (Stage.PAUSE, Stage.HALT, *STOPPING, Stage.OFFER)
DESCENTS = (Stage.DESCENT, Stage.BLIND_DESCENT)
RESUMABLE = (*UNDER_WAY, Stage.OFFER, Stage.APPROACH, *DESCENTS)
NEAR_GROUND = (Stage.DROP, Stage.LEVEL, Stage.GO_AROUND, Stage.SKIM)
LANDING = (Stage.APPROACH, *DESCENTS, *NEAR_GROUND)
TOUCHDOWN = (Stage.SETTLE, Stage.IDLE, Stage.WRECKED, Stage.CUT_OFF)
FLYING = (*UNDER_WAY, *BRAKING, *LANDING)
IN_CONTROL = (*FLYING, *TOUCHDOWN)
ENDED = (Stage.DONE, Stage.RELEASED)

PHASE_OF = {
    Stage.WAITING: Phase.WAITING,
    Stage.SPOOL_UP: Phase.TAKEOFF,
    Stage.CLIMB: Phase.TAKEOFF,
    Stage.CRUISE: Phase.CRUISE,
    Stage.HOVER: Phase.HOLD,
    Stage.LOITER: Phase.HOLD,
    Stage.GUARDED: Phase.GUARDED,
    **dict.fromkeys(BRAKING, Phase.BRAKE),
    **dict.fromkeys(LANDING, Phase.LANDING),
    **dict.fromkeys(TOUCHDOWN, Phase.TOUCHDOWN),
    Stage.DONE: Phase.DONE,
    Stage.RELEASED: Phase.RELEASED,
}


class Trigger(StrEnum):
    """What a part of the pilot has observed, or has been asked for."""

    START_ON_GROUND = auto()
    START_IN_AIR = auto()
    LIFTED_OFF = auto()
    NO_LIFT_OFF = auto()
    CLIMBED = auto()
    ARRIVED = auto()
    HOVERED = auto()
    GO = auto()
    STEER = auto()
    WAIT = auto()
    BRAKE = auto()
    EMERGENCY_STOP = auto()
    STRUCK = auto()
    OVERTURNED = auto()
    ALL_CLEAR = auto()
    STOP_AND_LAND = auto()
    STOP_AND_HAND_OVER = auto()
    AT_REST = auto()
    CANNOT_LAND = auto()
    NOT_TAKEN = auto()
    OVER_SITE = auto()
    NO_VIEW = auto()
    SITE_LOST = auto()
    READY_TO_DROP = auto()
    READY_TO_LEVEL = auto()
    THROWN = auto()
    CLIMBING = auto()
    GRAZED = auto()
    TOUCHED = auto()
    SETTLED = auto()
    FALLING = auto()
    STILL_ARMED = auto()
    DISARMED = auto()
    LET_GO = auto()


class Outcome(StrEnum):
    """Why the mission ended. The first cause stands, but for an impact, or a good end that goes badly."""

    NOT_STARTED = "not_started"
    FLYING = "flying"
    ARRIVED = "arrived"
    LANDED = "landed"
    """A flight that takes orders was told to land."""
    GOAL_BLOCKED = "goal_blocked"
    NO_ROUTE = "no_route"
    TIMEOUT = "timeout"
    INTERRUPTED = "interrupted"
    BATTERY_LOW = "battery_low"
    SENSOR_LOST = "sensor_lost"
    PLANNER_FAILED = "planner_failed"
    STATE_LOST = "state_lost"
    ESTIMATE_INVALID = "estimate_invalid"
    ESTIMATOR_RESET = "estimator_reset"
    CONTROL_STALLED = "control_stalled"
    PROCESS_KILLED = "process_killed"
    GUARDIAN_LOST = "guardian_lost"
    MODE_CHANGED = "mode_changed"
    TAKEOFF_FAILED = "takeoff_failed"
    NO_LANDING_SITE = "no_landing_site"
    NO_WAY_DOWN = "no_way_down"
    IMPACT = "impact"
    STILL_ARMED = "still_armed"


AS_ASKED = (Outcome.ARRIVED, Outcome.LANDED)


@dataclass(frozen=True, slots=True)
class Cue:
    """A trigger and what goes with it. Parts return cues, and only the state machine acts on them."""

    trigger: Trigger
    reason: str = ""
    outcome: Outcome | None = None
    """The mission's outcome from now on, unless it has ended already."""
    hand_over: HandOver | None = None
    """It counts only if the cue offers or releases the vehicle."""


def stop(then: HandOver, outcome: Outcome, reason: str) -> Cue:
    """End the mission: brake, and then land or have PX4 hold the vehicle."""
    return Cue(Trigger.STOP_AND_LAND if then == "land" else Trigger.STOP_AND_HAND_OVER, reason, outcome)


def let_go(outcome: Outcome | None, hand_over: HandOver | None, reason: str) -> Cue:
    return Cue(Trigger.LET_GO, reason, outcome, hand_over)
