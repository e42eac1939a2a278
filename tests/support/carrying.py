"""Carries a simulated sensor along a made-up path, and takes its frames into a map as a flight would."""

import math

import numpy as np
from scipy.spatial.transform import Rotation

from mapping.alignment.track import Track
from mapping.grid import OCCUPIED, UNKNOWN, OccupancyGrid
from mapping.intake import Conditions, Intake, map_again
from offboard.messages import State
from offboard.pilot.frame_queue import FrameQueue
from offboard.pilot.planning_jobs import intake_settings
from offboard.process.preparation import prepare
from offboard.shield.estimate.tracker import StateTracker
from sitl.geometry.shapes import ground_plane, upright
from sitl.geometry.world import World
from sitl.sensor.simulated import SimulatedSensor
from tests.support.scenes import MARGIN, centres
from worlds.scenario_file import load_scenario


def world_of(ground=True, **boxes):
    """Each box is its middle and its size."""
    shapes = [upright(name, "box", middle, size) for name, (middle, size) in boxes.items()]
    return World("made up", (*[ground_plane()] * ground, *shapes))


def straight(time_s):
    """East at 1 m/s. A path gives the position, and roll, pitch and yaw in degrees."""
    return (time_s, 0, 1.5), (0, 0, 0)


def climbing(time_s):
    return (0, 0, 0.6 + 0.6 * time_s), (0, 0, 0)


def weaving(time_s):
    sway, nod = math.sin(2.5 * time_s), math.sin(3.3 * time_s)
    return (1.2 * time_s, 0.6 * sway, 1.5 + 0.2 * nod), (12 * sway, 10 * nod, 30 * math.sin(1.5 * time_s))


def states_along(path, seconds):
    still = np.zeros(3)
    for time_s in np.arange(0, seconds, 0.01).tolist():
        position, angles = path(time_s)
        attitude = Rotation.from_euler("xyz", angles, degrees=True).as_quat(scalar_first=True)
        velocity = np.subtract(path(time_s + 0.01)[0], position) / 0.01
        yield State(time_s, np.array(position, float), velocity, attitude, still, still)


def settings_in_place(scenario):
    """PX4's frame is the world's."""
    return prepare(scenario, px4_origin=(0, 0, 0)).settings


class Carried:
    def __init__(self, world, path, seconds, sure_m=math.inf, **keys):
        scenario = load_scenario(**keys)
        settings, sensor = settings_in_place(scenario), SimulatedSensor(scenario, world, seed=0)
        self.grid, track, self.sightings, self.defects = OccupancyGrid(), Track(math.inf), [], []
        self.intake = Intake(intake_settings(settings, scenario.sensor, MARGIN), self.grid, track)
        self._conditions = Conditions(MARGIN, sure_m=sure_m)
        tracker, queue, posed_s = StateTracker(settings), FrameQueue(scenario.sensor), -math.inf
        for state in states_along(path, seconds):
            tracker.accept(state, state.time_s, standing=False)
            sensor.follow(state.time_s, state.position, state.attitude)
            if state.time_s > 0.2 and sensor.due(state.time_s):
                queue.add(sensor.capture(sensor.trail()))
            for sighting in queue.take(tracker):
                track.extend(tracker.poses_since(posed_s))
                posed_s = state.time_s
                self.grid.follow(state.position)
                self.intake.forget_before(state.time_s)
                if self.intake.is_outdated(self.intake.report.mount):
                    self.map_again(state.position)
                self.intake.take(sighting, self._conditions)
                queue.hear(self.intake.report)
                self.sightings.append(sighting)
                self.defects.append(self.intake.report.defect)
        self.report = self.intake.report

    def map_again(self, position):
        return map_again(self.grid, position, [(self.intake, self.intake.report.mount, self._conditions)])

    def has_found(self, words):
        return any(words in finding for finding in self.report.findings)

    def free(self):
        return centres(self.grid, self.grid.cells < UNKNOWN)

    def occupied(self, above_m=-math.inf):
        points = centres(self.grid, self.grid.cells >= OCCUPIED)
        return points[points[:, 2] > above_m]
