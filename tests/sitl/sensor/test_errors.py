"""The ways in which a simulated sensor differs from what its scenario declares."""

import math

import numpy as np
import pytest

from offboard.errors import InputError
from sitl.campaign.matrix import Matrix, Trial
from sitl.campaign.settings import load_campaign
from sitl.sensor.simulated import SimulatedSensor
from tests.support.carrying import world_of
from worlds.scenario_file import load_scenario

STILL = np.array([[0, 0, 0, 1, 1, 0, 0, 0], [1, 0, 0, 1, 1, 0, 0, 0]], float)
ROOM = world_of(wall=((6.22, 0, 5), (0.2, 40, 10)), sign_1=((3, 0, 1), (0.1, 1, 1)))


def frame(sensor=None, world=ROOM, index=0, **simulation):
    scenario = load_scenario(sensor=sensor or {}, simulation=simulation)
    return SimulatedSensor(scenario, world, 0, index).capture(STILL)


def test_mounting_and_stamp_errors_strike_only_the_first_sensor():
    errors, two = {"mount_error_deg": [0, 4, 0], "stamp_error_s": 0.03}, [{}, {}]
    first, second = (frame(two, index=index, **errors) for index in (0, 1))
    assert (first.time_s, first.sensor, second.time_s, second.sensor) == (1.03, 0, 1.0, 1)
    assert np.array_equal(first.depth_m, frame({"rotation_deg": [0, 4, 0]}).depth_m)
    assert np.median(np.abs(second.depth_m - frame().depth_m)) < 0.03


@pytest.mark.parametrize("name", ["sign_1", "SIGN_*"])
def test_a_dark_thing_returns_nothing_and_hides_what_is_behind(name):
    depth = frame({"model": "d435"}, dark=[name]).depth_m
    assert np.mean(depth[45:75, 92:120] == 0) > 0.99 and np.median(depth[30:60, :60]) == pytest.approx(
        6, abs=0.1
    )
    points = frame({"model": "mid360", "rotation_deg": [0, 0, 0]}, dark=[name]).points_m
    assert np.abs(points[:, 1:] / points[:, :1])[points[:, 0] > 0].max(axis=1).min() > 0.15


def test_a_dark_model_that_the_world_lacks_is_refused():
    with pytest.raises(InputError, match="has no model 'sign'; did you mean 'sign_1'"):
        frame(dark=["sign"])


def test_dust_takes_its_share_of_the_rays():
    sky = world_of(ground=False)
    assert np.mean(frame(world=sky, dust=0.02).depth_m < 4) == pytest.approx(0.02, rel=0.25)
    assert len(frame({"model": "mid360"}, sky, dust=0.02).points_m) == pytest.approx(400, rel=0.25)


def test_the_body_answers_a_lidar_and_blinds_a_part_of_a_cameras_view():
    ranges_m = np.linalg.norm(frame({"model": "mid360"}, sees_itself=True).points_m, axis=1)
    assert 0.02 < np.mean(ranges_m < 0.6) < 0.3
    corner = np.s_[:25, 10:50]
    assert np.mean(frame({"model": "d435"}, sees_itself=True).depth_m[corner] == 0) > 0.8
    assert np.mean(frame({"model": "d435"}).depth_m[corner] == 0) < 0.2


def test_a_spinning_lidar_has_the_declared_beams():
    cloud = frame({"model": "lidar", "elevation_deg": [-15, 15]})
    x, y, z = cloud.points_m.T
    assert set(np.rint(np.degrees(np.arctan2(z, np.hypot(x, y))))) == set(range(-15, 16, 2))
    assert np.all(np.diff(cloud.delays_s) >= 0) and math.isclose(cloud.delays_s[-1], 0.1, abs_tol=0.001)


def test_a_campaign_draws_each_angle_of_the_mounting_by_itself():
    matrix = Matrix(load_campaign("sensor-errors"))
    drawn = np.array([matrix.plan(Trial("safe-ogd", n)).record.drawn["mount_error_deg"] for n in range(6)])
    assert len(np.unique(drawn)) == 18 and 3 < np.abs(drawn).max() <= 5
