"""The one owner of the flight's stage, from waiting to disarmed. docs/faults.md lists the stages."""

from typing import Final, Literal

from offboard.messages import Phase
from offboard.pilot.stages import (
    AS_ASKED,
    DESCENTS,
    FLYING,
    IN_CONTROL,
    LANDING,
    NEAR_GROUND,
    PHASE_OF,
    RESUMABLE,
    STOPPING,
    TAKES_ORDERS,
    TOUCHDOWN,
    UNDER_WAY,
    Cue,
    HandOver,
    Outcome,
    Stage,
    Trigger,
)

BACK: Final = "back"
"""As a target: the last stage that can be resumed."""
SAME: Final = "same"
_MAY_STOP = (*UNDER_WAY, Stage.PAUSE)
_NOT_CRUISING = (Stage.LOITER, Stage.GUARDED)
_NOT_GUARDED = (Stage.CRUISE, Stage.LOITER)
_NOT_LOITERING = (Stage.CRUISE, Stage.GUARDED)
_SEEING = (Stage.APPROACH, Stage.DESCENT)
_LOW = (*DESCENTS, Stage.HALT, *NEAR_GROUND)
_UPRIGHT = (*FLYING, Stage.SETTLE, Stage.IDLE)
_MAY_GIVE_UP = (Stage.APPROACH, *DESCENTS, Stage.HALT)
_TIMED = (*STOPPING, Stage.OFFER)
_THRUST_OFF = (Stage.IDLE, Stage.WRECKED)
_COMING_DOWN = (*LANDING, Stage.HALT, *TOUCHDOWN)

# fmt: off
TRANSITIONS: tuple[tuple[tuple[Stage, ...], Trigger, Stage | Literal["back", "same"], str], ...] = (
    # In these stages,            this trigger                leads here,              and logs this.
    ((Stage.WAITING,),            Trigger.START_ON_GROUND,    Stage.SPOOL_UP,          "{reason}"),
    ((Stage.WAITING,),            Trigger.START_IN_AIR,       Stage.CLIMB,             "{reason}"),
    ((Stage.SPOOL_UP,),           Trigger.LIFTED_OFF,         Stage.CLIMB,             ""),
    ((Stage.CLIMB,),              Trigger.CLIMBED,            Stage.CRUISE,            "flying to the goal"),
    ((Stage.CRUISE,),             Trigger.ARRIVED,            Stage.HOVER,             "arrived"),
    ((Stage.HOVER,),              Trigger.HOVERED,            Stage.APPROACH,          "landing"),

    (_NOT_CRUISING,               Trigger.GO,                 Stage.CRUISE,            ""),
    (_NOT_GUARDED,                Trigger.STEER,              Stage.GUARDED,           ""),
    (_NOT_LOITERING,              Trigger.WAIT,               Stage.LOITER,            ""),
    ((Stage.CLIMB,),              Trigger.WAIT,               Stage.LOITER,            "ready for orders"),

    ((Stage.APPROACH,),           Trigger.OVER_SITE,          Stage.DESCENT,           ""),
    (_SEEING,                     Trigger.NO_VIEW,            Stage.BLIND_DESCENT,     "{reason}"),
    (DESCENTS,                    Trigger.SITE_LOST,          Stage.APPROACH,          "{reason}"),
    (DESCENTS,                    Trigger.READY_TO_DROP,      Stage.DROP,              ""),
    ((Stage.DROP, Stage.SKIM),    Trigger.READY_TO_LEVEL,     Stage.LEVEL,             ""),
    ((Stage.DROP, Stage.LEVEL),   Trigger.THROWN,             Stage.GO_AROUND,         "{reason}"),
    ((Stage.GO_AROUND,),          Trigger.CLIMBING,           BACK,                    ""),
    (_LOW,                        Trigger.GRAZED,             Stage.SKIM,              ""),
    (_LOW,                        Trigger.TOUCHED,            Stage.SETTLE,            "touched down"),
    ((Stage.SETTLE,),             Trigger.SETTLED,            Stage.IDLE,              ""),
    ((Stage.SETTLE, Stage.IDLE),  Trigger.FALLING,            BACK,                    "landing"),
    (_THRUST_OFF,                 Trigger.STILL_ARMED,        Stage.CUT_OFF,           "{reason}"),
    (_COMING_DOWN,                Trigger.DISARMED,           Stage.DONE,              "{reason}"),

    (UNDER_WAY,                   Trigger.EMERGENCY_STOP,     Stage.PAUSE,             "braking: {reason}"),
    ((Stage.APPROACH, *DESCENTS), Trigger.EMERGENCY_STOP,     Stage.HALT,              "braking: {reason}"),
    (FLYING,                      Trigger.STRUCK,             SAME,                    "{reason}"),
    (_UPRIGHT,                    Trigger.OVERTURNED,         Stage.WRECKED,           "it has overturned"),
    (UNDER_WAY,                   Trigger.BRAKE,              Stage.PAUSE,             "braking: {reason}"),
    ((Stage.PAUSE, Stage.HALT),   Trigger.ALL_CLEAR,          BACK,                    "going on"),
    (_MAY_STOP,                   Trigger.STOP_AND_LAND,      Stage.STOP_TO_LAND,      "stopping: {reason}"),
    (_MAY_STOP,                   Trigger.STOP_AND_HAND_OVER, Stage.STOP_TO_HAND_OVER, "stopping: {reason}"),
    ((Stage.STOP_TO_LAND,),       Trigger.AT_REST,            Stage.APPROACH,          "landing"),
    (STOPPING,                    Trigger.NO_LIFT_OFF,        Stage.IDLE,              "touched down"),

    ((Stage.STOP_TO_HAND_OVER,),  Trigger.AT_REST,            Stage.OFFER,             "asking PX4 to hold"),
    (_MAY_GIVE_UP,                Trigger.CANNOT_LAND,        Stage.OFFER,             "stopping: {reason}"),
    ((Stage.STOP_TO_HAND_OVER,),  Trigger.STOP_AND_LAND,      Stage.STOP_TO_LAND,      "stopping: {reason}"),
    ((Stage.OFFER,),              Trigger.STOP_AND_LAND,      Stage.APPROACH,          "landing: {reason}"),
    ((Stage.OFFER,),              Trigger.NOT_TAKEN,          Stage.APPROACH,          "landing: {reason}"),
    ((Stage.WAITING,),            Trigger.STOP_AND_LAND,      Stage.RELEASED,          "let go: {reason}"),
    ((Stage.WAITING,),            Trigger.STOP_AND_HAND_OVER, Stage.RELEASED,          "let go: {reason}"),
    (IN_CONTROL,                  Trigger.LET_GO,             Stage.RELEASED,          "let go: {reason}"),
)
"""A trigger with no row for the present stage changes nothing."""
# fmt: on

