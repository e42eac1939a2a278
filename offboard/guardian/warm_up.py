"""Loads every kernel that the guardian needs, so that none is compiled while it flies."""

import numpy as np

from constraints.polytope import Polytope
from mapping.corridor import Corridor
from offboard.guardian.turn import Turn
from offboard.log.view import View
from offboard.messages import State, Status
from offboard.pilot.briefing import Briefing
from offboard.pilot.stages import Stage
from offboard.settings import GRAVITY, FlightSettings, Mission
from offboard.shield.shield import Shield
from offboard.shield.uncertainty import Uncertainty

_FLYING = Status(armed=True, offboard=True, landed=False)


def warm_up() -> None:
    """It brakes a made-up vehicle that is too fast for its corridor, so that the solver is needed too."""
    settings = FlightSettings(mission=Mission(waypoints=()))
    shield, corridor = (
        Shield(settings),
        Corridor(Polytope.box(-np.ones(3), 1), Uncertainty(settings).least, 0.0),
    )
    shield.sense(_state(0.0), 0.0)
    shield.send(shield.law.level(GRAVITY, 0.0))
    assert shield.memory is not None
    turn = Turn(
        settings, Briefing(shield.memory, corridor, Stage.CRUISE, site=None, aligned_s=0.0, ways_down=())
    )
    for state in (_state(0.05), _state(0.06), None):
        turn.step(state, _FLYING, 0.09, can_hold=True)
    shield.resume(shield.memory, corridor)
    shield.warm_up()
    View(settings)


def _state(time_s: float) -> State:
    return State(
        time_s, np.zeros(3), np.array([5.0, 0, 0]), np.eye(4)[0], np.zeros(3), np.array([0, 0, GRAVITY])
    )
