"""A program written against a release keeps working in every later one."""

import json
import time
from contextlib import closing

import pytest

import safe_ogd
from offboard.sensors.stream import FrameReceiver
from tests.support.paths import RELEASE_0_1, RELEASE_0_4
from tests.support.programs import code_blocks, run_python, run_script
from tests.support.surface import surface

FLY, STRESS, LIBRARY, CUT_AND_REPLAY, DRIVER = code_blocks(RELEASE_0_1 / "programs.md", "python")
# The other programs of 0.4 are those of 0.1, word for word.
CONNECT, _, GOTO, FILTER, _, PUBLIC_CUT_AND_REPLAY, _, _ = code_blocks(RELEASE_0_4 / "programs.md", "python")
COMPILED_FILTER = FILTER.replace("robot.filter(", "robot.compiled_filter()(")
"""Its docs promise the same arguments and answers."""


@pytest.mark.parametrize("release", [RELEASE_0_1, RELEASE_0_4], ids=["0.1", "0.4"])
def test_every_public_name_parameter_and_flag_is_still_there(release):
    today = surface()
    for name, parts in json.loads((release / "surface.json").read_text()).items():
        assert set(parts) <= set(today[name]), name
        if name.endswith("()"):
            positional = [part for part in parts if part[0] != "*"]
            assert today[name][: len(positional)] == positional, name
            assert all(new.endswith("=") or new[:2] == "**" for new in set(today[name]) - set(parts)), name


@pytest.mark.parametrize(
    ("program", "start", "end"),
    [
        pytest.param(FLY, "arrived 0.", "", id="fly"),
        pytest.param(STRESS, "", " True", id="stress"),
        pytest.param(LIBRARY, "True 0 ", ")", id="library"),
        # The built-in simulator would fly it in real time.
        pytest.param(CONNECT.replace('"builtin"', '"direct"'), "arrived [", "]", id="connect"),
        pytest.param(GOTO, "arrived ", "\nFalse", id="goto"),
        pytest.param(FILTER, "[0.4 0. ] True conservative", "", id="filter"),
        pytest.param(COMPILED_FILTER, "[0.4 0. ] True conservative", "", id="compiled_filter"),
    ],
)
def test_the_documented_programs_run(tmp_path, program, start, end):
    printed = run_script(tmp_path, program).stdout.strip()
    assert printed.startswith(start) and printed.endswith(end)


def test_the_documented_commands_and_the_imports_of_cut_log_and_replay(tmp_path):
    for command in ("fly paper --sim direct --out run", "report run", "replay run"):
        run_python(tmp_path, "-m", "safe_ogd", *command.split())
    for program in (CUT_AND_REPLAY, PUBLIC_CUT_AND_REPLAY):
        run_script(tmp_path, program)
        assert safe_ogd.replay(tmp_path / "short.mcap").steps == pytest.approx(600, abs=1)
        (tmp_path / "short.mcap").unlink()


def test_the_documented_driver_is_still_understood(tmp_path):
    with closing(FrameReceiver(0, float, print)) as receiver:
        run_script(tmp_path, DRIVER.replace("14650", str(receiver.port)))
        deadline_s = time.monotonic() + 30
        while (image := receiver.take()) is None and time.monotonic() < deadline_s:
            time.sleep(0.01)
    assert image.depth_m.shape == (120, 160) and (image.depth_m == 3).all()


def test_the_folder_for_gazebos_python_is_found_both_ways(tmp_path):
    printed = run_python(tmp_path, "-c", "import sitl.gazebo.gz_python as p; print(p.__path__[0])").stdout
    assert printed.strip() == str(safe_ogd.gz_python())
    assert {"safe_ogd_wind.py", "sensor_bridge.py"} <= {path.name for path in safe_ogd.gz_python().iterdir()}


def test_gusts_are_written_both_ways_as_they_were(tmp_path):
    from sitl.gazebo.world_file import write_gusts
    from sitl.scenario_file import load_scenario
    from sitl.sdf import load_world

    write_gusts(tmp_path / "old.json", load_scenario("paper-veering"), load_world("forest"), 4)
    safe_ogd.write_gusts(tmp_path / "new.json", "paper-veering", "forest", 4)
    then, old, new = (
        json.loads(path.read_text())
        for path in (RELEASE_0_1 / "gusts.json", tmp_path / "old.json", tmp_path / "new.json")
    )
    assert then == old == new
