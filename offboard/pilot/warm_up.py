"""Compiles every kernel before arming, by flying a few made-up steps."""

import math

import numpy as np

from constraints.polytope import Polytope
from constraints.projection import project
from mapping.alignment.track import Track
from mapping.clearance_field import ClearanceField, clearance_at
from mapping.climbing.headroom import within_sight
from mapping.frames import DepthImage, Frame, Pinhole, PointCloud
from mapping.grid import OccupancyGrid
from mapping.ground.heights import HeightMap
from mapping.ground.overlook import Overlook
from mapping.ground.sites import Needs, survey, why_unfit
from mapping.intake import Conditions, Intake, IntakeSettings
from mapping.lanes.search import quickest_way
from mapping.margin import Margin
from mapping.navigator import Navigator
from mapping.route import resample
from mapping.sensing.expectation import expected_surface
from mapping.sensing.scan import Sweep
from mapping.sensing.sighting import Sighting
from mapping.sensing.view import Sight
from mapping.sliding import slide
from mapping.steering import steer
from offboard.control.pacing import cruise_pace, prowess_of
from offboard.messages import State, Status
from offboard.pilot.pilot import Pilot
from offboard.pilot.planning_jobs import intake_settings
from offboard.sensor_settings import Sensor, as_tables
from offboard.settings import GRAVITY, Commands, FlightSettings, Limits, MapSettings, Mission


def warm_up(settings: FlightSettings) -> None:
    """The first call on a machine takes about a minute; later ones load the result from disk."""
    rehearsal = settings.model_copy(
        update={
            "mission": Mission(waypoints=((4.0, 0.0, 1.5),)),
            "limits": Limits(tilt_deg=settings.limits.tilt_deg),
            "sensor": as_tables([_as_simulated(sensor) for sensor in settings.sensors]),
            "map": MapSettings(),
            "commands": Commands(),
        }
    )
    pilot = Pilot(rehearsal, has_guardian=True)
    status = Status(armed=True, offboard=True, landed=False)
    pinhole = Pinhole.from_field_of_view(16, 12, 105, 85)
    for tick in range(16):
        time_s = 0.1 * tick
        state = State(
            time_s, np.array([0, 0, 1.0]), np.zeros(3), np.eye(4)[0], np.zeros(3), np.array([0, 0, GRAVITY])
        )
        pilot.step(None if tick == 14 else state, status, time_s)
        for index in range(len(settings.sensors)):
            depth_m = np.full((12, 16), 7 + time_s / 2, np.float32)
            pilot.add_frame(DepthImage(time_s - 0.01, depth_m, pinhole, index))
            pilot.add_frame(PointCloud(time_s, np.full((400, 3), 3 + time_s, np.float32), sensor=index))
        if (job := pilot.next_job()) is not None:
            pilot.deliver(job.run())
    pilot.shield.warm_up()
    _compile_the_rest(pilot.margin)
    for sensor in rehearsal.sensors:
        _compile_for_sensor(intake_settings(rehearsal, sensor, pilot.margin), pilot.margin)
    _compile_for_speed(settings, pilot.margin)
    project(np.ones(3), Polytope.box(-np.ones(3), np.zeros(3)), solver=settings.control.solver)


def _as_simulated(sensor: Sensor) -> Sensor:
    """The same kind of sensor, mounted so that the made-up frames are taken."""
    return Sensor(model=sensor.model, elevation_deg=sensor.elevation_deg, beams=sensor.beams)


def _compile_for_sensor(settings: IntakeSettings, margin: Margin) -> None:
    """It nears a wall with a dark patch, which the rehearsal's frames are too plain to be."""
    grid, track, pinhole = OccupancyGrid(), Track(math.inf), Pinhole.from_field_of_view(80, 60, 87, 58)
    grid.follow(np.zeros(3))
    track.extend(np.array([[0.0, 0, 0, 0, 1, 0, 0, 0], [2.0, 2, 0, 0, 1, 0, 0, 0]]))
    intake = Intake(settings, grid, track)
    rows, columns = np.indices((60, 80))
    rays = np.stack(
        [np.ones(rows.shape), (pinhole.cx - columns) / pinhole.fx, (pinhole.cy - rows) / pinhole.fy], -1
    )
    is_dark = np.abs(rays[..., 1:] - [0.0, 0.1]).max(axis=-1) < 0.1
    for time_s in np.arange(0.0, 1.5, 0.35).tolist():
        eye, depth_m = np.array([time_s, 0.0, 0.0]), np.where(is_dark, 0.0, 5 - time_s).astype(np.float32)
        frame: Frame = DepthImage(time_s, depth_m, pinhole)
        sweep = None
        if settings.model is not None and settings.model.scans:
            frame = PointCloud(time_s, (rays * depth_m[..., None]).reshape(-1, 3).astype(np.float32))
            sweep = Sweep(0.0, 0.0, np.array([eye, eye]), np.array([np.eye(3)] * 2))
        intake.take(Sighting(frame, eye, np.eye(3), eye, sweep), Conditions(margin, sure_m=2.0))


def _compile_for_speed(settings: FlightSettings, margin: Margin) -> None:
    """The rehearsal is slow. Only a flight that needs these waits for them."""
    way, still, box = (
        np.array([[0.0, 0.0, 2.0], [9.0, 0.0, 2.0]]),
        np.zeros(3),
        (np.full(3, -9.0), np.full(3, 9.0)),
    )
    steer(way[0], still, way, Polytope.box(*box), 0.0, cruise_pace(settings), still, 0.01)
    if (prowess := prowess_of(settings, settings.limits.speed)) is not None:
        field = ClearanceField(margin.route_m + 1.0, 1.0, (0.0, 4.0))
        quickest_way(field, way, still, way[1], 1.0, margin.route_m, box, prowess)


def _compile_the_rest(margin: Margin) -> None:
    """A few steps reach no ramp, no empty sky and no landing."""
    grid, heights, above, needs = OccupancyGrid(), HeightMap(), np.array([0.0, 0.0, 2.0]), Needs.of(margin)
    grid.follow(above)
    heights.add_known(np.zeros((1, 3)))
    below = Overlook.of(grid, heights, above, 2.0)
    below.site(above, 0.0, needs, 0.0)
    grid.occupied_points()
    nowhere = np.isnan(below.tops_m)
    survey(grid, below.patch, above, 0.0, needs, nowhere, nowhere)
    level = np.zeros_like(below.patch.top_m)
    why_unfit(grid, below.patch._replace(top_m=level, low_m=level), 2.0, needs, must_see=True)
    grid.touch_all()
    navigator = Navigator(grid, margin, (above - 9, above + 9))
    for goal in np.array([[0.0, 0.0, 7.0], [8.0, 0.0, 3.0]]):
        navigator.route(0.0, above, above, 0.0, goal, Sight(0.5, 0.5))
    within_sight(grid, resample(np.array([above, 2 * above])), margin, None)
    slide(navigator.field, above, np.eye(3)[0], 1.0, margin.route_m, navigator.box)
    sky = DepthImage(0.0, np.full((12, 16), np.inf, np.float32), Pinhole.from_field_of_view(16, 12, 105, 85))
    expected_surface(grid, Sighting(sky, above, np.eye(3), above), None, 1.0, margin)
    clearance_at(navigator.field.values, navigator.field.origin, 0.0, 0.0, 0.0)
