import pytest

from offboard.errors import InputError
from sitl.gazebo.launcher import refuse_what_gazebo_cannot_do
from sitl.sdf import load_world
from worlds.scenario_file import load_scenario


def test_a_model_sets_defaults_that_the_scenario_can_override():
    camera = load_scenario(sensor={"model": "D435", "range_m": 5}, simulation={"sensor_rate_hz": 30})
    assert (camera.sensor.horizontal_fov_deg, camera.sensor.vertical_fov_deg, camera.sensor.range_m) == (
        87,
        58,
        5,
    )
    assert (camera.simulation.sensor_pixels, camera.simulation.sensor_rate_hz) == ((212, 120), 30)


def test_only_a_simulated_lidar_is_tilted_unless_the_scenario_says_so():
    pitches = [
        load_scenario(sensor={"model": "mid360", **keys}).sensor.rotation_deg[1]
        for keys in ({}, {"source": "stream"}, {"rotation_deg": [0, 0, 0]})
    ]
    assert pitches == [22.5, 0, 0]


def test_only_the_bundled_racer_and_heavy_imply_a_plant_built_from_the_profile(tmp_path):
    (tmp_path / "racer").write_text("hover_thrust = 0.5")
    (tmp_path / "own.toml").write_text('goal = [1, 1, 1]\nvehicle = "racer"')
    models = [
        load_scenario(vehicle=name).simulation.model for name in ("Racer", "heavy", "x500", {"mass_kg": 1})
    ]
    assert models == ["profile", "profile", "x500", "x500"]
    assert load_scenario(tmp_path / "own.toml").simulation.model == "x500"


def test_a_saved_scenario_loads_as_the_same(tmp_path):
    keys = {"sensor": {"model": "mid360"}, "simulation": {"vibration": "Loud", "positioning": "gnss"}}
    scenario = load_scenario(vehicle="heavy", **keys)
    (tmp_path / "saved.toml").write_text(scenario.to_toml())
    assert load_scenario(tmp_path / "saved.toml").model_dump() == scenario.model_dump()


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"sensor": {"model": "d455"}}, "did you mean 'd435'"),
        ({"sensor": {"model": "mid360", "source": "realsense"}}, "no mid360"),
        ({"sensor": {"model": "mid360", "vertical_fov_deg": 90}}, "is fixed"),
        ({"sensor": {"model": "d435", "column_m": 1}}, "planar"),
        ({"sensor": {"horizontal_fov_deg": 360}}, "at most 150"),
        ({"sensor": {"model": "d435", "column_m": 0}, "simulation": {"model": "x500_lidar_2d"}}, "planar"),
        ({"simulation": {"vibration": "lud"}}, "did you mean 'loud'"),
        ({"simulation": {"vibration": "gone.csv"}}, "gone.csv"),
        ({"simulation": {"positioning": "gps"}}, "gnss"),
        ({"simulation": {"positioning": "vio", "drift_m": 0.1}}, "remove simulation.drift_m"),
    ],
)
def test_keys_that_make_no_sense_are_refused_with_the_fix(keys, words):
    with pytest.raises(InputError, match=words):
        load_scenario(**keys)


@pytest.mark.parametrize(
    "keys",
    [{"vehicle": "racer"}, {"simulation": {"vibration": "loud"}}, {"simulation": {"positioning": "vio"}}],
)
def test_gazebo_refuses_what_only_our_simulator_has(keys):
    with pytest.raises(InputError, match="use --sim builtin"):
        refuse_what_gazebo_cannot_do(load_scenario(**keys))


def test_a_forest_has_the_gap_that_its_name_gives():
    trunks = load_world("forest:4:5:3").obstacles.shapes
    gaps_m = [
        ((a.position - b.position) ** 2).sum() ** 0.5 - a.half_size[0] - b.half_size[0]
        for n, a in enumerate(trunks)
        for b in trunks[:n]
    ]
    assert 3 <= min(gaps_m) < 3.05
    with pytest.raises(InputError, match=r"at most 6\.5"):
        load_world("forest:4:10:3")
