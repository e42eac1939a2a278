"""Draws docs/corridor.png: one corridor of a direct flight through the forest, with its margins.

python -m scripts.figures.corridor

It is a level cut at the vehicle's height, and everything in it is as the pilot had it.
"""

from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import HalfspaceIntersection

from constraints.kernel import Array
from mapping.corridor import Corridor
from mapping.grid import VOXEL_M, voxel_of
from mapping.requests import Plan
from offboard.messages import ControlStep, Phase
from offboard.pilot.pilot import Pilot
from offboard.pilot.planning_jobs import PlanningJob
from safe_ogd.report.page import BLUE, GREEN, INK, ORANGE
from scripts.figures.run import ROOT
from sitl.direct import fly_direct
from sitl.flight import SimulatedFlight
from sitl.sdf import load_world
from worlds.scenario_file import DEFAULT_SCENARIO, load_scenario

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_PICTURE = ROOT / "docs/corridor.png"
_HALF_VOXELS = 85
"""Within the grid, and beyond the picture."""
_NEAR_M = 0.2
"""An obstacle this near to the outermost margin is one that has shaped the corridor."""
_ROOM_M = 0.45
_UNSEEN, _OCCUPIED = "#d3d8dd", "#26313a"
_FACES, _GUST, _BODY = "#bfe8da", "#ffe2a3", "#f8d3cf"


class Cut(NamedTuple):
    corridor: Corridor
    stopping_path: Array
    voxels: Array
    """The centres of a level square of them, by east and north."""
    occupied: NDArray[np.bool_]
    unseen: NDArray[np.bool_]

    @property
    def position(self) -> Array:
        return np.asarray(self.stopping_path[0])

    def offsets(self) -> tuple[Array, Array, Array]:
        """Of the faces, then with the gust allowance, and then with the body and the state error too."""
        faces, margin = self.corridor.faces, self.corridor.margin
        with_gust = faces.offsets + margin.gust_allowance(faces.normals)
        return faces.offsets, with_gust, with_gust + margin.body_m

    def outline(self, offsets: Array) -> Array:
        normals = self.corridor.faces.normals
        rows = np.column_stack([normals[:, :2], normals[:, 2] * self.position[2] - offsets])
        corners = HalfspaceIntersection(
            rows[np.hypot(*normals[:, :2].T) > 1e-6], self.position[:2]
        ).intersections
        east, north = (corners - self.position[:2]).T
        return np.asarray(corners[np.argsort(np.arctan2(north, east))])

    def merit(self) -> float:
        """A telling corridor has obstacles against several faces, unseen space too, and a fast vehicle."""
        normals, outermost = self.corridor.faces.normals, self.offsets()[2]
        beyond_m = self.voxels @ normals.T - outermost
        is_near, face = beyond_m.max(axis=-1) < _NEAR_M, beyond_m.argmax(axis=-1)
        directions = np.round(np.arctan2(normals[:, 1], normals[:, 0]))
        sides = len(np.unique(directions[face[is_near & self.occupied]]))
        stop_m = float(np.linalg.norm(self.stopping_path[-1] - self.position))
        return (sides + bool((is_near & self.unseen).any())) * stop_m


class _CuttingPilot(Pilot):
    """It keeps the map under each corridor, before later frames change that."""

    cut: Cut | None = None
    _job: PlanningJob | None = None

    def next_job(self) -> PlanningJob | None:
        job = super().next_job()
        self._job = job or self._job
        return job

    def deliver(self, plan: Plan | None) -> None:
        super().deliver(plan)
        if plan is None or plan.corridor is None or self._job is None:
            return
        path, grid = plan.request.stopping_path, self._job.planner.grid
        steps = np.arange(-_HALF_VOXELS, _HALF_VOXELS + 1)
        square = np.stack(np.meshgrid(steps, steps, [0], indexing="ij"), axis=-1)[:, :, 0]
        voxels = (voxel_of(path[0]) + square).astype(np.float64) * VOXEL_M
        points, shape = voxels.reshape(-1, 3), voxels.shape[:2]
        self.cut = Cut(
            corridor=plan.corridor,
            stopping_path=path,
            voxels=voxels,
            occupied=grid.is_occupied(points).reshape(shape),
            unseen=grid.is_unseen(points).reshape(shape),
        )


