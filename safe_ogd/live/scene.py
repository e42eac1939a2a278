"""Draws snapshots in the 3D scene. It knows only what the pilot knows."""

import math
from collections import deque

import numpy as np
import viser

from constraints.kernel import Array
from mapping.grid import VOXEL_M
from offboard.commands.desk import Snapshot
from offboard.log.geometry import polytope_edges
from safe_ogd.live import colours
from safe_ogd.live.colours import Colour

MOST_MAP_POINTS = 60_000
_TRAIL_STEP_M, _TRAIL_POINTS = 0.15, 2000
_GUST_M_PER_MPS2, _FAINTEST_GUST_MPS2 = 0.6, 0.3
_ARM_M, _ROTOR_M = 0.25, 0.13
_GOAL_RING_M = 0.4


class Scene:
    def __init__(self, api: viser.SceneApi) -> None:
        api.configure_environment_map(None)
        api.configure_default_lights(enabled=False, cast_shadow=False)
        self._grid = api.add_grid(
            "/ground", infinite_grid=True, cell_size=1.0, section_size=5.0, cell_color=colours.GRID,
            section_color=colours.GRID, section_thickness=1.6, fade_distance=70.0, shadow_opacity=0.0,
        )  # fmt: skip
        self._map = api.add_point_cloud(
            "/map", np.empty((0, 3)), colours.MAP_LEVEL, point_size=VOXEL_M, precision="float32",
            point_shape="rounded",
        )  # fmt: skip
        self._vehicle = _Lines(api, "/vehicle", colours.VEHICLE, 2.5)
        self._plumb_line = _Lines(api, "/plumb line", colours.VEHICLE, 1.0)
        self._trail = _Lines(api, "/trail", colours.TRAIL, 2.5)
        self._route = _Lines(api, "/route", colours.ROUTE, 2.5)
        self._goal = _Lines(api, "/goal", colours.GOAL, 2.5)
        self._gust = _Lines(api, "/gust", colours.GUST, 4.0)
        self._polytope = _Lines(api, "/polytope", colours.CERTIFIED, 1.3)
        self._track: deque[Array] = deque(maxlen=_TRAIL_POINTS)
        self._faces = b""
        self._ground_m = 0.0

    def show(self, snapshot: Snapshot, polytope_colour: Colour) -> None:
        """The snapshot's position is finite."""
        position = snapshot.step.position
        if not self._track and snapshot.status.landed:
            self._ground_m = float(position[2])
            self._grid.position = (0.0, 0.0, self._ground_m)
        if not self._track or math.dist(position, self._track[-1]) >= _TRAIL_STEP_M:
            self._track.append(position)
            self._trail.draw(_path(np.array(self._track)))
        self._vehicle.draw(_AIRFRAME)
        self._vehicle.place(position, snapshot.attitude)
        self._plumb_line.draw(self._down_from(position))
        self._route.draw(None if snapshot.route is None else _path(snapshot.route))
        goal = snapshot.goal
        self._goal.draw(
            None if goal is None else np.vstack([goal + _ring(_GOAL_RING_M), self._down_from(goal)])
        )
        self._gust.draw(_gust_arrow(position, snapshot.step.gust_estimate))
        self._show_polytope(snapshot)
        self._polytope.paint(polytope_colour)

    def show_map(self, obstacles: Array, level_m: float, headroom_m: float) -> None:
        """Voxels more than `headroom_m` above `level_m` are left out, as a ceiling would hide the flight."""
        shown = obstacles[obstacles[:, 2] <= level_m + headroom_m]
        shown = shown[:: len(shown) // (MOST_MAP_POINTS + 1) + 1]
        heights_m = self._ground_m + np.array([0.1, 0.6, 4.0])
        shades = np.transpose([colours.MAP_LOW, colours.MAP_LEVEL, colours.MAP_HIGH])
        self._map.points = shown.astype(np.float32)
        self._map.colors = np.column_stack([np.interp(shown[:, 2], heights_m, c) for c in shades]).astype(
            np.uint8
        )

    def _show_polytope(self, snapshot: Snapshot) -> None:
        step = snapshot.step
        faces = (
            b""
            if step.corridor is None
            else step.corridor.faces.offsets.tobytes() + step.corridor.faces.normals.tobytes()
        )
        if faces != self._faces:
            self._faces = faces
            self._polytope.draw(
                None if step.corridor is None else polytope_edges(step.corridor.faces, step.position)
            )

    def _down_from(self, point: Array) -> Array:
        """A line to the level of the ground, with a small ring there, which shows where the point is."""
        foot = np.array([point[0], point[1], self._ground_m])
        return np.vstack([[[point, foot]], foot + _ring(0.1)])


class _Lines:
    """Line segments of one colour, and of a width in pixels. viser sends only what has changed."""

    def __init__(self, api: viser.SceneApi, name: str, colour: Colour, width_px: float) -> None:
        self._handle = api.add_line_segments(
            name, np.zeros((1, 2, 3)), colour, thickness=width_px, thickness_units="screen", visible=False
        )

    def draw(self, segments: Array | None) -> None:
        if segments is None or len(segments) == 0 or not np.isfinite(segments).all():
            self._handle.visible = False
        else:
            self._handle.points, self._handle.visible = segments.astype(np.float32), True

    def paint(self, colour: Colour) -> None:
        self._handle.colors = np.array(colour, np.uint8)

    def place(self, position: Array, attitude: Array) -> None:
        self._handle.position = position
        if np.isfinite(attitude).all() and attitude.any():
            self._handle.wxyz = attitude


def _path(points: Array) -> Array:
    return np.stack([points[:-1], points[1:]], axis=1)


def _ring(radius_m: float) -> Array:
    angles = np.linspace(0, 2 * np.pi, 21)
    return _path(radius_m * np.column_stack([np.cos(angles), np.sin(angles), np.zeros_like(angles)]))


def _gust_arrow(position: Array, gust: Array) -> Array | None:
    if not np.linalg.norm(gust) >= _FAINTEST_GUST_MPS2:
        return None
    shaft = _GUST_M_PER_MPS2 * gust
    # The rows after the first are at right angles to the shaft.
    across = np.linalg.svd(shaft[None])[2][1:] * 0.08 * np.linalg.norm(shaft)
    tails = np.vstack([np.zeros(3), 0.78 * shaft + across, 0.78 * shaft - across])
    return np.asarray(position + np.stack([tails, np.broadcast_to(shaft, tails.shape)], axis=1))


def _airframe() -> Array:
    """Four arms, four rotors and a nose, in the body frame."""
    hubs = _ARM_M * np.sqrt(0.5) * np.array([[1, 1, 0], [1, -1, 0], [-1, -1, 0], [-1, 1, 0]])
    nose = _path(np.array([[0.38, 0.1, 0], [0.52, 0, 0], [0.38, -0.1, 0]]))
    return np.vstack([[hubs[::2], hubs[1::2]], *(hub + _ring(_ROTOR_M) for hub in hubs), nose])


_AIRFRAME = _airframe()
