"""The list of sensors, and the view that follows from how they are mounted."""

import math

import pytest

from offboard.errors import InputError
from offboard.sensor_views import leading, sight_of
from worlds.scenario import Scenario
from worlds.scenario_file import load_scenario

CAMERA, VLP_16 = {"model": "d435"}, {"model": "lidar", "elevation_deg": [-15, 15]}


def camera(*rotation_deg):
    return CAMERA | {"rotation_deg": rotation_deg}


@pytest.mark.parametrize(
    ("tables", "up_down_bearing_deg"),
    [
        ([camera(0, 10, 0)], (19, 39, 0)),
        ([camera(180, 10, 0)], (19, 39, 0)),
        ([camera(90, 0, 0)], (43.5, 43.5, 0)),
        ([camera(0, 0, 90)], (29, 29, 90)),
        ([camera(0, 0, 35), camera(0, 0, -35)], (29, 29, 0)),
        ([camera(0, 0, 0), camera(0, 0, 180)], (29, 29, 0)),
        ([camera(0, 0, 0), camera(0, 50, 0)], (29, 79, 0)),
        ([camera(0, 90, 0), camera(0, 0, 180)], (29, 29, 180)),
        ([{"model": "mid360"}], (29.5, 29.5, 0)),
        ([{"model": "mid360", "rotation_deg": [180, 20, 0]}], (27, 32, 0)),
        ([VLP_16], (15, 15, 0)),
    ],
)
def test_the_view_follows_the_mountings(tables, up_down_bearing_deg):
    sight = sight_of(load_scenario(sensor=tables).sensors)
    angles = [math.degrees(angle) for angle in (sight.up_rad, sight.down_rad, sight.bearing_rad)]
    assert angles == pytest.approx(up_down_bearing_deg, abs=0.01)


def test_a_downward_camera_never_leads():
    sensors = load_scenario(sensor=[camera(0, 90, 0), VLP_16]).sensors
    assert leading(sensors) is sensors[1]


def test_a_list_of_one_is_one_table_and_a_longer_one_is_stored_whole(tmp_path):
    assert load_scenario(sensor=[CAMERA]) == load_scenario(sensor=CAMERA)
    scenario = load_scenario(sensor=[VLP_16 | {"name": "top"}, CAMERA])
    (tmp_path / "two.toml").write_text(scenario.to_toml())
    assert load_scenario(tmp_path / "two.toml").sensors == scenario.sensors
    assert Scenario.model_validate_json(scenario.model_dump_json()).sensors == scenario.sensors


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"sensor": []}, "give 1 to 8 sensors"),
        ({"sensor": [CAMERA, {"modl": "d435"}]}, r"unknown key 'sensor\[2\].modl'; did you mean 'model'"),
        ({"sensor": [CAMERA | {"name": "a"}] * 2}, "two sensors are named 'a'"),
        ({"sensor": [CAMERA, {"source": "none"}]}, "no sensor at all"),
        ({"sensor": [{"source": "realsense"}] * 2}, "give each its own serial"),
        ({"sensor": {"model": "lidar"}}, r"elevation_deg = \[-15, 15\]"),
        ({"sensor": {"model": "lidar", "elevation_deg": [-0.26, 0.26]}}, "spans 0.52°.*give degrees"),
        ({"sensor": VLP_16 | {"elevation_deg": [-45, 45]}}, "16 beams lie up to 6.0° apart"),
        ({"sensor": VLP_16 | {"vertical_fov_deg": 40}}, "follows from its elevation_deg"),
        ({"sensor": CAMERA | {"elevation_deg": [-15, 15]}}, 'set model = "lidar"'),
        ({"fault": [{"kind": "sensor_stop", "t": 1, "sensor": "rear"}]}, "there is no sensor 'rear'"),
        ({"fault": [{"kind": "shove", "t": 1, "sensor": 1}]}, "strikes no sensor"),
    ],
)
def test_a_senseless_sensor_is_refused_with_its_fix(keys, message):
    with pytest.raises(InputError, match=message):
        load_scenario(**keys)