_ROW_OF = {
    (stage, trigger): (target, event) for stages, trigger, target, event in TRANSITIONS for stage in stages
}


class StateMachine:
    def __init__(
        self, stage: Stage = Stage.WAITING, resumed: Stage = Stage.WAITING, time_s: float = 0.0
    ) -> None:
        """The guardian's begins in the middle of a flight."""
        self.stage, self.outcome = stage, Outcome.NOT_STARTED
        self.hand_over: HandOver | None = None
        self.takeoff_end_s: float | None = None
        self.events: list[tuple[float, str]] = []
        self.time_s = self._phase_began_s = self._stage_began_s = time_s
        self.arrived_s: float | None = None
        self.resumed = resumed
        """The present stage, or the one that it goes back to."""

    @property
    def phase(self) -> Phase:
        return PHASE_OF[self.stage]

    @property
    def phase_age_s(self) -> float:
        """A stop that follows a pause counts afresh, and so does an offer."""
        return self.time_s - self._phase_began_s

    @property
    def stage_age_s(self) -> float:
        return self.time_s - self._stage_began_s

    def tick(self, time_s: float) -> None:
        self.time_s = time_s

    def note(self, text: str) -> None:
        self.events.append((self.time_s, text))

    def take(self, *cues: Cue) -> None:
        """Follow each cue in turn."""
        for cue in cues:
            if row := _ROW_OF.get((self.stage, cue.trigger)):
                target, event = row
                self._enter(self.resumed if target == BACK else self.stage if target == SAME else target, cue)
                if event:
                    self.note(event.format(reason=cue.reason))

    def _enter(self, stage: Stage, cue: Cue) -> None:
        if PHASE_OF[stage] is not self.phase or (stage in _TIMED and stage is not self.stage):
            self._phase_began_s = self.time_s
        if stage in RESUMABLE:
            self.resumed = stage
        if cue.trigger is Trigger.ARRIVED:
            self.arrived_s = self.time_s
        if self.stage is Stage.CLIMB and stage in TAKES_ORDERS:
            self.takeoff_end_s = self.time_s
        if stage is not self.stage:
            self._stage_began_s = self.time_s
            self.hand_over = cue.hand_over if stage in (Stage.OFFER, Stage.RELEASED) else None
        if cue.outcome is not None and self._gives_way(stage, cue.outcome):
            self.outcome = cue.outcome
        self.stage = stage

    def _gives_way(self, stage: Stage, cause: Outcome) -> bool:
        """Whether `cause`, on the way to `stage`, replaces the outcome. Ctrl-C may ask for a hand-over."""
        if self.outcome in (Outcome.NOT_STARTED, Outcome.FLYING) or cause is Outcome.IMPACT:
            return True
        left_in_air = stage in (Stage.RELEASED, Stage.STOP_TO_HAND_OVER, Stage.OFFER) and self.stage in FLYING
        ends_badly = cause is Outcome.STILL_ARMED or (left_in_air and cause is not Outcome.INTERRUPTED)
        return self.outcome in AS_ASKED and ends_badly
