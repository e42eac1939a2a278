"""What counts as a measured obstacle. A made-up vehicle hovers 2 m up, and faces east."""

import math

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from mapping.frames import DepthImage, Pinhole, PointCloud
from offboard.audit.obstacles import ObstacleCheck
from offboard.audit.records import read_records
from offboard.log import format as wire
from offboard.log.reader import LogReader
from offboard.settings import FlightSettings
from tests.support.edited_log import EditedLog

LENS = Pinhole.from_field_of_view(33, 25, 87, 58)
REACH_M = 0.39 + 0.25
"""The radius and the gust allowance."""
SENSORS = {
    "ideal image": {},
    "d435 image": {"model": "d435"},
    "ideal cloud": {},
    "d435 cloud": {"model": "d435"},
    "mid360 cloud": {"model": "mid360", "rotation_deg": [0, 0, 0]},
    "planar cloud": {"column_m": 1.0},
}
each_sensor = pytest.mark.parametrize("kind", SENSORS)


class Hover:
    def __init__(self, folder, kind="ideal image", prior=None, **sensor):
        sensor = {"position": [0, 0, 0], "source": "stream"} | SENSORS[kind] | sensor
        settings = FlightSettings(mission={"waypoints": [[0, 0, 2]]}, sensor=sensor)
        self.log = EditedLog({"version": "3", "settings": settings.model_dump_json()})
        if prior is not None:
            self.log.records.append((wire.PRIOR, wire.encode_prior(np.array(prior, float))))
        self._folder, self._kind, self._ticks, self._newest_s = folder, kind, 0, -math.inf
        self.north_m = self.yaw_rad = self.yaw_rate = self.speed = 0.0
        self.resets = 0
        self.wait(0.2)

    @property
    def time_s(self):
        return self._ticks / 100

    def wait(self, seconds, causes="no_barrier"):
        for _ in range(round(seconds * 100)):
            self._ticks += 1
            self.yaw_rad += self.yaw_rate / 100
            self.north_m += self.speed / 100
            position, half = [0, self.north_m, 2], self.yaw_rad / 2
            state = {"time_s": self.time_s, "position": position, "reset_counter": self.resets}
            state |= {name: [0, 0, 0] for name in ("velocity", "specific_force")}
            state |= {"attitude": [math.cos(half), 0, 0, math.sin(half)], "body_rates": [0, 0, self.yaw_rate]}
            times = {"now_s": self.time_s, "time_s": self.time_s}
            flags = {"has_polytope": True, "counted": True, "causes": causes}
            self.log.add(wire.STEP, state=state, position=position, gust_estimate=[0, 0, 0], **times, **flags)

    def turn(self, angle_deg):
        self.yaw_rate = math.radians(angle_deg)
        self.wait(1)
        self.yaw_rate = 0.0
        self.wait(0.2)

    def frame(self, range_m, lone_m=None, age_s=0.15):
        """Of a patch straight ahead. One ray in its middle may return from `lone_m` instead."""
        if "image" in self._kind:
            depth_m = np.full((25, 33), range_m, np.float32)
            depth_m[12, 16] = lone_m or range_m
            return DepthImage(self.time_s - age_s, depth_m, LENS)
        slopes = np.linspace(-0.1, 0.1, 21)
        rays = np.array([[1, y, z] for y in slopes for z in ([0] if "planar" in self._kind else slopes)])
        points = rays * range_m
        points[len(points) // 2] = lone_m or range_m, 0, 0
        return PointCloud(self.time_s - age_s, points.astype(np.float32))

    def plan(self, *frames, task="travel", is_sound=True, **mounts):
        for frame in frames:
            self.log.records.append((wire.FRAME, wire.encode_frame(frame)))
        if frames and is_sound:
            self._newest_s = frames[-1].time_s
        self.log.add(wire.JOB)
        self.log.add(wire.PLAN, asked_s=self.time_s, task=task, newest_frame_s=self._newest_s, **mounts)
        self.planned_s = self.time_s
        self.wait(0.1)

    def see(self, range_m, **options):
        self.plan(self.frame(range_m, **options))

    def certify(self, east_m=2.5, north_m=2.0, ground_m=-math.inf, made_s=None):
        """In a box that lets the body reach that far."""
        self.log.add(
            wire.POLYTOPE,
            normals=np.vstack([np.eye(3), -np.eye(3)]).ravel(),
            offsets=[east_m - REACH_M, north_m - REACH_M, 3, 1, 1, 0],
            margin={"gust_m": 0.25, "vertical_gust_m": 0.15},
            made_s=made_s or self.planned_s,
            ground_m=ground_m,
        )
        self.wait(0.01, causes="")
        return self

    def intrusion(self):
        log = LogReader(self.log.write(self._folder / "flight.mcap"))
        with np.errstate(all="ignore"):
            return ObstacleCheck(log, read_records(log)).first_intrusion()


@each_sensor
def test_a_return_must_keep_the_radius_and_the_allowance_but_for_its_noise(tmp_path, kind):
    hover = Hover(tmp_path, kind)
    hover.see(2.0)
    assert hover.certify(east_m=2.015).intrusion() is None
    assert hover.certify(east_m=2.025).intrusion().depth_m == pytest.approx(0.025, abs=1e-6)


@each_sensor
def test_a_lone_return_counts_only_for_a_sensor_that_has_no_strays(tmp_path, kind):
    hover = Hover(tmp_path, kind)
    hover.see(7.5, lone_m=5.5)
    assert (hover.certify(east_m=6.0).intrusion() is None) == ("model" in SENSORS[kind])


@each_sensor
def test_a_near_one_may_be_dust_unless_the_view_of_its_cloud_is_unknown(tmp_path, kind):
    hover = Hover(tmp_path, kind)
    hover.see(6.0, lone_m=2.0)
    assert (hover.certify().intrusion() is None) == (kind not in ("ideal cloud", "planar cloud"))


@each_sensor
def test_a_point_that_later_rays_saw_through_is_gone(tmp_path, kind):
    hover = Hover(tmp_path, kind)
    hover.see(2.0)
    hover.see(6.0)
    assert hover.certify().intrusion() is None


@each_sensor
def test_a_point_that_is_hidden_stays(tmp_path, kind):
    hover = Hover(tmp_path, kind)
    hover.see(2.0)
    hover.see(0.3)  # The vehicle's own body.
    assert hover.certify().intrusion().point[0] == pytest.approx(2.0)


@each_sensor
@pytest.mark.parametrize("silent_frames", [3, 4])
def test_only_a_real_sensors_repeated_silence_clears_a_point(tmp_path, kind, silent_frames):
    hover = Hover(tmp_path, kind)
    hover.see(2.0)
    for _ in range(silent_frames):
        hover.see(0.0)
    is_cleared = silent_frames == 4 and "model" in SENSORS[kind]
    assert (hover.certify().intrusion() is None) == is_cleared


@each_sensor
def test_a_point_that_has_left_the_view_stays(tmp_path, kind):
    """The lidar sees all round, but no lower than 7° under its horizon."""
    hover = Hover(tmp_path, kind, rotation_deg=[0, 20 if "mid360" in kind else 0, 0])
    hover.see(2.0)
    hover.turn(180)
    for _ in range(5):
        hover.see(6.0)
    assert hover.certify().intrusion() is not None


def test_a_corridor_meets_only_the_frames_that_its_plan_had(tmp_path):
    hover = Hover(tmp_path)
    hover.see(6.0)
    made_s = hover.planned_s
    hover.see(2.0)
    assert hover.certify(made_s=made_s).intrusion() is None
    assert hover.certify().intrusion() is not None


@pytest.mark.parametrize("kind", ["ideal image", "mid360 cloud"])
@pytest.mark.parametrize(
    ("age_s", "plan"),
    [(0.15, {"is_sound": False}), (0.15, {"task": "watch"}), (5.0, {})],
    ids=["defective", "on the ground", "no pose"],
)
def test_a_frame_that_was_not_fused_does_not_count(tmp_path, kind, age_s, plan):
    hover = Hover(tmp_path, kind)
    hover.plan(hover.frame(2.0, age_s=age_s), **plan)
    hover.log.add(wire.PLAN, failed=True)
    assert hover.certify().intrusion() is None


def test_no_pose_is_made_up_across_an_outage_of_the_state(tmp_path):
    hover = Hover(tmp_path)
    del hover.log.records[2:15]
    hover.see(2.0)
    assert hover.certify().intrusion() is None


@pytest.mark.parametrize(
    ("turn_deg", "is_announced", "is_forgotten"),
    [(2, True, False), (4, True, True), (10, False, False), (25, False, True)],
)
def test_a_reset_of_the_heading_voids_what_was_seen(tmp_path, turn_deg, is_announced, is_forgotten):
    hover = Hover(tmp_path)
    hover.see(2.0)
    hover.yaw_rad, hover.resets = math.radians(turn_deg), int(is_announced)
    hover.wait(0.01)
    hover.plan()
    assert (hover.certify().intrusion() is None) == is_forgotten


@pytest.mark.parametrize(
    ("pitch_deg", "offset_s", "is_forgotten"), [(0.4, 0.003, False), (0.6, 0.0, True), (0.0, -0.005, True)]
)
def test_a_corrected_mounting_voids_what_was_seen(tmp_path, pitch_deg, offset_s, is_forgotten):
    hover = Hover(tmp_path)
    hover.plan(hover.frame(2.0), rotations_deg=[0, 0, 0], clock_offsets_s=[0])
    hover.plan(rotations_deg=[0, pitch_deg, 0], clock_offsets_s=[offset_s])
    assert (hover.certify().intrusion() is None) == is_forgotten


def test_frames_that_are_not_in_the_log_may_have_cleared_a_point(tmp_path):
    hover = Hover(tmp_path)
    hover.see(2.0)
    assert hover.certify(made_s=hover.time_s).intrusion() is None
    hover.log.add(wire.DROPPED, records=3)
    hover.plan()
    assert hover.certify().intrusion() is None
    hover.see(2.0)
    assert hover.certify().intrusion() is not None


def test_the_prior_map_counts_whatever_the_sensor_sees_but_not_its_ground(tmp_path):
    hover = Hover(tmp_path, prior=[[2, 0, 2], [0, 0, 0.29]])
    hover.see(6.0)
    assert hover.certify(east_m=1.99, ground_m=0.25).intrusion() is None
    assert hover.certify(east_m=2.01, ground_m=0.25).intrusion().source == "a point of the prior map"


def test_a_leaning_planar_lidar_meets_the_ground_which_is_no_obstacle(tmp_path):
    hover = Hover(tmp_path, "planar cloud", rotation_deg=[0, 45, 0])
    hover.see(1.8 * math.sqrt(2))
    assert hover.certify().intrusion() is None
    hover.see(1.6 * math.sqrt(2))
    assert hover.certify().intrusion().point[2] == pytest.approx(0.4)


def test_a_frame_is_placed_by_its_mounting_and_its_clock(tmp_path):
    mounting = {"position": [0.1, 0.05, -0.02], "rotation_deg": [30, 10, -20], "clock_offset_s": -0.1}
    hover = Hover(tmp_path, "ideal cloud", **mounting)
    hover.speed = 2.0
    hover.wait(0.3)
    hover.plan(PointCloud(hover.time_s - 0.05, np.float32([[2, 0.3, 0.2]])))
    ray = Rotation.from_euler("xyz", mounting["rotation_deg"], degrees=True).apply([2, 0.3, 0.2])
    assert hover.certify().intrusion().point == pytest.approx(
        np.add(ray, [0.1, 0.05 + 0.3, 2 - 0.02]), abs=1e-5
    )


@pytest.mark.parametrize("has_delays", [True, False])
def test_the_motion_is_taken_out_of_a_scan(tmp_path, has_delays):
    """It flies north at 10 m/s toward a wall, which each ray meets nearer than the last."""
    hover = Hover(tmp_path, "mid360 cloud")
    hover.speed = 10.0
    hover.wait(0.2)
    delays_s = np.linspace(0, 0.1, 500, dtype=np.float32)
    points = np.outer(7 - (0.5 + 10 * delays_s), [0, 1, 0]).astype(np.float32)
    hover.plan(PointCloud(hover.time_s - 0.15, points, delays_s if has_delays else None))
    assert hover.certify(north_m=7.01).intrusion() is None
    assert hover.certify(north_m=7.03).intrusion().point == pytest.approx([0, 7, 2], abs=1e-3)
