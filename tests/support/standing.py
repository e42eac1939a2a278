"""What a simulated sensor sends from a vehicle that stands level, for the checks before flight."""

import numpy as np

from offboard.preflight.sensor import FRAMES_WANTED
from sitl.sdf import load_world
from sitl.sensor.simulated import SimulatedSensor
from worlds.scenario_file import load_scenario

LEVEL = np.array((1.0, 0, 0, 0))
STANDING_M = 0.227
RADIUS_M = 0.39
TROUBLES = {"mount_error_deg": [5, -5, 5], "dust": 0.003, "sees_itself": True}
"""All that a correct declaration must pass in spite of."""


def frames_of(sensor, world="open", **simulation):
    """`sensor` is its table."""
    scenario = load_scenario(world=world, sensor=sensor, simulation=simulation | {"sensor_dropout": 0})
    simulated = SimulatedSensor(scenario, load_world(scenario.world), 0)
    return [simulated.capture(np.array([[0.1 * n, 0, 0, STANDING_M, *LEVEL]])) for n in range(FRAMES_WANTED)]