def best_cut() -> Cut:
    """Of those that the shield flew certified steps in."""
    scenario = load_scenario(DEFAULT_SCENARIO).with_sensor_source("simulator")
    pilot, cuts = _CuttingPilot(SimulatedFlight(scenario, "direct").settings), {}

    def on_step(step: ControlStep, _seconds: float) -> None:
        cut = pilot.cut
        if cut and step.corridor is cut.corridor and step.phase is Phase.CRUISE and step.certified:
            cuts[cut.corridor.made_s] = cut

    fly_direct(scenario, load_world(scenario.world), pilot, on_step)
    inside = [cut for cut in cuts.values() if all(map(cut.corridor.faces.contains, cut.stopping_path))]
    return max(inside, key=Cut.merit)


def draw(cut: Cut, radius_m: float, path: Path) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(8.4, 4.4), layout="constrained")
    axes = figure.add_subplot()
    _draw_vehicle(axes, cut, radius_m)
    low, high = _draw_margins(axes, cut)
    _draw_map(axes, cut)
    axes.set(
        xlim=(low[0], high[0]), ylim=(low[1], high[1]), xlabel="east, m", ylabel="north, m", aspect="equal"
    )
    figure.legend(loc="outside right center", frameon=False, labelspacing=0.9)
    figure.savefig(path, dpi=110, bbox_inches="tight")


def _draw_vehicle(axes: "Axes", cut: Cut, radius_m: float) -> None:
    angles, path = np.linspace(0, 2 * np.pi, 60), cut.stopping_path[:, :2]
    body = path[0] + radius_m * np.column_stack([np.cos(angles), np.sin(angles)])
    axes.plot(*body.T, color=INK, lw=1, zorder=4)
    axes.plot(*path[0], "o", color=INK, ms=6, zorder=6, label="the vehicle's centre, and its body")
    axes.fill(*path.T, color=BLUE, alpha=0.25, zorder=5)
    axes.plot(*path.T, color=BLUE, lw=2, zorder=5, label="stopping path")
    axes.plot(*path[-1], "D", color=BLUE, mec="white", ms=8, zorder=6, label="lifted point")


def _draw_margins(axes: "Axes", cut: Cut) -> tuple[Array, Array]:
    """Returns the corners of a box round them."""
    margin, (faces, with_gust, with_body) = cut.corridor.margin, map(cut.outline, cut.offsets())
    axes.fill(*faces.T, fc=_FACES, ec=GREEN, lw=2, zorder=3, label="the polytope and its faces")
    axes.fill(
        *with_gust.T, fc=_GUST, ec=ORANGE, lw=0.8, zorder=2, label=f"gust allowance, {margin.gust_m:.2f} m"
    )
    axes.fill(
        *with_body.T, fc=_BODY, ec="#d98c84", lw=0.8, label=f"body and state error, {margin.body_m:.2f} m"
    )
    return with_body.min(axis=0) - _ROOM_M, with_body.max(axis=0) + _ROOM_M


def _draw_map(axes: "Axes", cut: Cut) -> None:
    """Over the margins, so that a voxel inside them would show."""
    from matplotlib.colors import ListedColormap

    east, north = cut.voxels[..., 0], cut.voxels[..., 1]
    for cells, colour, name in (
        (cut.occupied, _OCCUPIED, "obstacles in the map"),
        (cut.unseen, _UNSEEN, "unseen space"),
    ):
        shown = np.where(cells, 1.0, np.nan)
        axes.pcolormesh(east, north, shown, cmap=ListedColormap([colour]), zorder=3.5)
        axes.fill([], [], color=colour, label=name)
    axes.fill([], [], fc="white", ec=_UNSEEN, label="space seen to be free")


def main() -> None:
    radius_m = load_scenario(DEFAULT_SCENARIO).vehicle.radius_m
    draw(best_cut(), radius_m, _PICTURE)


if __name__ == "__main__":
    main()
