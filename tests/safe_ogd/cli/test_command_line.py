import json
import signal
import subprocess
import sys

import numpy as np
import pytest

import safe_ogd
from safe_ogd import library
from safe_ogd.cli import main
from worlds import bundled_names
from worlds.scenario_file import load_scenario

COMMAND = [sys.executable, "-m", "safe_ogd"]
GOAL = "goal = [3, 0, 1]\n"


@pytest.fixture
def run(monkeypatch, capsys, tmp_path):
    def run_main(*arguments):
        monkeypatch.chdir(tmp_path)
        monkeypatch.setattr(sys, "argv", ["safe-ogd", *map(str, arguments)])
        with pytest.raises(SystemExit) as stop:
            main()
        return stop.value.code, *capsys.readouterr()

    return run_main


def test_the_default_flight_through_mavsdk(tmp_path, run):
    done = subprocess.run(
        [*COMMAND, "fly", "--json", "--out", tmp_path / "out"], capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    summary = json.loads(done.stdout)
    assert summary == json.loads((tmp_path / "out/summary.json").read_text())
    assert (summary["outcome"], summary["collided"], summary["flown_in"]) == ("arrived", False, "builtin")
    assert summary["uncertified_causes"].keys() <= {"saturated", "late_setpoint", "stall"}
    assert summary["uncertified_steps"] <= 0.01 * summary["steps"]
    assert summary["flight_time_s"] <= 15
    assert summary["tracking_error_mean_m"] <= 0.10
    truth = np.genfromtxt(tmp_path / "out/truth.csv", delimiter=",", names=True)
    assert np.diff(truth["t"]).max() <= 0.02
    assert (tmp_path / "out/flight.png").stat().st_size > 20_000
    assert run("replay", "out")[0] == 0


def test_ctrl_c_brakes_lands_and_exits_with_1(tmp_path):
    (tmp_path / "far.toml").write_text("goal = [60, 0, 1.2]")
    command = [*COMMAND, "fly", tmp_path / "far.toml", "--json", "--out", tmp_path / "out"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as process:
        next(line for line in process.stderr if "cruise" in line)
        process.send_signal(signal.SIGINT)
        summary = json.loads(process.communicate()[0])
    assert (process.returncode, summary["outcome"], summary["landed"], summary["collided"]) == (
        1,
        "interrupted",
        True,
        False,
    )


def test_an_earlier_run_is_never_overwritten(tmp_path, run):
    (tmp_path / "s.toml").write_text(GOAL)
    (tmp_path / "out").mkdir()
    (tmp_path / "out/summary.json").write_text("mine")
    code, out, _ = run("fly", "s.toml", "--sim", "direct", "--out", "out")
    assert code == 0 and "Arrived without contact" in out
    assert (tmp_path / "out/summary.json").read_text() == "mine"
    assert run("report", "out-2")[:2] == (0, "out-2/report.html\n")


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (GOAL + "[[gusts]]\nacceleration = [1, 0, 0]", "did you mean 'gust'"),
        (GOAL + "[limits]\nsped = 1", "did you mean 'speed'"),
        (GOAL + "[limits]\nspeed = -1", "limits.speed"),
        (GOAL + "[limits]\nbox_max = [2, 2, 2]", "outside the flight box"),
        (GOAL + "[envelope]\ngust = 9", "envelope.gust"),
        (GOAL + "[sensor]\nsource = 'none'", "nothing is known to be free"),
        (GOAL + "waypoints = [[1, 1, 1]]", "exactly one"),
        (GOAL + "world = 'forrest'", "did you mean 'forest'"),
        (GOAL + "world = 'broken.sdf'", "broken.sdf"),
        (GOAL + "start = [0, 0, 3]", "cannot stand"),
        (GOAL + "version = 2", "version"),
        ("goal = [nan, 0, 1]", "goal"),
        ("goal = [1, 2]", "goal"),
        ("goal = [3, 0, -2]", "below the ground"),
        ("goal = ", "TOML"),
        ("", "holds no settings"),
    ],
)
def test_bad_input_gets_one_line_and_exit_2(tmp_path, run, text, cause):
    (tmp_path / "bad.toml").write_text(text)
    (tmp_path / "broken.sdf").write_text("<sdf><world>")
    code, out, err = run("fly", "bad.toml", "--json")
    assert (code, out, err.count("\n")) == (2, "", 1)
    assert cause in err and "bad.toml" in err
    assert not (tmp_path / "runs").exists()


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["fly", "papr"], "did you mean 'paper'"),
        (["fly", "--controller", "geometrik"], "did you mean 'geometric'"),
        (["fly", "--arm"], "--connect"),
        (["fly", "--connect", "udpin://127.0.0.1:14540"], "nothing is known to be free"),
        (["fly", "--sim", "gazebo", "--px4-dir", "nowhere"], "nowhere"),
        (["stress", "nothing.toml"], "does not exist"),
        (["calibrate"], "--ulog"),
        (["replay", "."], "flight.mcap"),
        (["audit", "."], "flight.mcap"),
    ],
)
def test_bad_arguments_get_one_line_and_exit_2(tmp_path, run, arguments, cause):
    code, _, err = run(*arguments)
    assert code == 2 and cause in err
    assert not list(tmp_path.glob("runs/*"))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_scenario_saved_on_windows_reads_the_same(tmp_path, encoding):
    path = tmp_path / "mein Flug é.toml"
    path.write_bytes(
        '# Böen\r\nWorld = "Forest"\r\nGOAL = [10, 10, 1]\r\n[[Gust]]\r\nForce = [3, 0, 0]\r\n'.encode(
            encoding
        )
    )
    scenario = load_scenario(path)
    assert (scenario.world.lower(), scenario.goal, scenario.gust[0].force) == (
        "forest",
        (10, 10, 1),
        (3, 0, 0),
    )


@pytest.mark.parametrize("name", bundled_names("scenario"))
def test_a_saved_scenario_reads_back_the_same(tmp_path, name):
    (tmp_path / "saved.toml").write_text(load_scenario(name).to_toml())
    assert load_scenario(tmp_path / "saved.toml").model_dump() == load_scenario(name).model_dump()


def test_every_public_name_loads():
    assert set(library.__all__) < set(safe_ogd.__all__)
    assert all(getattr(safe_ogd, name) for name in safe_ogd.__all__)
