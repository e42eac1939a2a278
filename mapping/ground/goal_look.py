"""Looks at a goal from farther back, when unseen space beside it keeps the vehicle off.

From close by that space is under the view, the more so if a wind tips the sensor up. The viewpoint is
chosen as for a landing site, so it allows for the wind.
"""

import math

import numpy as np

from constraints.kernel import Array
from mapping.ground.viewpoint import Viewpoint, find_viewpoint
from mapping.looking import faces_away
from mapping.navigator import Navigator
from mapping.requests import Request

_MOST_LOOKS = 2
_NEAR_GOAL_M = 1.0
_UNDER_GOAL_M = 1.0
"""It looks at the point this far under the goal, so that the lowest viewpoints are level with the goal."""
_AT_VIEWPOINT_M = 0.4
_DWELL_S = 0.7
_LONGEST_LOOK_S = 12.0


class GoalLook:
    def __init__(self, navigator: Navigator) -> None:
        self._navigator = navigator
        self._goal = np.full(3, np.nan)
        self._look: Viewpoint | None = None
        self._tried: list[Array] = []
        self._looks, self._until_s = 0, math.inf

    def is_next(self, lead: Array) -> bool:
        """Whether a look would answer a stall here. Then no nod should."""
        return self._looks < _MOST_LOOKS and math.dist(lead, self._goal) < _NEAR_GOAL_M

    def aim(self, request: Request) -> tuple[Array, Array | None]:
        """Where to fly for now, and a point to face if it has got there."""
        goal, position = request.target, request.stopping_path[0]
        if not np.array_equal(goal, self._goal):
            self._goal, self._look, self._tried, self._looks = goal, None, [], 0
        elif self._look is None and self._navigator.goal_is_hidden and self._looks < _MOST_LOOKS:
            self._begin(request)
        elif request.time_s > self._until_s or self._navigator.obstruction is not None:
            self._look = None
        if self._look is None:
            return goal, None
        if math.dist(position, self._look.position) > _AT_VIEWPOINT_M:
            return self._look.position, None
        if not faces_away(position, request.yaw_rad, goal):
            self._until_s = min(self._until_s, request.time_s + _DWELL_S)
        return self._look.position, goal

    def _begin(self, request: Request) -> None:
        assert request.sight is not None
        self._looks, self._until_s = self._looks + 1, request.time_s + _LONGEST_LOOK_S
        self._look = find_viewpoint(
            self._navigator.scene(request.sight),
            lead=request.stopping_path[-1],
            yaw_rad=request.yaw_rad,
            place=request.target - [0.0, 0.0, _UNDER_GOAL_M],
            pad_m=request.margin.route_m,
            tried=self._tried,
        )
        if self._look is not None:
            self._tried.append(self._look.position)
