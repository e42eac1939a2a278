"""The small flights in tests/flights/cases, and what the first line of each expects."""

import math
import re

import numpy as np
import pytest

from sitl.flight import SimulatedFlight
from tests.support.flying import happened
from tests.support.paths import CASES
from worlds.scenario_file import load_scenario


class Flown:
    def __init__(self, name, sim="direct", px4_dir=None, **changes):
        flight = SimulatedFlight(load_scenario(CASES / f"{name}.toml", **changes), sim, px4_dir=px4_dir)
        self.steps, self.notes = [], []
        self.summary = flight.run(None, self.steps.append, self.notes.append)
        self.rest = self.steps[-1].position - [0, 0, flight.settings.vehicle.leg_height_m]
        self.off_goal_m = math.dist(self.rest[:2], flight.settings.mission.waypoints[-1][:2])

    def track(self, *phases):
        return np.array([step.position for step in self.steps if step.phase in phases])

    def lands(self):
        summary = self.summary
        return summary.passed and summary.landed and not happened(summary, "faulty")

    def is_certified(self):
        return self.summary.uncertified_steps == 0

    def was_told(self, *patterns):
        return all(any(re.search(pattern, note) for note in self.notes) for pattern in patterns)

    def is_uncovered(self, words):
        """It was noted before the flight, and no contact passes for one inside the envelope."""
        noted = any("does not cover" in note and words in note for note in self.notes)
        return noted and not (self.summary.collided and self.summary.envelope_held)


def lands_under_its_goal(flown):
    return flown.lands() and flown.off_goal_m < 0.5


EXPECTED = {
    "black_sign": lambda f: f.lands() and f.is_certified() and f.summary.min_clearance_m > 0.4,
    "bollard_planner_fault": lambda f: f.lands() and not f.is_certified() and f.off_goal_m > 0.5,
    "brick_under_goal": lambda f: f.lands() and 0.4 < f.off_goal_m < 1.2,
    "camera_left": lambda f: f.lands() and f.summary.flight_time_s < 6,
    "camera_pitched_down": lambda f: f.lands() and f.is_certified(),
    "climb_by_wall": lambda f: f.lands() and f.summary.flight_time_s < 25,
    "config_ampersand": Flown.lands,
    "deck_edge_in_wind": lambda f: f.lands() and abs(f.rest[0] - 6.25) > 0.35 and f.off_goal_m < 1.5,
    "dock_missed": lambda f: (
        f.lands()
        and f.summary.landing_miss_m == pytest.approx(f.off_goal_m, abs=0.05)
        and f.off_goal_m > 0.8
        and "not flat" in f.summary.landing_cause
    ),
    "dust_blinding": lambda f: (
        f.summary.landed and not f.summary.collided and happened(f.summary, "dust or rain blinds")
    ),
    "dust_light": Flown.lands,
    "fence_circle": lambda f: (
        f.lands() and np.linalg.norm(f.track("cruise")[:, :2] - [50, 0], axis=1).min() > 30
    ),
    "floor_slab": lambda f: f.lands() and 0.7 < f.summary.min_clearance_m < 0.95,
    "front_camera_lost": lambda f: f.lands() and happened(f.summary, "sensor front is lost"),
    "gap_over_post": lambda f: f.lands() and not happened(f.summary, "no view"),
    "gps_goal": lambda f: f.was_told("47.397742, 8.545594, 3. looks like latitude and longitude"),
    "heavy_lidar": lambda f: f.lands() and f.summary.envelope_held,
    "heavy_sine_landing": lambda f: f.lands() or not f.is_certified(),
    "hidden_goal": Flown.lands,
    "hidden_goal_aside": Flown.lands,
    "home_altitude_null": lands_under_its_goal,
    "inspect_over_post": lambda f: lands_under_its_goal(f) and f.track("cruise")[:, 2].min() > 19.5,
    "land_off_goal": lands_under_its_goal,
    "lidar_tilted_up": lambda f: f.lands() and f.summary.min_clearance_m > 0.35,
    "lidar_and_down_camera": lambda f: lands_under_its_goal(f) and f.steps[-1].time_s < 16,
    "lidar_low_wall": lambda f: f.is_uncovered("under the scan plane"),
    "lidar_tilts_over_wall": Flown.lands,
    "moving_model": lambda f: f.was_told("actor walker is left out", "model cart .* held still"),
    "optimistic_dive": lands_under_its_goal,
    "over_wall_high": lands_under_its_goal,
    "own_rotors_in_view": lambda f: (
        f.lands() and f.summary.min_clearance_m > 0.4 and happened(f.summary, "rotors")
    ),
    "past_tower": lands_under_its_goal,
    "pit_descent": lambda f: lands_under_its_goal(f) and abs(f.rest[2] + 6) < 0.15,
    "plan_skips": lambda f: f.was_told(
        "hoverSpeed = 1",
        "speed change",
        "wait of items 3, 5, 7, 8",
        "yaw .* 3, 5, 7, 8",
        "camera",
        "interest",
    ),
    "pole_20mm": lambda f: f.is_uncovered("thinner than"),
    "pole_20mm_2hz": lambda f: f.is_uncovered("thinner than"),
    "polyline_wall": Flown.lands,
    "prior_overrides_blocked": lambda f: f.lands() and f.summary.unseen == "blocked",
    "roof_to_street": lambda f: lands_under_its_goal(f) and abs(f.rest[2]) < 0.15,
    "shaft_climb": lambda f: f.lands() and not happened(f.summary, "obstacle"),
    "stall_certified": lambda f: f.lands() and f.summary.uncertified_causes["stall"] > 50,
    "stamp30_hard_landing": lambda f: f.lands() and happened(f.summary, "ms late"),
    "stamp60_no_site": lambda f: f.lands() and happened(f.summary, "ms early"),
    "text_mission": lands_under_its_goal,
}
REFUSED = {
    "branch_in_climb": "take-off column is not clear: the world .* 3.. m up|take-off column .* 2.. m up",
    "lidar_upside_down": "sensor.rotation_deg = .180.0, 0.0, 0.0. the lidar sees only 7° above level",
    "low_ceiling_takeoff": "take-off column is not clear: the prior map",
    "not_a_wind_table": "not_wind.csv: has no header",
    "prior_utm": r"the prior map lies 5,\d+ km from the mission",
    "two_hops": "item 4 flies on after a landing",
    "start_facing_wall": "take-off column is not clear: the world has something 1.0 m aside",
    "start_under_shelf": "take-off column is not clear: the world",
    # Its one occupied cube fills an eighth of the whole tree.
    "octomap_prior": r"cubes of up to 3,276.8 m.* formats .sdf, .pcd, .bt",
}
