from offboard.preflight.capabilities import describe_capabilities
from offboard.process.preparation import prepare
from worlds.scenario_file import load_scenario


def described(accuracy_m=0.0, **keys):
    return {f.name: f for f in describe_capabilities(prepare(load_scenario(**keys)).settings, accuracy_m)}


def figure(name, accuracy_m=0.0, model="d435", range_m=8, **keys):
    return float(
        described(accuracy_m, sensor={"model": model, "range_m": range_m}, **keys)[name].detail.split()[0]
    )


def test_each_figure_follows_what_it_depends_on():
    gap, speed, thinnest = "narrowest gap", "highest safe speed", "thinnest obstacle"
    assert (
        figure(gap, vehicle="racer") < figure(gap) == 1.75 < figure(gap, 0.26) < figure(gap, vehicle="heavy")
    )
    assert figure(speed, range_m=4) < figure(speed, vehicle="heavy") < figure(speed) == 5.0
    assert figure(thinnest, limits={"speed": 1}) < figure(thinnest) == 0.05


def test_a_level_lidar_is_warned_of_and_no_sensor_has_no_sight():
    assert described(sensor={"model": "mid360", "source": "stream"})["sensor tilt"].level == "warn"
    assert "sensor tilt" not in described(sensor={"model": "mid360"})
    assert list(described(sensor={"source": "none"}, map={"unseen": "free"})) == ["narrowest gap"]
