"""Why the shield would have acted. Its corridor does not say what lies behind a face, so this finds out."""

import math
from dataclasses import dataclass

from constraints.kernel import Array
from constraints.polytope import Polytope
from constraints.str_enum import StrEnum
from mapping.free_polytope import free_polytope
from mapping.requests import Plan
from offboard.mission.flight_box import flight_box
from offboard.mission.unseen_space import unseen_is_blocked
from offboard.pilot.planning_jobs import PlanningJob
from offboard.shield.safe_inputs import SafeInputs
from offboard.shield.shield import Shield

_BOX_FACES = 6
"""A polytope ends with those of the box in which it was sought, and a corridor adds the flight box's."""


class Reason(StrEnum):
    """Where several hold, the first counts."""

    OBSTACLE = "obstacle"
    GROUND = "ground"
    BOX = "box"
    SENSOR = "sensor"
    UNSEEN = "unseen"
    LIMITS = "limits"


WORDS = {
    Reason.OBSTACLE: "too near to an obstacle, or too fast toward it",
    Reason.GROUND: "too near to the ground or something below, or too fast toward it",
    Reason.BOX: "leaving the flight box",
    Reason.SENSOR: "no sensor gave a sound frame",
    Reason.UNSEEN: "heading into space that no sensor had seen",
    Reason.LIMITS: "faster or more abrupt than its limits allow",
}


@dataclass(frozen=True, slots=True)
class ExplainedPlan:
    plan: Plan
    faces: dict[Reason, Polytope]
    """Those that its corridor would have for each of these reasons alone, or with the ones before it."""


@dataclass(frozen=True, slots=True)
class ExplainingJob:
    job: PlanningJob

    def run(self) -> ExplainedPlan:
        """It may run on another thread, as the job itself may."""
        plan = self.job.run()
        if plan.corridor is None:
            return ExplainedPlan(plan, {})
        centre_m = float(plan.request.stopping_path[0, 2])
        faces = {
            Reason.OBSTACLE: _without_last(self._round_obstacles(centre_m), _BOX_FACES - 1),
            Reason.GROUND: _without_last(self._round_obstacles(-math.inf), _BOX_FACES),
            Reason.UNSEEN: _without_last(plan.corridor.faces, 2 * _BOX_FACES),
        }
        return ExplainedPlan(plan, faces)

    def _round_obstacles(self, above_m: float) -> Polytope:
        """With a height, its box has no floor."""
        request = self.job.request
        return free_polytope(
            self.job.planner.grid,
            seeds=request.stopping_path,
            essential=len(request.stopping_path),
            margin=request.margin,
            unseen_blocked=False,
            ignore_below_m=above_m,
            time_s=request.time_s,
        )


class Reasons:
    """Tries an input that the shield would not let pass against each kind of face alone."""

    def __init__(self, shield: Shield) -> None:
        self._shield = shield
        self._faces = {Reason.BOX: Polytope.box(*flight_box(shield.settings))}
        self._trial = SafeInputs(shield.settings, shield.estimator, shield.law)

    def take(self, faces: dict[Reason, Polytope]) -> None:
        """Those of the corridor that the shield has just committed to."""
        self._faces |= faces
        if not unseen_is_blocked(self._shield.settings):
            del self._faces[Reason.UNSEEN]

    def against(self, wanted: Array) -> Reason | None:
        """None if that thrust vector is in U_t, so that the shield would send it as it is."""
        if self._shield.safe_inputs.holds(wanted):
            return None
        for reason in Reason:
            if reason in self._faces:
                self._trial.confine(self._faces[reason])
                if not self._trial.keeps_faces(wanted):
                    return reason
        return Reason.LIMITS


def _without_last(faces: Polytope, count: int) -> Polytope:
    return Polytope(faces.normals[:-count], faces.offsets[:-count])
