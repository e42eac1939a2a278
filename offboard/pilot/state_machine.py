"""The one owner of the flight's stage, from waiting to disarmed. docs/faults.md draws it."""

from offboard.messages import Phase
from offboard.pilot.stages import (
    IN_CONTROL,
    LANDING,
    PHASE_OF,
    STOPPING,
    TOUCHDOWN,
    UNDER_WAY,
    Cue,
    HandOver,
    Outcome,
    Stage,
    Trigger,
)

BACK = None
"""As a target: the stage that the pause or the touch interrupted."""
_MAY_STOP = (*UNDER_WAY, Stage.PAUSE)
_SINKING = (Stage.DESCENT, Stage.BLIND_DESCENT)

# fmt: off
TRANSITIONS: tuple[tuple[tuple[Stage, ...], Trigger, Stage | None, str], ...] = (
    # In these stages,            this trigger                leads here,              and logs this.
    ((Stage.WAITING,),            Trigger.START_ON_GROUND,    Stage.SPOOL_UP,          "{reason}"),
    ((Stage.WAITING,),            Trigger.START_IN_AIR,       Stage.CLIMB,             "{reason}"),
    ((Stage.SPOOL_UP,),           Trigger.LIFTED_OFF,         Stage.CLIMB,             ""),
    ((Stage.CLIMB,),              Trigger.CLIMBED,            Stage.CRUISE,            "flying to the goal"),
    ((Stage.CRUISE,),             Trigger.ARRIVED,            Stage.HOVER,             "arrived"),
    ((Stage.HOVER,),              Trigger.HOVERED,            Stage.APPROACH,          "landing"),

    ((Stage.APPROACH,),           Trigger.OVER_SITE,          Stage.DESCENT,           ""),
    ((Stage.APPROACH,),           Trigger.NO_VIEW,            Stage.BLIND_DESCENT,     "{reason}"),
    ((Stage.DESCENT,),            Trigger.THROWN,             Stage.GO_AROUND,         "{reason}"),
    ((Stage.GO_AROUND,),          Trigger.CALM,               Stage.DESCENT,           ""),
    (_SINKING,                    Trigger.TOUCHED,            Stage.SKIM,              "touched down"),
    ((Stage.SKIM,),               Trigger.READY_TO_LEVEL,     Stage.LEVEL,             ""),
    ((Stage.LEVEL,),              Trigger.UNSETTLED,          Stage.SKIM,              ""),
    ((Stage.SKIM, Stage.LEVEL),   Trigger.SETTLED,            Stage.IDLE,              ""),
    (TOUCHDOWN,                   Trigger.FALLING,            BACK,                    "landing"),
    ((*LANDING, *TOUCHDOWN),      Trigger.DISARMED,           Stage.DONE,              "{reason}"),

    (UNDER_WAY,                   Trigger.BRAKE,              Stage.PAUSE,             "braking: {reason}"),
    ((Stage.PAUSE,),              Trigger.ALL_CLEAR,          BACK,                    "going on"),
    (_MAY_STOP,                   Trigger.STOP_AND_LAND,      Stage.STOP_TO_LAND,      "stopping: {reason}"),
    (_MAY_STOP,                   Trigger.STOP_AND_HAND_OVER, Stage.STOP_TO_HAND_OVER, "stopping: {reason}"),
    ((Stage.STOP_TO_LAND,),       Trigger.AT_REST,            Stage.APPROACH,          "landing"),
    (STOPPING,                    Trigger.NO_LIFT_OFF,        Stage.IDLE,              "touched down"),

    ((Stage.STOP_TO_HAND_OVER,),  Trigger.AT_REST,            Stage.RELEASED,          "let go: stopped"),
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
    def __init__(self) -> None:
        self.stage, self.outcome = Stage.WAITING, Outcome.NOT_STARTED
        self.hand_over: HandOver | None = None
        self.takeoff_end_s: float | None = None
        self.events: list[tuple[float, str]] = []
        self.time_s = self._phase_began_s = 0.0
        self._interrupted = Stage.WAITING

    @property
    def phase(self) -> Phase:
        return PHASE_OF[self.stage]

    @property
    def phase_age_s(self) -> float:
        """A stop that follows a pause counts afresh."""
        return self.time_s - self._phase_began_s

    def tick(self, time_s: float) -> None:
        self.time_s = time_s

    def note(self, text: str) -> None:
        self.events.append((self.time_s, text))

    def take(self, *cues: Cue) -> None:
        """Follow each cue in turn."""
        for cue in cues:
            if row := _ROW_OF.get((self.stage, cue.trigger)):
                target, event = row
                self._enter(target or self._interrupted, cue)
                if event:
                    self.note(event.format(reason=cue.reason))

    def _enter(self, stage: Stage, cue: Cue) -> None:
        if PHASE_OF[stage] is not self.phase or stage in STOPPING:
            self._phase_began_s = self.time_s
        if cue.trigger in (Trigger.BRAKE, Trigger.TOUCHED):
            self._interrupted = self.stage
        if cue.trigger is Trigger.CLIMBED:
            self.takeoff_end_s = self.time_s
        if stage is Stage.RELEASED:
            self.hand_over = cue.hand_over
        if cue.outcome is not None and self.outcome in (Outcome.NOT_STARTED, Outcome.FLYING):
            self.outcome = cue.outcome
        self.stage = stage
