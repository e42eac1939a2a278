"""Settings and states for tests of the pilot's parts."""

import math

import numpy as np

from offboard.messages import State
from offboard.rotations import attitude_from_axis
from offboard.settings import FlightSettings, Mission

SETTINGS = FlightSettings(mission=Mission(waypoints=((5, 0, 1),)))
LEG_M = SETTINGS.vehicle.leg_height_m


def state_at(time_s=0.0, position=(0, 0, 1), velocity=(0, 0, 0), tilt_deg=0.0, force=(0, 0, 9.8)):
    """It leans toward east."""
    tilt = math.radians(tilt_deg)
    attitude = attitude_from_axis(np.array([math.sin(tilt), 0, math.cos(tilt)]), 0.0)
    position, velocity, force = (np.array(vector, float) for vector in (position, velocity, force))
    return State(time_s, position, velocity, attitude, np.zeros(3), force)


def triggers(cues):
    return [cue.trigger.value for cue in cues]
